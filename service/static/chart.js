// A line chart in SVG. Each series is {name, points: [[x, y], …], dots, colour}; one without points is left out.
// A band is {name, from, to} along x, and the mark is {name, x, y}.

import { h, svg } from "./dom.js";
import { brief } from "./numbers.js";

export const COLOURS = ["#2563eb", "#d97706", "#059669", "#dc2626", "#7c3aed", "#64748b", "#db2777", "#0891b2"];
export const BREAK = "break"; // among the points, it lifts the pen
const [TOP, RIGHT, BOTTOM, LETTER] = [10, 22, 36, 7];
const FEW = 80; // points that each get a dot

// Logarithmic if that is allowed, and the values span enough for it to have ticks.
function axis(values, mayBeLogarithmic, count, whole) {
  let [low, high] = [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b)));
  const logarithmic = mayBeLogarithmic && low > 0 && high > 10 * low;
  const level = logarithmic ? Math.log10 : (value) => value;
  [low, high] = [level(low), level(high)];
  if (high - low <= 1e-9 * Math.abs(high)) [low, high] = [low - (Math.abs(low) / 2 || 1), high + (Math.abs(high) / 2 || 1)];
  [low, high] = [low - (high - low) / 60, high + (high - low) / 60];
  const rough = (high - low) / Math.max(count, 2);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * (logarithmic ? [1, 2, 3, 5, 10] : [1, 2, 5, 10]).find((m) => m * unit >= rough), whole || logarithmic ? 1 : 0);
  const first = Math.ceil(low / step);
  const digits = Math.max(3, Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / step)) + 1);
  const text = (at) => (logarithmic && Math.abs(at) > 3 && Number.isInteger(at) ? `1e${at}` : brief(logarithmic ? 10 ** at : at, digits));
  const ticks = logarithmic && high - low < 2
    ? [0, 1, 2].flatMap((i) => [1, 3].map((m) => Math.floor(low) + i + Math.log10(m))).filter((at) => low <= at && at <= high)
    : Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  return {
    share: (value) => (level(value) - low) / (high - low),
    ticks: ticks.map((at) => [(at - low) / (high - low), text(at)]),
  };
}

function thinned(points, positive) {
  const known = points.filter((point) => point === BREAK || point[1] != null);
  const stride = Math.ceil(known.length / 2000);
  const lifted = (i) => i === 0 || known[i - 1] === BREAK;
  const shown = (i) => i % stride === 0 || lifted(i) || (known[i + 1] ?? BREAK) === BREAK;
  return known.flatMap((point, i) => (point !== BREAK && shown(i) ? [[point[0], positive ? Math.max(point[1], 1e-16) : point[1], lifted(i)]] : []));
}

export function chart(series, { width, xLabel, logY = false, logX = false, whole = true, height = 250, bands = [], mark, label }) {
  const drawn = series
    .map((one, i) => ({ colour: COLOURS[i % COLOURS.length], ...one, line: thinned(one.points, logY) }))
    .filter(({ line }) => line.length);
  if (!drawn.length) return null;

  const all = drawn.flatMap(({ line }) => line);
  const ys = axis(all.map((point) => point[1]), logY, height / 36, false);
  const left = 14 + LETTER * Math.max(4, ...ys.ticks.map(([, text]) => text.length));
  const [right, bottom] = [width - RIGHT, height - BOTTOM];
  const xs = axis([...all.map((point) => point[0]), ...bands.flatMap(({ from, to }) => [from, to])], logX, (right - left) / 60, whole);
  const [across, up] = [(share) => left + share * (right - left), (share) => bottom - share * (bottom - TOP)];
  const [X, Y] = [(x) => across(xs.share(x)), (y) => up(ys.share(y))];
  const path = (line, apart) => line.map(([x, y, lifted]) => `${lifted || apart ? "M" : "L"}${X(x).toFixed(1)},${Y(y).toFixed(1)}h0`).join("");
  const shades = [...new Set(bands.map(({ name }) => name))];
  const shade = (name) => COLOURS[(5 + shades.indexOf(name)) % COLOURS.length];
  const key = (name, colour, kind) => h("span", {}, h("i", { class: kind, style: { background: colour } }), name);
  return [
    svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label ?? `${drawn.map(({ name }) => name).join(", ")} by ${xLabel}` },
      bands.map(({ name, from, to }) => svg("rect", { x: X(from), y: TOP, width: Math.max(X(to) - X(from), 1), height: bottom - TOP, fill: shade(name) })),
      ys.ticks.map(([share, text]) => [
        svg("line", { x1: left, x2: right, y1: up(share), y2: up(share) }),
        svg("text", { x: left - 8, y: up(share) + 4, "text-anchor": "end" }, text),
      ]),
      xs.ticks.map(([share, text]) => svg("text", { x: across(share), y: bottom + 17, "text-anchor": "middle" }, text)),
      svg("text", { x: (left + right) / 2, y: height - 3, "text-anchor": "middle" }, xLabel),
      drawn.map(({ line, colour, dots, faint }) => [
        !dots && svg("path", { stroke: colour, d: path(line), opacity: faint && 0.3 }),
        (dots || (line.length < FEW && !faint)) && svg("path", { class: "dots", stroke: colour, d: path(line, true) }),
      ]),
      mark && [
        svg("line", { class: "mark", x1: X(mark.x), x2: X(mark.x), y1: TOP, y2: bottom }),
        mark.y != null && svg("circle", { class: "mark", cx: X(mark.x), cy: Y(mark.y), r: 6 }),
      ]),
    h("div", { class: "row legend" },
      drawn.map(({ name, colour, faint }) => key(name, colour, faint && "faint")),
      shades.map((name) => key(name, shade(name), "band")),
      mark && key(mark.name, "var(--ink)", "upright")),
  ];
}
