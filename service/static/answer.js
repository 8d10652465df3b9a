// A result's arrays, each shown in the way that suits its shape and its names.

import { download, figure } from "./api.js";
import { chart } from "./chart.js";
import { action, card, errorLine, h, number, show, table, title, words } from "./dom.js";

const MOST_ROWS = 200;
const PICTURES = { image: "Denoised", low_rank: "Low-rank part", sparse: "Sparse part" };

const shapeOf = (value) => value?.shape ?? (Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : []);

function vector(name, values, labels) {
  const nonzero = values.map((value, i) => [labels?.[i] ?? `${name}[${i}]`, value]).filter(([, value]) => value !== 0);
  const rows = nonzero.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1])).slice(0, MOST_ROWS);
  const bar = (value) => h("div", {
    class: value < 0 ? "bar negative" : "bar",
    style: { width: `${Math.max((100 * Math.abs(value)) / Math.abs(rows[0][1]), 0.5)}%` },
  });
  return [
    h("p", { class: "soft" }, `${words(name)}: ${nonzero.length} of ${values.length} are nonzero${rows.length > 1 ? ", largest first" : ""}.`),
    rows.length > 0 && table(["name", "value", "size"], rows.map(([label, value]) => [label, value, bar(value)])),
  ];
}

function array(name, value, result, width) {
  const shape = shapeOf(value);
  const labels = { coef: result.feature_names, x: result.variable_names, z: result.variable_names, intercept: result.solution.coef && result.classes, y: result.row_names }[name];
  if (!shape.length) return h("p", {}, `${words(name)}: `, h("strong", {}, number(value)));
  if (value.href) return h("p", { class: "soft" }, `${words(name)} is ${shape.join(" × ")}; download it to see it.`);
  if (name in PICTURES) return chart([{ name, points: value.map((y, x) => [x, y]) }], { width, xLabel: "position" });
  if (shape.length === 1) return shape[0] > 0 && vector(name, value, labels);
  const header = (name === "coef" && (result.classes?.map(String) ?? result.target_names)) || value[0].map((_, j) => `column ${j}`);
  const rows = value.slice(0, MOST_ROWS).map((row, i) => [labels?.[i] ?? `${name}[${i}]`, ...row.slice(0, 30)]);
  return table(["name", ...header.slice(0, 30)], rows);
}

export async function answerCard(path, result, width) {
  const entries = Object.entries(result.solution);
  const isPicture = ([name, value]) => {
    const shape = shapeOf(value).slice(result.frames ? 1 : 0);
    return name in PICTURES && shape.length > 1 && (shape[2] ?? 1) <= 4;
  };
  const pictures = entries.filter(isPicture).map(([name]) => [name, PICTURES[name]]);
  const files = [
    ...pictures.map(([name]) => `${name}.png`),
    ...entries.flatMap(([name, value]) => (shapeOf(value).length ? [`${name}.csv`, `${name}.npy`] : [])),
  ];
  if (pictures[0]?.[0] === "image" || result.frames) pictures.unshift(["original", "Original"]);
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
  return entries.length > 0 && card(result.objective == null ? `Proof: ${title(result.status)}` : "Answer",
    h("div", { class: "stack" },
      pictures.length > 0 && figures,
      result.frames > 1 && h("label", { class: "row" }, "Frame", slider, place),
      result.rank != null && h("p", {}, `Rank ${result.rank}`),
      result.terms && Object.keys(result.terms).length > 0 && table(["term", "value", "violation"],
        Object.entries(result.terms).map(([name, term]) => [name, term.value, term.violation])),
      entries.filter((entry) => !isPicture(entry)).map(([name, value]) => h("div", {}, array(name, value, result, width))),
      h("div", { class: "row" },
        h("span", { class: "soft" }, "Download"),
        files.map((file) => action(file, errors, () => download(`${path}/result/${file}`))),
        action("trace.csv", errors, () => download(`${path}/trace.csv`))),
      errors));
}
