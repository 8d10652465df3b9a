// What a fitted model means: how good it is, what it left out, and how to read its coefficients.

import { facts, h, table } from "./dom.js";
import { number, percent } from "./numbers.js";

// These are judgements: ten rows for each coefficient is the usual rule of thumb in regression.
const FEW_ROWS = 10;
const TOP_FEATURES = 10;

function sentence({ rows, rmse, r2, accuracy, guessing }, targets) {
  const where = rows === "held_out" ? "On rows that it had not seen" : "On the rows that it learnt from, which flatter it";
  if (accuracy != null) {
    return `${where}, the model names the right class for ${percent(accuracy)}. Always naming the commonest class would be right for ${percent(guessing)}.`;
  }
  const miss = `${where}, the model misses ${targets?.join(", ") || "the target"} by about ${number(rmse, 3)}`;
  if (r2 == null) return `${miss}.`;
  return r2 > 0 ? `${miss}, and explains ${percent(r2)} of the variance.` : `${miss}, which is no better than always predicting the mean.`;
}

export function qualityLines({ quality, target_names: targets }) {
  if (!quality) return null;
  const where = quality.rows === "held_out" ? "Held-out" : "Training";
  const figures = quality.accuracy != null
    ? { [`${where} accuracy`]: percent(quality.accuracy), "Always guessing": percent(quality.guessing) }
    : { [`${where} RMSE`]: number(quality.rmse, 4), "R²": number(quality.r2, 3) };
  return [h("p", { class: "lead" }, sentence(quality, targets)), facts(figures)];
}

// What the request itself left out. The result's notes tell of the rest.
export function leftOut({ problem: { data } }) {
  const named = (columns) => columns.map((column) => (typeof column === "number" ? `column ${column}` : column)).join(", ");
  return [
    data?.exclude?.length > 0 && h("p", { class: "soft" }, `Left out, as you asked: ${named(data.exclude)}.`),
    data?.features?.length > 0 && h("p", { class: "soft" }, `Only these columns were used, as you asked: ${named(data.features)}.`),
  ];
}

export function direction({ classes }) {
  if (!classes) return null;
  const text = classes.length === 2
    ? ["A positive value favours ", h("strong", {}, String(classes[1])), ", and a negative one ", h("strong", {}, String(classes[0])), "."]
    : "A positive value favours the class of its column.";
  return h("p", {}, text);
}

// `ranked` has the positions of the nonzero features, with the largest effect first.
export function rareFeatures({ feature_rows: counts, feature_names: names }, ranked) {
  if (!counts) return null;
  const most = counts.reduce((a, b) => Math.max(a, b), 0);
  // In a table that is small itself, such a feature is no rarer than the others.
  const rare = ranked.slice(0, TOP_FEATURES).filter((i) => counts[i] < FEW_ROWS && 2 * counts[i] < most);
  const told = rare.map((i) => `${names?.[i] ?? `coef[${i}]`} (${counts[i]} ${counts[i] === 1 ? "row" : "rows"})`);
  return rare.length > 0 && h("p", { class: "warning" }, `Trust these little, as each describes only a few rows: ${told.join(", ")}.`);
}

export function confusionMatrix({ confusion, path, classes }) {
  const counts = confusion ?? path?.confusion; // Earlier releases had it for a search alone.
  return counts && h("div", {}, h("h3", {}, "Confusion matrix"),
    table(["true ↓, predicted →", ...classes.map(String)], counts.map((row, i) => [String(classes[i]), ...row])));
}
