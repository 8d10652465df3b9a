// A result's arrays, each shown in the way that suits its shape and its names.

import { download, figure } from "./api.js";
import { chart } from "./chart.js";
import { action, card, errorLine, h, number, show, table, title, words } from "./dom.js";

const MOST_ROWS = 200;
const PICTURES = { image: "Denoised", full: "Restored", low_rank: "Low-rank part", sparse: "Sparse part" };

const isProof = ({ status }) => ["infeasible", "unbounded"].includes(status);

const shapeOf = (value) => value?.shape ?? (Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : []);

const ROUNDING = 1e-9; // of the largest entry: anything less counts as zero
const MEANINGS = {
  y: "The multipliers of the constraints. Raising a binding bound by 1 changes the optimum by about minus its multiplier. Zero means that it does not bind.",
  z: "The multipliers of the variables' own bounds, which are read in the same way.",
};
const PROOFS = {
  x: "A direction along which the objective improves for ever.",
  y: "The constraints with these weights add up to a contradiction.",
  z: "The bounds on variables that are part of the contradiction.",
};

// With `spreads`, the entries are ranked by their effects, whatever their features' units.
function vector(name, values, labels, spreads) {
  const all = values.map((value, i) => [labels?.[i] ?? `${name}[${i}]`, value, value * (spreads?.[i] ?? 1)]);
  const most = all.reduce((size, row) => Math.max(size, Math.abs(row[2])), 0);
  const nonzero = all.filter((row) => Math.abs(row[2]) > ROUNDING * most).sort((a, b) => Math.abs(b[2]) - Math.abs(a[2]));
  const bar = (size) => h("div", { class: size < 0 ? "bar negative" : "bar", style: { width: `${Math.max((100 * Math.abs(size)) / most, 0.5)}%` } });
  const order = spreads ? ", by their effect: the change in the score when the feature grows by its own spread" : ", largest first";
  return [
    h("p", { class: "soft" }, `${nonzero.length} of ${values.length} are nonzero${nonzero.length > 1 ? order : ""}.`),
    nonzero.length > 0 && table(["name", "value", ...(spreads ? ["effect"] : []), "size"],
      nonzero.slice(0, MOST_ROWS).map(([label, value, size]) => [label, value, ...(spreads ? [number(size, 3)] : []), bar(size)])),
  ];
}

function heading(name, value, result) {
  const meaning = (isProof(result) && !result.statuses ? PROOFS : MEANINGS)[name];
  return shapeOf(value).length > 0 && [h("h3", {}, name === "coef" ? "Coefficients" : words(name)), meaning && h("p", { class: "soft" }, meaning)];
}

function array(name, value, result, width) {
  const shape = shapeOf(value);
  const labels = { coef: result.feature_names, x: result.variable_names, z: result.variable_names, intercept: result.solution.coef && result.classes, y: result.row_names }[name];
  if (!shape.length && !value.href) return h("p", {}, `${words(name)}: `, h("strong", {}, number(value)));
  if (value.href || shape.length > 2) return h("p", { class: "soft" }, `${words(name)} is ${shape.join(" × ")}; download it to see it.`);
  if (name in PICTURES) return chart([{ name, points: value.map((y, x) => [x, y]) }], { width, xLabel: "position" });
  if (shape.length === 1) return shape[0] > 0 && vector(name, value, labels, name === "coef" ? result.feature_spreads : null);
  const byProgram = result.statuses && value[0].map((_, j) => labels?.[j] ?? `${name}[${j}]`);
  const header = byProgram || (name === "coef" && (result.classes?.map(String) ?? result.target_names)) || value[0].map((_, j) => `column ${j}`);
  const effect = (row, i) => Math.hypot(...row.slice(0, 256)) * ((name === "coef" && result.feature_spreads?.[i]) || 1);
  const rows = value.map((row, i) => [effect(row, i), byProgram ? `program ${i}` : labels?.[i] ?? `${name}[${i}]`, row]);
  if (name === "coef") rows.sort((a, b) => b[0] - a[0]);
  const cleaned = (row) => row.slice(0, 30).map((entry) => (Math.abs(entry) > ROUNDING * Math.hypot(...row.slice(0, 256)) ? entry : 0));
  return table(["name", ...header.slice(0, 30)], rows.slice(0, MOST_ROWS).map(([, label, row]) => [label, ...cleaned(row)]));
}

export async function answerCard(path, result, width) {
  const entries = Object.entries(result.solution);
  const isPicture = ([name, value]) => {
    const shape = shapeOf(value).slice(result.frames ? 1 : 0);
    return name in PICTURES && shape.length > 1 && (shape[2] ?? 1) <= 4;
  };
  const pictures = entries.filter(isPicture).filter(([name]) => name !== "full").map(([name]) => [name, PICTURES[result.solution.full ? "full" : name]]);
  const hasTables = result.variable_names && result.solution.z && !result.statuses && !isProof(result);
  const files = [
    ...(hasTables ? ["rows.csv", "variables.csv"] : []),
    ...entries.filter(isPicture).flatMap(([name]) => [`${name}.png`, `${name}.tif`]),
    ...entries.flatMap(([name, value]) => (shapeOf(value).length ? [`${name}.csv`, `${name}.npy`] : [])),
  ];
  if (pictures.length > 0 && result.has_original) pictures.unshift(["original", "Original"]);
  const [figures, errors] = [h("div", { class: "pictures" }), errorLine()];
  const [slider, place] = [h("input", { type: "range", name: "frame", min: 0, max: (result.frames ?? 1) - 1, value: 0, oninput: draw }), h("output")];
  async function draw() {
    const frame = slider.value;
    const drawn = await Promise.all(pictures.map(([name, caption]) => figure(`${path}/result/${name}.png?frame=${frame}`, caption)));
    if (frame !== slider.value) return; // a later frame is on its way
    show(figures, drawn);
    show(place, `${Number(frame) + 1} of ${result.frames}`);
  }
  await draw();
  return entries.length > 0 && card(isProof(result) && !result.statuses ? `Proof: ${title(result.status)}` : "Answer",
    h("div", { class: "stack" },
      pictures.length > 0 && figures,
      pictures.length > 0 && h("p", { class: "soft" }, `Black is ${number(result.png_scale.black)}, and white is ${number(result.png_scale.white)}.`),
      result.frames > 1 && h("label", { class: "row" }, "Frame", slider, place),
      result.rank != null && h("p", {}, `Rank ${result.rank}`),
      result.terms && Object.keys(result.terms).length > 0 && table(["term", "value", "violation"],
        Object.entries(result.terms).map(([name, term]) => [name, term.value, term.violation])),
      entries.filter((entry) => !isPicture(entry) && entry[0] !== "full").filter(([, value]) => !shapeOf(value).includes(0))
        .map(([name, value]) => h("div", {}, heading(name, value, result), array(name, value, result, width))),
      h("div", { class: "row" },
        h("span", { class: "soft" }, "Download"),
        files.map((file) => action(file, errors, async () => (await download(`${path}/result/${file}`))())),
        ["trace.csv", "plot.png"].map((file) => action(file, errors, async () => (await download(`${path}/${file}`))()))),
      errors));
}
