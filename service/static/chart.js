// A line chart in SVG. Each series is {name, points: [[x, y], …], dots, colour}; one without points is left out.
// A band is {name, from, to} along x, and the mark is {name, x, y}.

import { h, svg } from "./dom.js";
import { brief } from "./numbers.js";

export const COLOURS = ["#2563eb", "#d97706", "#059669", "#dc2626", "#7c3aed", "#64748b", "#db2777", "#0891b2"];
export const BREAK = "break"; // among the points, it lifts the pen

// The sizes and limits here are judgements. The sizes are in pixels.
const TOP = 10;
const RIGHT = 22;
const BOTTOM = 36;
const LETTER = 7; // the width of one character of a tick's label
const FEW = 80; // A line with fewer points than this has a dot on each.
const MOST_POINTS = 2000; // A longer line is thinned to about this many.
const LOG_FLOOR = 1e-16; // A logarithmic axis draws any smaller value here.

// The ends of an axis that covers `low` to `high`, with a margin. Equal values get a range around them.
function padded(low, high) {
  if (high - low <= 1e-9 * Math.abs(high)) {
    low -= Math.abs(low) / 2 || 1;
    high += Math.abs(high) / 2 || 1;
  }
  const margin = (high - low) / 60;
  return [low - margin, high + margin];
}

// A round distance between ticks, which divides `span` into at most about `count` parts.
function tickStep(span, count, logarithmic, whole) {
  const rough = span / Math.max(count, 2);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const multiples = logarithmic ? [1, 2, 3, 5, 10] : [1, 2, 5, 10];
  const step = unit * multiples.find((multiple) => multiple * unit >= rough);
  return whole || logarithmic ? Math.max(step, 1) : step;
}

function evenTicks(low, high, step) {
  const first = Math.ceil(low / step);
  const last = Math.floor(high / step);
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
}

// An axis of under two decades has ticks at 1 and 3 times each power of ten. All are logarithms.
function halfDecadeTicks(low, high) {
  const decades = [0, 1, 2].map((i) => Math.floor(low) + i);
  const ticks = decades.flatMap((decade) => [decade, decade + Math.log10(3)]);
  return ticks.filter((at) => low <= at && at <= high);
}

// Returns `share`, which places a value between 0 and 1 along the axis, and the ticks as [share, label].
// The axis is logarithmic if that is allowed, and the values span enough for it to have ticks.
function axis(values, mayBeLogarithmic, count, whole) {
  const least = values.reduce((a, b) => Math.min(a, b));
  const greatest = values.reduce((a, b) => Math.max(a, b));
  const logarithmic = mayBeLogarithmic && least > 0 && greatest > 10 * least;
  const scaled = logarithmic ? Math.log10 : (value) => value;
  const [low, high] = padded(scaled(least), scaled(greatest));
  const span = high - low;
  const step = tickStep(span, count, logarithmic, whole);
  const ticks = logarithmic && span < 2 ? halfDecadeTicks(low, high) : evenTicks(low, high, step);

  // A label has enough digits to differ from its neighbours.
  const magnitude = Math.max(Math.abs(low), Math.abs(high));
  const digits = Math.max(3, Math.ceil(Math.log10(magnitude / step)) + 1);
  function label(at) {
    if (!logarithmic) return brief(at, digits);
    if (Math.abs(at) > 3 && Number.isInteger(at)) return `1e${at}`;
    return brief(10 ** at, digits);
  }
  return {
    share: (value) => (scaled(value) - low) / span,
    ticks: ticks.map((at) => [(at - low) / span, label(at)]),
  };
}

// The points to draw, as [x, y, startsSegment]. Both ends of each unbroken segment are kept.
function thinned(points, positive) {
  const known = points.filter((point) => point === BREAK || point[1] != null);
  const stride = Math.ceil(known.length / MOST_POINTS);
  return known.flatMap((point, i) => {
    if (point === BREAK) return [];
    const startsSegment = i === 0 || known[i - 1] === BREAK;
    const endsSegment = i === known.length - 1 || known[i + 1] === BREAK;
    if (i % stride !== 0 && !startsSegment && !endsSegment) return [];
    const [x, y] = point;
    return [[x, positive ? Math.max(y, LOG_FLOOR) : y, startsSegment]];
  });
}

export function chart(series, { width, xLabel, logY = false, logX = false, whole = true, height = 250, bands = [], mark, label }) {
  const drawn = series
    .map((one, i) => ({ colour: COLOURS[i % COLOURS.length], ...one, line: thinned(one.points, logY) }))
    .filter(({ line }) => line.length);
  if (!drawn.length) return null;

  const all = drawn.flatMap(({ line }) => line);
  const ys = axis(all.map((point) => point[1]), logY, height / 36, false);
  const left = 14 + LETTER * Math.max(4, ...ys.ticks.map(([, text]) => text.length));
  const right = width - RIGHT;
  const bottom = height - BOTTOM;
  const xs = axis([...all.map((point) => point[0]), ...bands.flatMap(({ from, to }) => [from, to])], logX, (right - left) / 60, whole);
  const across = (share) => left + share * (right - left);
  const up = (share) => bottom - share * (bottom - TOP);
  const X = (x) => across(xs.share(x));
  const Y = (y) => up(ys.share(y));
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
