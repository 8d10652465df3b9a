// A program's variables and constraints by name, in tables that can be searched.

import { get } from "./api.js";
import { errorLine, h, prose, show, table, words } from "./dom.js";
import { select } from "./fields.js";
import { precise } from "./numbers.js";

const MOST_LINES = 200;

// A slack is shown as zero if it is beyond the digits that are shown of its row's value.
const isRounding = (slack, value) => slack != null && Math.abs(slack) < Math.min(1e-9 * Math.abs(value), 0.005);

function cells(line, columns) {
  const value = line[columns.indexOf("value")];
  return line.map((cell, i) => (i === 0 ? String(cell) : precise(columns[i] === "slack" && isRounding(cell, value) ? 0 : cell)));
}

function counted({ lines, matches, total }, noun) {
  const found = matches === total ? `${total} ${noun}` : `${matches} of the ${total} ${noun}`;
  if (lines.length < matches) return `These are the first ${lines.length} of ${found}. Search for the others, or download them all.`;
  return matches < total && `The search finds ${found}.`;
}

async function searchable(path, noun, orders) {
  const search = h("input", { type: "search", name: noun, placeholder: "Search by name", "aria-label": `Search the ${noun}`, oninput: draw });
  const options = [["", "in the file's order"], ...orders.map((name) => [name, `largest ${words(name)} first`])];
  const order = select(`order_of_${noun}`, options, [], { "aria-label": `Order of the ${noun}`, oninput: draw });
  const shown = h("div");
  const errors = errorLine();
  const query = () => new URLSearchParams({ search: search.value, limit: MOST_LINES, ...(order.value && { largest: order.value }) }).toString();
  const load = async (asked) => {
    const found = await get(`${path}?${asked}`);
    if (asked !== query()) return; // A later search is on its way.
    show(errors);
    show(shown, table(found.columns.map(words), found.lines.map((line) => cells(line, found.columns))), h("p", { class: "soft" }, counted(found, noun)));
  };
  function draw() {
    load(query()).catch((error) => {
      show(shown);
      show(errors, prose(error.message));
    });
  }
  await load(query());
  return h("div", {}, h("div", { class: "row filters" }, search, order), shown, errors);
}

// Null if the job has no such tables, as when an early release solved it.
export async function programTables(path) {
  try {
    const [variables, constraints] = await Promise.all([
      searchable(`${path}/result/variables`, "variables", ["value", "reduced_cost"]),
      searchable(`${path}/result/rows`, "constraints", ["price"]),
    ]);
    return [
      h("div", {}, h("h3", {}, "Variables"), h("p", { class: "soft" }, "A reduced cost is the price of the variable's own bound."), variables),
      h("div", {}, h("h3", {}, "Constraints"),
        h("p", { class: "soft" }, "The slack is the distance to the nearer bound. The price is the change in the objective for each unit that the binding bound rises."),
        constraints),
    ];
  } catch (error) {
    if (error.status !== 409) throw error;
    return null;
  }
}
