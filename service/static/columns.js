// The part of a model's form that says what each column of a table is for.

import { draft } from "./draft.js";
import { labelled, optionsOf, select } from "./fields.js";

const LISTS = ["target", "exclude", "features"];
const SINGLES = ["weight", "offset", "exposure"];

// The name of a column that a job gave by its position, or in another case. Null if there is none.
function resolved(column, columns) {
  if (typeof column === "number") return columns[column] ?? null;
  const folded = (name) => name.trim().toLowerCase();
  return columns.includes(column) ? column : columns.find((name) => folded(name) === folded(column)) ?? null;
}

export const isLacked = (column, columns) => ["string", "number"].includes(typeof column) && resolved(column, columns) == null;

const stated = (role) => [draft.input[role] ?? []].flat();

// The draft keeps a column that this file lacks, as another way to read the file may bring it back.
const chosen = (role, columns) => stated(role).map((column) => resolved(column, columns)).filter((name) => name != null);

export const lackedColumns = (columns) =>
  [...[...LISTS, ...SINGLES].flatMap(stated), draft.cv.groups].filter((column) => isLacked(column, columns));

export const firstTarget = (columns) => chosen("target", columns)[0] ?? columns.at(-1);

export const needsSeveralTargets = (problem) => Array.isArray(problem.example.data?.y?.[0]);

const takesSeveralTargets = (problem) => needsSeveralTargets(problem) || problem.type === "elastic_net";

const singlesOf = (problem) => SINGLES.filter((role) => role === "weight" || "offset" in problem.schema.properties);

// The fields of `data` that name columns.
export function columnRoles(problem, columns) {
  const further = takesSeveralTargets(problem) ? chosen("target", columns) : [];
  const target = [...new Set([firstTarget(columns), ...further])];
  const others = (role) => chosen(role, columns).filter((name) => !target.includes(name));
  if (stated("features").length && !others("features").length) throw new Error("Choose a feature that is not a target.");
  return {
    target,
    exclude: others("exclude"),
    features: others("features").length ? others("features") : null,
    ...Object.fromEntries(SINGLES.map((role) => [role, singlesOf(problem).includes(role) ? chosen(role, columns)[0] : null])),
  };
}

function several(name, columns, picked, store) {
  const oninput = ({ target }) => store([...target.selectedOptions].map((option) => option.value));
  return select(name, optionsOf(columns), picked, { multiple: true, size: Math.min(columns.length, 7), oninput });
}

export function oneOrNone(name, columns, values) {
  const isGiven = values[name] != null && typeof values[name] === "object";
  const picked = values[name] == null || isGiven ? [] : [resolved(values[name], columns)];
  const oninput = ({ target }) => { values[name] = target.value || null; };
  return select(name, [["", isGiven ? "as before" : "none"], ...optionsOf(columns)], picked, { oninput });
}

// For a file of arrays, in which the target need not have a usual name.
export function arrayTargetField(names, changed) {
  const onchange = ({ target }) => {
    draft.input.target = target.value || null;
    changed();
  };
  const picked = stated("target").filter((name) => typeof name === "number" || names.includes(name));
  const others = picked.length > 1 || typeof picked[0] === "number" ? [["", "as before"]] : [["", "by its usual name"]];
  return labelled("target to predict", select("target", [...others, ...optionsOf(names)], picked.length === 1 ? picked : [], { onchange }));
}

export function targetField(columns, changed) {
  const onchange = ({ target }) => {
    draft.input.target = [target.value, ...stated("target").slice(1).filter((name) => name !== target.value)];
    changed();
  };
  return labelled("target to predict", select("target", optionsOf(columns), [firstTarget(columns)], { onchange }));
}

export function furtherTargetsField(problem, columns) {
  const first = firstTarget(columns);
  const store = (names) => { draft.input.target = [first, ...names]; };
  return takesSeveralTargets(problem)
    && labelled("further targets", several("further_targets", columns.filter((name) => name !== first), chosen("target", columns), store),
      "To be predicted together with the first.");
}

export function roleFields(problem, columns) {
  const described = problem.schema.$defs.StoredData.properties;
  const list = (role) => several(role, columns, chosen(role, columns), (names) => { draft.input[role] = names; });
  return [
    ...["exclude", "features"].map((role) => labelled(role, list(role), `${described[role].description} Ctrl or ⌘ picks several, or unpicks one.`)),
    ...singlesOf(problem).map((role) => labelled(`${role} column`, oneOrNone(role, columns, draft.input), described[role].description)),
  ];
}
