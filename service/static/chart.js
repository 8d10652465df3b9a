// A line chart in SVG. Each series is {name, points: [[x, y], …], dotted, dots}.

import { h, number, svg } from "./dom.js";

const COLOURS = ["#2563eb", "#d97706", "#059669", "#7c3aed", "#dc2626", "#0891b2", "#be185d", "#4d7c0f"];
export const BREAK = "break"; // among the points, it lifts the pen
const MARGIN = { left: 52, right: 14, top: 10, bottom: 36 };

function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  return low < high ? [low, high] : [low - 1, high + 1];
}

function ticks([low, high], count, whole) {
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((m) => m * unit >= rough), whole ? 1 : 0);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

export function chart(series, { width, xLabel, logarithmic = false, powers = false, whole = true, height = 250 }) {
  const level = (y) => (logarithmic ? Math.log10(Math.max(y, 1e-16)) : y);
  const lines = series.map(({ points }) => {
    const known = points.filter((point) => point === BREAK || point[1] != null);
    const stride = Math.ceil(known.length / 2000);
    const lifted = (i) => i === 0 || known[i - 1] === BREAK;
    const shown = (i) => i % stride === 0 || lifted(i) || (known[i + 1] ?? BREAK) === BREAK;
    return known.flatMap((point, i) => (point !== BREAK && shown(i) ? [[point[0], level(point[1]), lifted(i)]] : []));
  });
  if (!lines.flat().length) return h("p", { class: "soft" }, "No iterations yet.");

  const [xs, ys] = [0, 1].map((axis) => extent(lines.flat().map((point) => point[axis])));
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const X = (x) => MARGIN.left + ((x - xs[0]) / (xs[1] - xs[0])) * (right - MARGIN.left);
  const Y = (y) => bottom - ((y - ys[0]) / (ys[1] - ys[0])) * (bottom - MARGIN.top);
  const label = `${series.map(({ name }) => name).join(", ")} by ${xLabel}`;
  return [
    svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
      ticks(ys, 6, logarithmic).map((y) => [
        svg("line", { x1: MARGIN.left, x2: right, y1: Y(y), y2: Y(y) }),
        svg("text", { x: MARGIN.left - 8, y: Y(y) + 4, "text-anchor": "end" }, logarithmic ? `1e${y}` : number(y, 3)),
      ]),
      ticks(xs, width / 90, whole).map((x) => svg("text", { x: X(x), y: bottom + 17, "text-anchor": "middle" }, powers ? `1e${x}` : number(x, 3))),
      svg("text", { x: (MARGIN.left + right) / 2, y: height - 2, "text-anchor": "middle" }, xLabel),
      lines.map((line, i) => line.length > 0 && svg("path", {
        stroke: COLOURS[i],
        style: series[i].dots ? { strokeWidth: 5, opacity: 0.55 } : {},
        "stroke-dasharray": series[i].dotted && "2 5",
        d: line.map(([x, y, lifted]) => `${lifted || series[i].dots ? "M" : "L"}${X(x).toFixed(1)},${Y(y).toFixed(1)}h0`).join(""),
      }))),
    h("div", { class: "row legend" },
      series.map(({ name }, i) => h("span", {}, h("i", { style: { background: COLOURS[i] } }), name))),
  ];
}
