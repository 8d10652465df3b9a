// One job: its figures, a live convergence chart and then its answer.

import { answerCard } from "./answer.js";
import { get } from "./api.js";
import { chart } from "./chart.js";
import { card, h, number, show, words } from "./dom.js";
import { follow } from "./follow.js";

function summary({ result, progress, error, study }) {
  if (error) return h("p", { class: "error" }, `${error.title}: ${error.detail}`);
  const { objective, gap } = result ?? progress;
  const facts = {
    Objective: number(objective, 8),
    [result?.certificate === "optimality_conditions" ? "Optimality error" : "Certified gap"]: number(gap, 2),
    Iterations: number(result?.iterations ?? progress.iteration),
    Seconds: number(result?.solve_seconds ?? progress.seconds, 3),
  };
  return [
    h("dl", { class: "facts" }, Object.entries(facts).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)))),
    result && h("p", { class: "soft" }, result.message),
    result?.warnings.map((warning) => h("p", { class: "warning" }, warning)),
    study && h("a", { href: `#/studies/${study}` }, "Part of a study"),
  ];
}

export async function jobView(view, path) {
  const [facts, plot, answer] = [card(), h("div"), h("div", { class: "stack" })];
  const series = ["primal_residual", "dual_residual", "gap"].map((column) => ({ column, name: words(column), points: [] }));
  let last = 0;
  const job = await follow(view, path, [facts, card("Convergence", plot), answer], async (reading) => {
    const trace = await get(`${path}/trace?after=${last}`);
    last = trace.iteration.at(-1) ?? last;
    for (const { column, points } of series) trace.iteration.forEach((k, i) => points.push([k, trace[column][i]]));
    show(facts, summary(reading));
    show(plot, chart(series, { width: plot.clientWidth, xLabel: "iteration", logarithmic: true }));
  });
  if (job?.result) show(answer, await answerCard(path, await get(`${path}/result`), plot.clientWidth));
}
