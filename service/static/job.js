// One job: its figures, a live convergence chart and then its answer.

import { answerCard } from "./answer.js";
import { get } from "./api.js";
import { BREAK, chart } from "./chart.js";
import { card, facts, h, number, show } from "./dom.js";
import { follow } from "./follow.js";
import { searchCard } from "./search.js";

function summary({ result, progress, error, study }) {
  if (error) return h("p", { class: "error" }, `${error.title}: ${error.detail}`);
  const { objective, gap } = result ?? progress;
  const figures = {
    Objective: number(objective, 8),
    [result?.certificate === "optimality_conditions" ? "Optimality error" : "Certified gap"]: number(gap, 2),
    ...(progress.solves
      ? { Solves: `${progress.iteration} of ${progress.solves}` }
      : { Iterations: number(result?.iterations ?? progress.iteration) }),
    ...(result?.polish_steps != null && { "Polishing steps": number(result.polish_steps) }),
    ...(result?.violation != null && { Violation: number(result.violation, 2) }),
    Seconds: number(result?.solve_seconds ?? progress.seconds, 3),
  };
  return [
    facts(figures),
    result && h("p", { class: "soft" }, result.message),
    result?.warnings.map((warning) => h("p", { class: "warning" }, warning)),
    study && h("a", { href: `#/studies/${study}` }, "Part of a study"),
  ];
}

export async function jobView(view, path) {
  const [top, plot, answer] = [card(), h("div"), h("div", { class: "stack" })];
  const [primal, dual, gap, polishing] = ["primal residual", "dual residual", "gap", "polishing"].map((name) => ({ name, points: [] }));
  polishing.dotted = true;
  const search = h("div");
  let last = 0;
  const job = await follow(view, path, [top, search, card("Convergence", plot), answer], async (reading) => {
    const trace = await get(`${path}/trace?after=${last}`);
    last = trace.iteration.at(-1) ?? last;
    trace.iteration.forEach((k, i) => {
      primal.points.push([k, trace.primal_residual[i]]);
      dual.points.push([k, trace.dual_residual[i]]);
      const [before, after] = [trace.unpolished_gap[i], trace.gap[i]];
      if (before != null && after != null) { // the drop is polishing's work, not ADMM's
        gap.points.push([k, before], BREAK);
        polishing.points.push([k, before], [k, after], BREAK);
        polishing.name = `polishing, ${trace.polish_steps[i]} steps`;
      }
      gap.points.push([k, after]);
    });
    const series = [primal, dual, gap, ...(polishing.points.length ? [polishing] : [])];
    show(top, summary(reading));
    show(plot, chart(series, { width: plot.clientWidth, xLabel: "iteration", logarithmic: true }));
  });
  if (!job?.result) return;
  const result = await get(`${path}/result`);
  show(search, searchCard(result, plot.clientWidth));
  show(answer, await answerCard(path, result, plot.clientWidth));
}
