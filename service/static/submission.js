// The request that the draft stands for.

import { post } from "./api.js";
import { columnRoles, isLacked } from "./columns.js";
import { title } from "./dom.js";
import { draft, inputField, isModel, isProgram, presets, reading, settingsOf } from "./draft.js";
import { given, optionsOf } from "./fields.js";

export const columnsOf = (problem, dataset) => (dataset?.kind === "table" && isModel(problem) ? dataset.columns : []);

// What can be picked from the upload, as the values and texts of a menu. A table may be taken whole.
export function arraysOf(problem, dataset) {
  if (!dataset || isModel(problem) || inputField(problem) === "model") return [];
  const names = optionsOf(dataset.columns ?? Object.keys(dataset.arrays));
  return dataset.columns ? [["", "the whole table"], ...names] : names.length > 1 ? names : [];
}

// The fields that go with a program's file. The file holds all the others.
const BESIDE_A_FILE = ["relax_integers", "relax", "overrides", "batch"];

export function applies(name, problem, dataset) {
  const hasFile = isProgram(problem) && Boolean(dataset || draft.earlier.problem.model);
  const isTurned = name === "maximize" && (settingsOf(problem).maximize != null || dataset?.kind === "arrays");
  return name in problem.schema.properties && (!hasFile || BESIDE_A_FILE.includes(name) || isTurned);
}

function settings(problem, dataset) {
  const all = given({ ...presets(problem).settings, ...settingsOf(problem) });
  const own = Object.fromEntries(Object.entries(all).filter(([name]) => applies(name, problem, dataset)));
  const columns = columnsOf(problem, dataset);
  const cv = given({ ...draft.cv, ...(columns.length > 0 && isLacked(draft.cv.groups, columns) && { groups: null }) });
  return { ...own, ...(isModel(problem) && Object.keys(cv).length > 0 && { cv }) };
}

function source(problem, dataset) {
  const columns = columnsOf(problem, dataset);
  const arrays = arraysOf(problem, dataset).map(([name]) => name);
  const { array, ...data } = draft.input;
  if (columns.length) return given({ ...presets(problem).input, ...data, ...columnRoles(problem, columns) });
  if (!isModel(problem)) return given({ array: (arrays.includes(array) ? array : arrays[0]) || null });
  // The names of some table's columns mean nothing in a file of arrays.
  const isKnown = (value) => [value].flat().every((name) => typeof name !== "string" || name in dataset.arrays);
  return Object.fromEntries(Object.entries(given(data)).filter(([, value]) => isKnown(value)));
}

const differing = (before, now) =>
  Object.keys({ ...before, ...now }).filter((name) => JSON.stringify(before[name] ?? null) !== JSON.stringify(now[name] ?? null));

// A field that was cleared goes back to its default.
const changes = (before, now, schema) =>
  Object.fromEntries(differing(before, now).map((name) => [name, now[name] ?? schema.properties[name].default ?? null]));

function rerun(problem, solver, solverSchema) {
  const { id, problem: { type, [inputField(problem)]: data, ...before }, solver: solverBefore } = draft.earlier;
  return post(`/jobs/${id}/rerun`, {
    name: draft.name || title(problem.type),
    changes: changes(before, settings(problem, null), problem.schema),
    solver: { warm_start: null, ...changes(solverBefore, solver, solverSchema) },
  });
}

// Submits the draft, and returns the job.
export async function submit(problem, dataset, solverSchema) {
  const solver = given({ ...presets(problem).solver, ...draft.solver });
  if (!dataset) return rerun(problem, solver, solverSchema);
  if (draft.fileName === reading().fileName && differing(reading().hints, draft.hints).length) {
    throw new Error("The file has not been read as “How to read it” says. Mend that, or choose the file again.");
  }
  const data = source(problem, dataset);
  const targets = isModel(problem) ? [data.target ?? "y"].flat() : [];
  if (targets.length && !data.offset && !data.exposure && targets.every((name) => dataset.constants.includes(name))) {
    throw new Error(`The target “${targets[0]}” has one value in every row. Choose another.`);
  }
  const name = draft.name || [dataset.name, data.target?.join?.(", ")].filter(Boolean).join(": ").slice(0, 200);
  const stated = { type: problem.type, ...settings(problem, dataset), [inputField(problem)]: { dataset: dataset.id, ...data } };
  const job = await post("/jobs", { name, problem: stated, solver });
  draft.isUnused = false;
  return job;
}
