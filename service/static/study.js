// One study: its runs side by side, and their plot.

import { download, figure, get } from "./api.js";
import { chart } from "./chart.js";
import { action, badge, card, errorLine, h, patch, prose, show, table, words } from "./dom.js";
import { follow, isOpen } from "./follow.js";
import { number } from "./numbers.js";

// The server's plots have the same table, in plots/comparison.py.
const METHOD_COLOURS = {
  aradmm_plus: "#2563eb",
  aradmm: "#dc2626",
  aadmm: "#d97706",
  residual_balancing: "#059669",
  relaxed: "#7c3aed",
  vanilla: "#64748b",
  sra: "#db2777",
  acadmm: "#0891b2",
  auto: "#92400e",
};

const cells = (values) => Object.values(values).map((value) => (typeof value === "object" ? JSON.stringify(value) : number(value) + ""));

export const ADVICE = "The paper's methods take the data as it is, and can wander when its columns have unlike scales. "
  + "Try `standardize` on a model, `precondition` among the solver settings, or the method `aradmm_plus`, which rescales by itself.";

// Whether a baseline ended far from a certified answer. A plug-in's problem cannot be rescaled.
export const wanders = (method, { status, gap, certificate }) => !["auto", "aradmm_plus", undefined].includes(method)
  && certificate !== "residuals"
  && (["max_iterations", "time_limit", "diverged"].includes(status) || (status === "converged" && gap > 1e-3));

// A search's `iterations` are its solves, so the steps are taken from the stages.
// A job that an old release stored has no stages.
function steps({ stages, iterations, polish_steps: polishSteps }) {
  if (!stages?.length) return iterations + (polishSteps ?? 0);
  return stages.reduce((total, stage) => total + stage.steps, 0);
}

function comparison({ runs, path, best, verdict }) {
  const varied = Object.keys(runs[0].values).map((name) => name.split(".").pop());
  const folded = path.length > 0;
  const lost = runs.some(({ values, result }) => result && wanders(values["solver.method"], result));
  return [
    best && card("Best",
      h("p", {}, `${cells(best.values).map((value, i) => `${varied[i]} = ${value}`).join(", ")}, with a validation ${best.metric} of ${number(best.score)}. `,
        h("a", { href: `#/jobs/${best.job}` }, "See the model, refitted on all rows"))),
    card("Runs", table(
      [...varied, ...(folded ? ["fold"] : []), "status", "steps", "objective", "gap", "seconds"],
      runs.map((run) => [
        ...cells(run.values).map((text) => h("a", { href: `#/jobs/${run.job}` }, text)),
        ...(folded ? [run.fold] : []),
        badge(run),
        run.result && steps(run.result),
        number(run.result?.objective, 8),
        number(run.result?.gap, 2),
        number(run.result?.solve_seconds, 3),
      ])), h("div", {}, verdict && h("p", {}, verdict.message), lost && h("p", { class: "warning" }, prose(ADVICE)))),
  ];
}

// One run's curve, in its method's colour. `traces` keeps what has been fetched of each job.
async function curve({ job, values, state, result }, traces) {
  const trace = traces[job] ??= { gap: [], relative_residual: [], isWhole: false };
  if (!trace.isWhole && state !== "queued" && state !== "deleted") {
    const more = await get(`/jobs/${job}/trace?after=${trace.gap.at(-1)?.[0] ?? 0}`);
    for (const column of ["gap", "relative_residual"]) trace[column] = trace[column].concat(more.iteration.map((step, i) => [step, more[column][i]]));
    trace.isWhole = !isOpen({ state });
  }
  const ending = !result || result.status === "converged" ? "" : ` (${words(result.status)})`;
  return { ...trace, name: cells(values).join(", ") + ending, colour: METHOD_COLOURS[values["solver.method"]] };
}

// Without a gap, as for a plug-in's problem, the residual shows how a run converged.
async function methodsCard({ runs }, traces, width) {
  const curves = await Promise.all(runs.map((run) => curve(run, traces)));
  const column = curves.some(({ gap }) => gap.some(([, value]) => value != null)) ? "gap" : "relative_residual";
  const series = curves.map((one) => ({ ...one, points: one[column] }));
  const drawn = chart(series, { width, xLabel: "step", logX: true, logY: true, height: 320, label: "The runs compared" });
  return drawn && card(`The ${words(column)} of each method`, drawn);
}

async function plotCard(path, { path: folds }) {
  const caption = folds.length ? "Cross-validation" : "The runs compared";
  return card(null, h("div", { class: "scroll wide", tabindex: 0 }, await figure(`${path}/plot.svg`, caption)));
}

// Such a study is drawn here while it runs, to suit the screen. Any other has the server's plot.
const isOfMethods = ({ runs, path }) => !path.length && Object.keys(runs[0].values).join() === "solver.method";

function files(path) {
  const errors = errorLine();
  const save = (file) => action(file, errors, async () => (await download(`${path}/${file}`))());
  return card(null, h("div", { class: "row" }, h("span", { class: "soft" }, "Download"), ["runs.csv", "trace.csv", "plot.png"].map(save)), errors);
}

export async function studyView(view, path) {
  const plot = h("div", { class: "stack" });
  const runs = h("div", { class: "stack" });
  const traces = {};
  // The table comes first, so that the chart does not move it as it appears.
  const study = await follow(view, path, [runs, plot, files(path)], async (reading) => {
    patch(runs, comparison(reading));
    if (isOfMethods(reading)) show(plot, await methodsCard(reading, traces, runs.querySelector("h2").clientWidth));
  });
  if (study && view.isConnected && !isOfMethods(study)) show(plot, await plotCard(path, study));
}
