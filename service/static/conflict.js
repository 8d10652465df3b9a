// Why a program is infeasible, and the changes that mend it.

import { get, post } from "./api.js";
import { action, card, errorLine, h, table } from "./dom.js";
import { number } from "./numbers.js";

const MOST_ROWS = 200;

function label(kind, member) {
  const unnamed = member.term != null ? `row ${member.row} of term ${member.term}` : `${kind} ${member.index}`;
  const name = member.name ?? unnamed;
  return member.cone != null ? `${name}, cone ${member.cone}` : name;
}

function listed(header, rows) {
  return [
    table(header, rows.slice(0, MOST_ROWS)),
    rows.length > MOST_ROWS && h("p", { class: "soft" }, `These are the first ${MOST_ROWS} of ${rows.length}.`),
  ];
}

export async function conflictCard(path, { conflict }) {
  if (!conflict) return null;
  const withRows = new Set(conflict.rows.map((row) => row.term));
  const kinds = {
    row: conflict.rows,
    term: conflict.terms.filter((term) => !withRows.has(term.index)),
    variable: conflict.variables,
  };
  const rows = Object.entries(kinds).flatMap(([kind, members]) =>
    members.map((member) => [label(kind, member), kind, member.side]));
  // A job that was already free to move every constraint would only end in the same way again.
  const { problem } = await get(`${path}/request`);
  const mayBeRelaxed = problem.relax !== true;
  const errors = errorLine();
  const repair = async () => {
    location.hash = `#/jobs/${(await post(`${path}/rerun`, { changes: { relax: true } })).id}`;
  };
  return card("Constraints that cannot hold together",
    h("div", { class: "stack" },
      listed(["name", "kind", "bound"], rows),
      mayBeRelaxed && h("div", { class: "row" }, action("Find the least changes", errors, repair, { class: "primary" }),
        h("small", {}, "Moves the constraints by the least total that mends every conflict, and solves the program then.")),
      errors));
}

const CHANGES = { lower: "lower its lower bound", upper: "raise its upper bound" };

export function relaxationsCard({ relaxations }) {
  if (!relaxations?.length) return null;
  const largestFirst = relaxations.toSorted((a, b) => b.amount - a.amount);
  const rows = largestFirst.map((one) => [label(one.kind, one), CHANGES[one.side] ?? "loosen it", number(one.amount, 10)]);
  return card("The least changes that mend it",
    h("div", { class: "stack" },
      listed(["constraint", "change", "by"], rows),
      h("p", { class: "soft" }, "The answer below is the best one under these changes.")));
}
