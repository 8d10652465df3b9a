// What cross-validation found: the validation curve, the coefficient path and held-out predictions.

import { BREAK, chart } from "./chart.js";
import { card, facts, h, number, table, words } from "./dom.js";

const MOST_LINES = 8;

function curves({ path }, width) {
  // With two weights, the curves run along the first, at the second's chosen value.
  const values = path.values.map((value) => [value].flat());
  const shown = values.flatMap((value, i) => (value[1] === values[path.index][1] ? [i] : []));
  const x = (i) => Math.log10(values[i][0]);
  const along = (ys) => shown.map((i) => [x(i), ys[i]]);
  const bar = (i) => (path.scores[i] == null ? [] : [...[-1, 1].map((side) => [x(i), path.scores[i] + side * path.standard_errors[i]]), BREAK]);
  const axes = { width, xLabel: words(path.weights[0]), powers: true };
  const lines = Object.entries(path.coefficients).slice(0, MOST_LINES).map(([name, ys]) => ({ name, points: along(ys) }));
  return [
    h("h3", {}, "Validation curve"),
    chart([
      { name: "one standard error", points: shown.flatMap(bar) },
      { name: words(path.metric), points: along(path.scores) },
      { name: "chosen", points: bar(path.index) },
    ], axes),
    h("h3", {}, lines.length ? "Coefficient path" : "Nonzeros"),
    chart(lines.length ? lines : [{ name: "nonzeros", points: along(path.nonzeros) }], axes),
  ];
}

function heldOut({ path, classes }, width) {
  if (path.confusion) {
    const rows = path.confusion.map((counts, i) => [String(classes[i]), ...counts]);
    return [h("h3", {}, "Confusion matrix"), table(["true ↓, predicted →", ...classes.map(String)], rows)];
  }
  const points = path.predictions?.flatMap((y, i) => (y == null ? [] : [[y, path.targets[i] - y]]));
  return points && [
    h("h3", {}, "Residuals"),
    chart([{ name: "target less prediction", points, dots: true }], { width, xLabel: "prediction", whole: false }),
  ];
}

export function searchCard(result, width) {
  const { path, chosen } = result;
  if (!path) return null;
  const score = `${number(path.scores[path.index], 4)} ± ${number(path.standard_errors[path.index], 2)}`;
  const weights = Object.entries(chosen).map(([name, value]) => [`Chosen ${words(name)}`, number(value, 4)]);
  return card("Cross-validation",
    facts({ ...Object.fromEntries(weights), [`Held-out ${words(path.metric)}`]: score }),
    weights.length > 0 && curves(result, width),
    heldOut(result, width));
}
