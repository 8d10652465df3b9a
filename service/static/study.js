// One study: its runs side by side, and their plot.

import { figure } from "./api.js";
import { badge, card, h, number, show, table } from "./dom.js";
import { follow } from "./follow.js";

const cells = (values) => Object.values(values).map((value) => (typeof value === "object" ? JSON.stringify(value) : number(value) + ""));

function comparison({ runs, path, best }) {
  const varied = Object.keys(runs[0].values).map((name) => name.split(".").pop());
  const folded = path.length > 0;
  return [
    best && card("Best",
      h("p", {}, `${cells(best.values).map((value, i) => `${varied[i]} = ${value}`).join(", ")}, with a validation ${best.metric} of ${number(best.score)}. `,
        h("a", { href: `#/jobs/${best.job}` }, "See the model, refitted on all rows"))),
    card("Runs", table(
      [...varied, ...(folded ? ["fold"] : []), "status", "iterations", "polishing steps", "objective", "gap", "seconds"],
      runs.map((run) => [
        ...cells(run.values).map((text) => h("a", { href: `#/jobs/${run.job}` }, text)),
        ...(folded ? [run.fold] : []),
        badge(run),
        run.result?.iterations,
        run.result?.polish_steps,
        number(run.result?.objective, 8),
        number(run.result?.gap, 2),
        number(run.result?.solve_seconds, 3),
      ]))),
  ];
}

export async function studyView(view, path) {
  const [plot, runs] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
  const study = await follow(view, path, [plot, runs], (reading) => show(runs, comparison(reading)));
  if (study) show(plot, card(null, await figure(`${path}/plot.svg`, study.path.length ? "Cross-validation" : "The runs compared")));
}
