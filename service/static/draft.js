// The form's one piece of state. It outlives each view, and a reload of the tab.

import { get } from "./api.js";

const blank = () => ({
  dataset: null, // The id of the upload.
  fileName: null,
  isUnused: false, // Whether it was uploaded here, and no job has used it yet.
  hints: {}, // How the file is to be read.
  name: "",
  type: null, // The problem, if it was chosen by hand.
  input: {}, // What goes beside the upload's id, such as the target.
  settings: {}, // The problem's other fields, by family. A null asks for the server's default.
  cv: {},
  solver: {},
  adopted: null, // The upload that `input` was stated for, if a job stated it.
  earlier: null, // The job to run again, if it has no upload to start from.
  open: {}, // Which of the form's sections are open.
});

export const draft = { ...blank(), ...JSON.parse(sessionStorage.getItem("aradmm-draft")) };
addEventListener("pagehide", () => sessionStorage.setItem("aradmm-draft", JSON.stringify(draft)));

export const clearDraft = () => Object.assign(draft, blank());

// The field that takes the file: a problem's first after `type`.
export const inputField = (problem) => Object.keys(problem.schema.properties)[1];

// A plug-in's fields may have the names of a model's, and mean something else.
export const isModel = (problem) => "CrossValidation" in (problem.schema.$defs ?? {});

// The models share their settings, as a field such as `l1` means the same in each.
export const settingsOf = (problem) => (draft.settings[isModel(problem) ? "model" : problem.type] ??= {});

// What leaves nothing to type: the main weight by cross-validation, and any gaps filled.
export function presets(problem) {
  if (problem.type === "tv_restoration") return { settings: { psf: { gaussian: 1.5 } }, input: {}, solver: { tol: 1e-4 } };
  if (!isModel(problem)) return { settings: {}, input: {}, solver: {} };
  const weight = ["l1", "nuclear", "C"].find((name) => name in problem.schema.properties);
  return {
    settings: { ...(weight && { [weight]: "auto" }), standardize: true, delta: "auto" },
    input: { impute: true, dates: true },
    solver: {},
  };
}

// The upload's description, or null if it has been deleted.
export const findDataset = (id) => get(`/datasets/${id}`).catch((error) => {
  if (error.status !== 404) throw error;
  return null;
});

// The job was solved without the presets, so they must not come back unasked.
const inPlaceOf = (preset, values) => ({ ...Object.fromEntries(Object.keys(preset).map((name) => [name, null])), ...values });

// Fills the draft with a job's settings.
export async function adopt(job) {
  const [{ problems }, request] = await Promise.all([get("/problems"), get(`/jobs/${job.id}/request`)]);
  const problem = problems.find(({ type }) => type === job.type);
  if (!problem) throw new Error("This server has no such problem.");
  const { type, cv, [inputField(problem)]: source, ...settings } = request.problem;
  const { warm_start: _, ...solver } = request.solver;
  const { dataset: id, ...input } = source?.dataset ? source : {};
  const dataset = id && !request.omitted.length ? await findDataset(id) : null;
  const preset = presets(problem);

  const sameFile = dataset && dataset.id === draft.dataset && { hints: draft.hints, open: draft.open };
  Object.assign(draft, blank(), sameFile, {
    dataset: dataset?.id ?? null,
    fileName: dataset?.name ?? null,
    name: dataset && job.name?.startsWith(dataset.name) ? "" : job.name ?? "",
    type,
    input: inPlaceOf(preset.input, input),
    solver: inPlaceOf(preset.solver, solver),
    adopted: dataset?.id ?? null,
    earlier: dataset ? null : { id: job.id, problem: request.problem, solver },
  });
  if (isModel(problem)) {
    draft.cv = { ...cv };
    if (cv && !Object.keys(cv).length) draft.cv.folds = problem.schema.$defs.CrossValidation.properties.folds.default;
  } else if (cv !== undefined) {
    settings.cv = cv; // It is a plug-in's own field.
  }
  Object.assign(settingsOf(problem), inPlaceOf(preset.settings, structuredClone(settings)));
}
