// What cross-validation found: the validation curve, the coefficient path and held-out predictions.

import { BREAK, COLOURS, chart } from "./chart.js";
import { card, facts, h, title, words } from "./dom.js";
import { brief } from "./numbers.js";

const MOST_LINES = 8; // The chart has this many colours.

// The spread of the feature that a line of the coefficient path belongs to, or 1 if it is not known.
// A line is named by its feature's name or index, which a class or a target may follow in brackets.
function featureSpread(lineName, names, spreads) {
  if (!spreads) return 1;
  if (!names) return spreads[parseInt(lineName, 10)] ?? 1;
  const withoutBrackets = lineName.replace(/ \([^(]*\)$/, "");
  const index = Math.max(names.indexOf(lineName), names.indexOf(withoutBrackets));
  return spreads[index] ?? 1;
}

function curves({ path, feature_names: names, feature_spreads: spreads, kernel }, width) {
  // With two weights, the curves run along the first, at the second's chosen value.
  const values = path.values.map((value) => [value].flat());
  const shown = values.flatMap((value, i) => (value[1] === values[path.index][1] ? [i] : []));
  const x = (i) => values[i][0];
  const along = (ys) => shown.map((i) => [x(i), ys[i]]);
  const bar = (i) => (path.scores[i] == null ? [] : [...[-1, 1].map((side) => [x(i), path.scores[i] + side * path.standard_errors[i]]), BREAK]);
  const axes = { width, xLabel: words(path.weights[0]), logX: true, whole: false };
  const mark = { name: `chosen: ${words(path.weights[0])} = ${brief(x(path.index), 3)}`, x: x(path.index) };
  const spread = (name) => featureSpread(name, names, spreads);
  const lines = Object.entries(path.coefficients).slice(0, MOST_LINES)
    .map(([name, ys]) => ({ name: names ? name : `feature ${name}`, points: along(ys.map((y) => y * spread(name))) }));
  const counted = kernel ? "support vectors" : "nonzero coefficients";
  return [
    h("h3", {}, "Validation curve"),
    chart([
      { name: "one standard error", points: shown.flatMap(bar), colour: COLOURS[0], faint: true },
      { name: `held-out ${words(path.metric)}`, points: along(path.scores), colour: COLOURS[0] },
    ], { ...axes, logY: shown.flatMap(bar).every((end) => end === BREAK || end[1] > 0), mark: { ...mark, y: path.scores[path.index] } }),
    h("h3", {}, lines.length ? "Coefficient path" : title(counted)),
    lines.length > 0 && spreads && h("p", { class: "soft" }, "Each coefficient is multiplied by its feature's spread."),
    chart(lines.length ? lines : [{ name: counted, points: along(path.nonzeros) }], { ...axes, mark }),
  ];
}

function residuals({ path }, width) {
  const points = path.predictions?.flatMap((y, i) => (y == null ? [] : [[y, path.targets[i] - y]]));
  return points && [
    h("h3", {}, "Residuals"),
    chart([{ name: "target less prediction", points, dots: true }], { width, xLabel: "prediction", whole: false }),
  ];
}

export function searchCard(result, width) {
  const { path, chosen } = result;
  const score = `${brief(path.scores[path.index], 4)} ± ${brief(path.standard_errors[path.index], 2)}`;
  const weights = Object.entries(chosen).map(([name, value]) => [`Chosen ${words(name)}`, brief(value, 4)]);
  return card("Cross-validation",
    facts({ ...Object.fromEntries(weights), [`Score: ${words(path.metric)}`]: score }),
    path.weights.length > 0 && curves(result, width),
    residuals(result, width));
}
