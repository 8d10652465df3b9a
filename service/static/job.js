// One job: first its answer and what can be done with that, and then how it was solved.

import { answerCard } from "./answer.js";
import { get, post } from "./api.js";
import { conflictCard, relaxationsCard } from "./conflict.js";
import { convergenceCard } from "./convergence.js";
import { action, algorithm, card, errorLine, facts, h, plainly, prose, show } from "./dom.js";
import { adopt, isProgram } from "./draft.js";
import { follow } from "./follow.js";
import { leftOut, qualityLines } from "./model.js";
import { number, precise } from "./numbers.js";
import { predictCard } from "./predict.js";
import { searchCard } from "./search.js";
import { ADVICE, wanders } from "./study.js";

function solverFigures({ result, progress }) {
  const { objective, gap } = result ?? progress;
  return [
    facts({
      ...(objective != null && { Objective: precise(objective) }),
      ...(gap != null && { [result?.certificate === "optimality_conditions" ? "Optimality error" : "Certified gap"]: number(gap, 2) }),
      ...(result?.violation != null && { Violation: number(result.violation, 2) }),
      ...(result?.solved_by && { "Solved by": algorithm(result.solved_by) }),
      ...(progress.solves ? { Solves: `${progress.iteration} of ${progress.solves}` } : { Steps: number(progress.iteration) }),
      Seconds: number(result?.solve_seconds ?? progress.seconds, 3),
    }),
    result?.status === "converged" && h("p", { class: "soft" }, prose(result.message)),
  ];
}

// What must be known before the answer is read.
function outcome({ type, error, study, method }, result) {
  const isSolved = result?.status === "converged";
  return [
    error && h("p", { class: "error" }, `${error.title}. `, prose(plainly(error.detail))),
    result && !isSolved && h("p", { class: "warning lead" }, prose(result.message)),
    result && qualityLines(result),
    isSolved && isProgram({ type }) && result.objective != null && !result.statuses
      && h("p", { class: "lead" }, `The best objective is ${precise(result.objective)}.`),
    result?.warnings.filter((text) => !result.notes.includes(text)).map((text) => h("p", { class: "warning" }, prose(text))),
    result && wanders(method, result) && h("p", { class: "warning" }, prose(ADVICE)),
    study && h("p", {}, h("a", { href: `#/studies/${study}` }, "Part of a study")),
  ].flat().filter(Boolean);
}

const notesCard = ({ notes }) => notes.length > 0
  && card("What was assumed or left out", notes.map((text) => h("p", { class: "soft" }, prose(text))));

// The buttons for a job that has ended.
function nextSteps(path, job, errors) {
  const change = async () => {
    await adopt(job);
    location.hash = "#/";
  };
  const resume = async () => {
    location.hash = `#/jobs/${(await post(`${path}/rerun`)).id}`;
  };
  const wasStopped = job.state === "cancelled" || ["time_limit", "max_iterations"].includes(job.result?.status);
  return [wasStopped && action("Continue", errors, resume, { class: "primary" }), job.type && action("Change and run again", errors, change)];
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
  const found = h("div", { class: "stack" });
  const figures = h("div");
  const [convergence, update] = convergenceCard(path, figures);
  const job = await follow(view, path, [found, convergence], async (reading) => {
    show(figures, solverFigures(reading));
    await update(reading);
  }, nextSteps);
  if (!job || !view.isConnected) return;

  const result = job.result && await get(`${path}/result`);
  const told = outcome(job, result);
  const asked = h("div");
  const top = told.length > 0 && card(null, told, asked);
  if (!result) {
    show(found, top);
    return;
  }
  const width = convergence.querySelector(".heading").clientWidth;
  await update(job, result);
  const hasAnswer = result.objective != null || result.certificate === "residuals";
  if (hasAnswer && !result.statuses && !result.relaxations) convergence.append(...compareButton(path));
  show(found, top, await conflictCard(path, result), relaxationsCard(result), await answerCard(path, job.type, result, width),
    await predictCard(path, result), notesCard(result), result.path && searchCard(result, width));
  if (result.encoding) show(asked, leftOut(await get(`${path}/request`)));
}
