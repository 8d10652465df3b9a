// One study: its runs side by side, and their plot.

import { figure, get } from "./api.js";
import { COLOURS, chart } from "./chart.js";
import { badge, card, h, number, prose, show, table } from "./dom.js";
import { follow } from "./follow.js";

const cells = (values) => Object.values(values).map((value) => (typeof value === "object" ? JSON.stringify(value) : number(value) + ""));

export const ADVICE = "The paper's methods take the data as it is, and can wander when its columns have unlike scales. "
  + "Try `standardize` on a model, `precondition` among the solver settings, or the method `aradmm_plus`, which rescales by itself.";

// Whether one of the paper's five ended far from a certified answer.
export const wanders = (method, { status, gap }) => !["auto", "aradmm_plus", undefined].includes(method)
  && (["max_iterations", "time_limit", "diverged"].includes(status) || (status === "converged" && gap > 1e-3));

function comparison({ runs, path, best }) {
  const varied = Object.keys(runs[0].values).map((name) => name.split(".").pop());
  const folded = path.length > 0;
  const lost = runs.some(({ values, result }) => result && wanders(values["solver.method"], result));
  return [
    best && card("Best",
      h("p", {}, `${cells(best.values).map((value, i) => `${varied[i]} = ${value}`).join(", ")}, with a validation ${best.metric} of ${number(best.score)}. `,
        h("a", { href: `#/jobs/${best.job}` }, "See the model, refitted on all rows"))),
    card("Runs", lost && h("p", { class: "warning" }, prose(ADVICE)), table(
      [...varied, ...(folded ? ["fold"] : []), "status", "steps", "objective", "gap", "seconds"],
      runs.map((run) => [
        ...cells(run.values).map((text) => h("a", { href: `#/jobs/${run.job}` }, text)),
        ...(folded ? [run.fold] : []),
        badge(run),
        run.result && run.result.iterations + (run.result.polish_steps ?? 0),
        number(run.result?.objective, 8),
        number(run.result?.gap, 2),
        number(run.result?.solve_seconds, 3),
      ]))),
  ];
}

// A few methods are drawn here, to suit the screen. Any other study has the server's plot.
async function picture(path, { runs, path: folds }, width) {
  if (folds.length || runs.length > COLOURS.length || !("solver.method" in runs[0].values)) {
    const caption = folds.length ? "Cross-validation" : "The runs compared";
    return card(null, h("div", { class: "scroll wide", tabindex: 0 }, await figure(`${path}/plot.svg`, caption)));
  }
  const series = await Promise.all(runs.filter(({ result }) => result).map(async ({ job, values }) => {
    const { iteration, gap } = await get(`/jobs/${job}/trace`);
    return { name: cells(values).join(", "), points: iteration.map((step, i) => [step, gap[i]]) };
  }));
  const drawn = chart(series, { width, xLabel: "step", logX: true, logY: true, height: 320, label: "The runs compared" });
  return drawn && card("The gap of each method", drawn);
}

export async function studyView(view, path) {
  const [plot, runs] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
  const study = await follow(view, path, [plot, runs], (reading) => show(runs, comparison(reading)));
  if (study && view.isConnected) show(plot, await picture(path, study, runs.querySelector("h2").clientWidth));
}
