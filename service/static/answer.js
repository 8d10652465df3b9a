// A result's arrays, each shown in the way that suits its shape and its names.

import { download, figure } from "./api.js";
import { chart } from "./chart.js";
import { action, card, errorLine, h, show, table, title, words } from "./dom.js";
import { confusionMatrix, direction, rareFeatures } from "./model.js";
import { number, precise } from "./numbers.js";
import { programTables } from "./program.js";

const MOST_ROWS = 200;
const MOST_COLUMNS = 30;
const PICTURES = { image: "Denoised", full: "Restored", low_rank: "Low-rank part", sparse: "Sparse part" };

const isProof = ({ status }) => ["infeasible", "unbounded"].includes(status);

const shapeOf = (value) => value?.shape ?? (Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : []);

const MEANINGS = {
  y: "The multipliers of the constraints. Raising a binding bound by 1 changes the optimum by about minus its multiplier. Zero means that it does not bind.",
  z: "The multipliers of the variables' own bounds, which are read in the same way.",
};
const PROOFS = {
  x: "A direction along which the objective improves for ever.",
  y: "The constraints with these weights add up to a contradiction.",
  z: "The bounds on variables that are part of the contradiction.",
};

const firstOf = (count) => count > MOST_ROWS && h("p", { class: "soft" }, `These are the first ${MOST_ROWS} of ${count}. The download has them all.`);

// The positions of the nonzero sizes, with the largest first.
const ranking = (sizes) => sizes.flatMap((size, i) => (size === 0 ? [] : [i])).sort((a, b) => Math.abs(sizes[b]) - Math.abs(sizes[a]));

// A model's coefficients are ranked by their effects, whatever their features' units.
function vector(name, values, labels, result) {
  const spreads = name === "coef" && result.feature_spreads;
  const sizes = values.map((value, i) => value * (spreads?.[i] ?? 1));
  const ranked = ranking(sizes);
  const most = Math.abs(sizes[ranked[0]]);
  const bar = (size) => h("div", { class: size < 0 ? "bar negative" : "bar", style: { width: `${Math.max((100 * Math.abs(size)) / most, 0.5)}%` } });
  const order = spreads ? ", by their effect: the change in the score when the feature grows by its own spread" : ", largest first";
  const text = name === "coef" ? number : precise;
  const line = (i) => [String(labels?.[i] ?? `${name}[${i}]`), text(values[i]), ...(spreads ? [number(sizes[i], 3)] : []), bar(sizes[i])];
  return [
    name === "coef" && [direction(result), rareFeatures(result, ranked)],
    h("p", { class: "soft" }, `${ranked.length} of ${values.length} are nonzero${ranked.length > 1 ? order : ""}.`),
    ranked.length > 0 && table(["name", "value", ...(spreads ? ["effect"] : []), "size"], ranked.slice(0, MOST_ROWS).map(line)),
    firstOf(ranked.length),
  ];
}

// A model's matrix has a row for each feature, and a batch's a row for each program.
function matrix(name, rows, labels, result) {
  const isModel = name === "coef";
  const byProgram = result.statuses && rows[0].map((_, j) => labels?.[j] ?? `${name}[${j}]`);
  const header = byProgram || (isModel && (result.classes?.map(String) ?? result.target_names)) || rows[0].map((_, j) => `column ${j}`);
  const effect = (row, i) => Math.sqrt(row.reduce((sum, entry) => sum + entry ** 2, 0)) * (result.feature_spreads?.[i] ?? 1);
  const order = isModel ? ranking(rows.map(effect)) : [...rows.keys()];
  const label = (i) => (byProgram ? `program ${i}` : labels?.[i] ?? `${name}[${i}]`);
  const line = (i) => [label(i), ...rows[i].slice(0, MOST_COLUMNS).map((entry) => (isModel ? number(entry) : precise(entry)))];
  return [
    isModel && [direction(result), rareFeatures(result, order), h("p", { class: "soft" }, `${order.length} of ${rows.length} features are used.`)],
    table(["name", ...header.slice(0, MOST_COLUMNS)], order.slice(0, MOST_ROWS).map(line)),
    firstOf(order.length),
    header.length > MOST_COLUMNS && h("p", { class: "soft" }, `These are the first ${MOST_COLUMNS} of ${header.length} columns.`),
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
  return (shape.length === 1 ? vector : matrix)(name, value, labels, result);
}

const kernelLine = ({ kernel, solution }) => h("p", {},
  `The model compares each row with ${shapeOf(solution.dual_coef)[0]} support vectors, through the kernel “${kernel.name}”. It has no coefficient for a feature.`);

export async function answerCard(path, type, result, width) {
  const entries = Object.entries(result.solution);
  const isPicture = ([name, value]) => {
    const shape = shapeOf(value).slice(result.frames ? 1 : 0);
    return name in PICTURES && shape.length > 1 && (shape[2] ?? 1) <= 4;
  };
  const pictures = entries.filter(isPicture).filter(([name]) => name !== "full").map(([name]) => [name, PICTURES[result.solution.full ? "full" : name]]);
  const hasTables = type === "quadratic_program" && result.solution.x && !result.statuses && !isProof(result);
  const tables = hasTables && await programTables(path);
  // A program's tables say all that its arrays do, and a kernel's arrays mean nothing to a reader.
  const listed = tables || result.kernel ? [] : entries.filter((entry) => !isPicture(entry) && entry[0] !== "full" && !shapeOf(entry[1]).includes(0));
  const files = [
    ...(tables ? ["rows.csv", "variables.csv"] : []),
    ...entries.filter(isPicture).flatMap(([name]) => [`${name}.png`, `${name}.tif`]),
    ...entries.flatMap(([name, value]) => (shapeOf(value).length ? [`${name}.csv`, `${name}.npy`] : [])),
  ];
  if (pictures.length > 0 && result.has_original) pictures.unshift(["original", "Original"]);
  const figures = h("div", { class: "pictures" });
  const errors = errorLine();
  const slider = h("input", { type: "range", name: "frame", min: 0, max: (result.frames ?? 1) - 1, value: 0, oninput: draw });
  const place = h("output");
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
      tables,
      result.kernel && kernelLine(result),
      listed.map(([name, value]) => h("div", {}, heading(name, value, result), array(name, value, result, width))),
      confusionMatrix(result),
      h("div", { class: "row" },
        h("span", { class: "soft" }, "Download"),
        files.map((file) => action(file, errors, async () => (await download(`${path}/result/${file}`))())),
        ["trace.csv", "plot.png"].map((file) => action(file, errors, async () => (await download(`${path}/${file}`))()))),
      errors));
}
