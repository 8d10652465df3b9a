// How a job is getting on: one solve's gap and residuals by stage, or the solves of a search or a batch.

import { BREAK, chart } from "./chart.js";
import { get } from "./api.js";
import { algorithm, card, h, patch, show, table, words } from "./dom.js";
import { select } from "./fields.js";
import { isOpen } from "./follow.js";
import { number } from "./numbers.js";

function bands(rows, stages, byTime) {
  const found = [];
  rows.forEach((row, i) => {
    if (!stages[row.stage]) return;
    const to = byTime ? row.seconds : row.iteration + 0.5;
    if (i && rows[i - 1].stage === row.stage) found.at(-1).to = to;
    else found.push({ name: algorithm(stages[row.stage].algorithm), from: byTime ? rows[i - 1]?.seconds ?? 0 : row.iteration - 0.5, to });
  });
  return found;
}

function oneSolve(rows, stages, xLabel, width) {
  const byTime = xLabel === "seconds";
  const points = (column, lift) => rows.map((row) => (row[column] == null && lift ? lift
    : [byTime ? row.seconds : row.iteration, column === "gap" ? row.gap : row[column] || null]));
  const axes = { width, xLabel, whole: !byTime, logY: true };
  const half = { ...axes, width: width > 640 ? (width - 16) / 2 : width, height: 160 };
  const steps = [["penalty", "penalty τ"], ["relaxation", "relaxation γ"]]
    .map(([column, name]) => chart([{ name, points: points(column, BREAK), colour: "#7c3aed" }], half));
  return [
    chart(["gap", "primal_residual", "dual_residual"].map((column) => ({ name: words(column), points: points(column) })),
      { ...axes, bands: bands(rows, stages, byTime) }),
    steps[0] && h("div", { class: "halves" }, steps.map((one) => h("div", {}, one))),
  ];
}

function batch({ statuses, objectives }, width) {
  const names = [...new Set(statuses)];
  const count = (name) => statuses.filter((status) => status === name).length;
  const points = (name) => objectives.flatMap((value, i) => (statuses[i] === name ? [[i, value]] : []));
  const places = (name) => statuses.flatMap((status, i) => (status === name ? [i] : [])).slice(0, 12).join(", ");
  return [
    chart(names.map((name) => ({ name: `objective, ${words(name)}`, points: points(name), dots: true })), { width, xLabel: "program, from 0" }),
    table(["status", "programs", "which"], names.map((name) => [words(name), count(name), places(name) + (count(name) > 12 ? ", …" : "")])),
  ];
}

const waiting = ([stage]) => (stage?.algorithm === "weight_search"
  ? `Choosing the weight: trial ${stage.steps + 1}, of usually five to ten.` : "No steps yet.");

const stageTable = (stages) => stages.length > 0 && table(["algorithm", "steps", "seconds", "ended"],
  stages.map((stage) => [algorithm(stage.algorithm), stage.steps, number(stage.seconds, 3), words(stage.ended ?? "running")]));

// Returns the card, and a function that brings it up to date with a reading of the job and any result.
export function convergenceCard(path, figures) {
  const rows = [];
  const plot = h("div");
  const stages = h("div");
  const along = select("along", [["step", "by step"], ["seconds", "by seconds"]]);
  along.setAttribute("aria-label", "Horizontal axis");
  let latest;
  function draw() {
    const [{ progress, state, stages: known }, result] = latest;
    const width = plot.clientWidth;
    along.hidden = Boolean(progress.solves) || !rows.length;
    patch(stages, stageTable(known));
    if (result?.statuses) show(plot, batch(result, width));
    else if (result?.path) show(plot, h("p", { class: "soft" }, `The search made ${rows.length} fits, by these algorithms.`));
    else if (!rows.length) show(plot, h("p", { class: "soft" }, isOpen({ state }) ? waiting(known) : "No step was taken."));
    else if (!progress.solves) show(plot, oneSolve(rows, known, along.value, width));
    else show(plot, h("progress", { max: progress.solves, value: progress.iteration }));
  }
  along.addEventListener("change", draw);
  async function update(job, result) {
    const trace = await get(`${path}/trace?after=${rows.at(-1)?.iteration ?? 0}`);
    trace.iteration.forEach((_, i) => rows.push(Object.fromEntries(Object.entries(trace).map(([name, values]) => [name, values[i]]))));
    latest = [job, result];
    draw();
  }
  return [card(null, h("div", { class: "row heading" }, h("h2", {}, "How it was solved"), along), figures, plot, stages), update];
}
