// One job: its figures, how it converged, its answer and what can be done with that.

import { answerCard } from "./answer.js";
import { get, post } from "./api.js";
import { conflictCard, relaxationsCard } from "./conflict.js";
import { convergenceCard } from "./convergence.js";
import { action, algorithm, card, errorLine, facts, h, number, prose, show } from "./dom.js";
import { follow } from "./follow.js";
import { predictCard } from "./predict.js";
import { searchCard } from "./search.js";
import { ADVICE, wanders } from "./study.js";

const percent = (share) => `${number(100 * share, 3)}%`;

function quality({ rows, rmse, r2, accuracy, guessing }) {
  const where = rows === "held_out" ? "Held-out" : "Training";
  return accuracy != null
    ? { [`${where} accuracy`]: percent(accuracy), "Always guessing": percent(guessing) }
    : { [`${where} RMSE`]: number(rmse, 4), "R²": number(r2, 3) };
}

function summary({ result, progress, error, study, method }, full) {
  if (error) return h("p", { class: "error" }, `${error.title}: `, prose(error.detail));
  const { objective, gap } = result ?? progress;
  const figures = {
    ...(full?.quality && quality(full.quality)),
    ...(objective != null && { Objective: number(objective, 8) }),
    ...(gap != null && { [result?.certificate === "optimality_conditions" ? "Optimality error" : "Certified gap"]: number(gap, 2) }),
    ...(result?.violation != null && { Violation: number(result.violation, 2) }),
    ...(result?.solved_by && { "Solved by": algorithm(result.solved_by) }),
    ...(progress.solves ? { Solves: `${progress.iteration} of ${progress.solves}` } : { Steps: number(progress.iteration) }),
    Seconds: number(result?.solve_seconds ?? progress.seconds, 3),
  };
  const notes = result?.notes ?? [];
  return [
    facts(figures),
    result && h("p", { class: "soft" }, prose(result.message)),
    result?.warnings.filter((text) => !notes.includes(text)).map((text) => h("p", { class: "warning" }, prose(text))),
    result && wanders(method, result) && h("p", { class: "warning" }, prose(ADVICE)),
    notes.map((text) => h("p", { class: "soft" }, prose(text))),
    study && h("p", {}, h("a", { href: `#/studies/${study}` }, "Part of a study")),
  ];
}

function compareButton(path) {
  const errors = errorLine();
  const compare = async () => {
    location.hash = `#/studies/${(await post(`${path}/compare`)).id}`;
  };
  return [
    h("div", { class: "row" }, action("Compare the methods", errors, compare),
      h("small", {}, "Runs the paper's five kinds of ADMM, and ours, on this problem at these weights.")),
    errors,
  ];
}

export async function jobView(view, path) {
  const [top, found, [convergence, update]] = [card(), h("div", { class: "stack" }), convergenceCard(path)];
  const answer = h("div", { class: "stack" });
  const job = await follow(view, path, [top, found, convergence, answer], async (reading) => {
    show(top, summary(reading));
    await update(reading);
  });
  if (!job?.result || !view.isConnected) return;
  const [result, width] = [await get(`${path}/result`), convergence.querySelector(".heading").clientWidth];
  show(top, summary(job, result));
  await update(job, result);
  const hasAnswer = result.objective != null || result.certificate === "residuals";
  if (hasAnswer && !result.statuses && !result.relaxations) convergence.append(...compareButton(path));
  const cards = [await answerCard(path, result, width), predictCard(path, result)];
  // After a search or a conflict, what was found matters more than how the solves converged.
  if (result.path) show(found, searchCard(result, width), cards);
  else if (result.conflict || result.relaxations) show(found, conflictCard(path, result), relaxationsCard(result), cards);
  else show(answer, cards);
}
