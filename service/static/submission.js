// The request that the draft stands for.

import { post } from "./api.js";
import { columnRoles } from "./columns.js";
import { draft, inputField, isModel, presets, settingsOf } from "./draft.js";
import { given } from "./fields.js";

export const columnsOf = (problem, dataset) => (dataset?.kind === "table" && isModel(problem) ? dataset.columns : []);

// The names of the arrays or columns, if one of several must be picked.
export function arraysOf(problem, dataset) {
  const names = Object.keys(dataset?.arrays ?? {});
  return !isModel(problem) && inputField(problem) !== "model" && names.length > 1 ? names : [];
}

function settings(problem) {
  const all = given({ ...presets(problem).settings, ...settingsOf(problem) });
  const own = Object.fromEntries(Object.entries(all).filter(([name]) => name in problem.schema.properties));
  const cv = given(draft.cv);
  return { ...own, ...(isModel(problem) && Object.keys(cv).length > 0 && { cv }) };
}

function source(problem, dataset) {
  const [columns, arrays] = [columnsOf(problem, dataset), arraysOf(problem, dataset)];
  const { array, ...data } = draft.input;
  if (columns.length) return given({ ...presets(problem).input, ...data, ...columnRoles(problem, columns) });
  if (isModel(problem)) return dataset.id === draft.adopted ? given(data) : {};
  return arrays.length ? { array: arrays.includes(array) ? array : arrays[0] } : {};
}

// What differs from `before`. A field that was cleared goes back to its default.
function changes(before, now, schema) {
  const differs = (name) => JSON.stringify(before[name] ?? null) !== JSON.stringify(now[name] ?? null);
  const names = Object.keys({ ...before, ...now }).filter(differs);
  return Object.fromEntries(names.map((name) => [name, now[name] ?? schema.properties[name].default ?? null]));
}

function rerun(problem, solver, solverSchema) {
  const { id, problem: { type, [inputField(problem)]: data, ...before }, solver: solverBefore } = draft.earlier;
  return post(`/jobs/${id}/rerun`, {
    name: draft.name || null,
    changes: changes(before, settings(problem), problem.schema),
    solver: { ...changes(solverBefore, solver, solverSchema), warm_start: null },
  });
}

// Submits the draft, and returns the job.
export async function submit(problem, dataset, solverSchema) {
  const solver = given({ ...presets(problem).solver, ...draft.solver });
  if (!dataset) return rerun(problem, solver, solverSchema);
  const data = source(problem, dataset);
  const targets = isModel(problem) ? [data.target ?? "y"].flat() : [];
  if (targets.length && !data.offset && !data.exposure && targets.every((name) => dataset.constants.includes(name))) {
    throw new Error(`The target “${targets[0]}” has one value in every row. Choose another.`);
  }
  const name = draft.name || [dataset.name, data.target?.join?.(", ")].filter(Boolean).join(": ").slice(0, 200);
  const stated = { type: problem.type, ...settings(problem), [inputField(problem)]: { dataset: dataset.id, ...data } };
  const job = await post("/jobs", { name, problem: stated, solver });
  draft.isUnused = false;
  return job;
}
