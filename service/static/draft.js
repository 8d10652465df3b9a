// The form's one piece of state. It outlives each view, and a reload of the tab.

import { get, remove } from "./api.js";

const blank = () => ({
  dataset: null, // The upload's id, kind and name.
  isUnused: false, // Whether it was uploaded here, and no job has used it yet.
  file: null, // The one that was chosen last, which may have been refused. A reload loses it.
  fileName: null,
  hints: {}, // How that file is to be read.
  name: "",
  type: null, // The problem, if it was chosen by hand.
  input: {}, // What goes beside the upload's id, such as the target.
  settings: {}, // The problem's other fields, by family. A null asks for the server's default.
  cv: {},
  solver: {},
  earlier: null, // The job to run again, if it cannot be stated anew from an upload.
  open: {}, // Which of the form's sections are open.
});

const saved = JSON.parse(sessionStorage.getItem("aradmm-draft"));
export const draft = { ...blank(), ...saved?.draft, file: null };
const readings = saved?.readings ?? {}; // For each upload that this tab made, its file's name and hints.
addEventListener("pagehide", () => sessionStorage.setItem("aradmm-draft", JSON.stringify({ draft, readings })));

export const clearDraft = () => Object.assign(draft, blank());

// The field that takes the file: a problem's first after `type`.
export const inputField = (problem) => Object.keys(problem.schema.properties)[1];

// A plug-in's fields may have the names of a model's, and mean something else.
export const isModel = (problem) => "CrossValidation" in (problem.schema.$defs ?? {});

export const isProgram = ({ type }) => ["quadratic_program", "composite"].includes(type);

// The models share their settings, as a field such as `l1` means the same in each.
export const settingsOf = (problem) => (draft.settings[isModel(problem) ? "model" : problem.type] ??= {});

// These defaults leave nothing to type: cross-validation chooses the main weight, and missing values are imputed.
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

// The file and the hints that the draft's upload was read from.
export const reading = () => readings[draft.dataset?.id] ?? { fileName: draft.dataset?.name ?? null, hints: {} };

// Makes an upload the draft's. `readFrom` is given if it has just been made.
// An earlier reading of the same file is deleted, unless a job has used it.
export function useUpload({ id, kind, name }, readFrom = null) {
  if (id === draft.dataset?.id) return;
  const isReadAgain = readFrom?.fileName === reading().fileName;
  if (isReadAgain && draft.isUnused) remove(`/datasets/${draft.dataset.id}`).catch(() => null);
  const keepsType = draft.dataset ? draft.dataset.kind === kind : draft.earlier?.lostUpload;
  if (!keepsType) draft.type = null;
  Object.assign(draft, { dataset: { id, kind, name }, isUnused: Boolean(readFrom), earlier: null });
  if (readFrom) readings[id] = readFrom;
  else Object.assign(draft, { file: null }, structuredClone(reading()));
}

// The job was solved without the presets, so they must not come back unasked.
const inPlaceOf = (preset, values) => ({ ...Object.fromEntries(Object.keys(preset).map((name) => [name, null])), ...values });

// A position would mean another column in another file, so it becomes a name.
const nameOf = (column, columns) => (typeof column === "number" ? columns?.[column] ?? column : column);

function withNames(input, columns) {
  const named = (value) => (Array.isArray(value) ? value.map((column) => nameOf(column, columns)) : nameOf(value, columns));
  return Object.fromEntries(Object.entries(input).map(([role, value]) => [role, named(value)]));
}

function crossValidationOf(cv, problem, columns) {
  // Even an empty `cv` asks for folds, so the form must show them.
  if (!Object.keys(cv).length) return { folds: problem.schema.$defs.CrossValidation.properties.folds.default };
  return { ...cv, groups: nameOf(cv.groups, columns) };
}

// The name that a user gave the job. The page's own is made anew, as the target may change.
function ownName({ name }, upload) {
  const isThePages = upload && (name === upload.name || name?.startsWith(`${upload.name}: `));
  return isThePages ? "" : name ?? "";
}

// Fills the draft with a job's settings.
export async function adopt(job) {
  const [{ problems }, request] = await Promise.all([get("/problems"), get(`/jobs/${job.id}/request`)]);
  const problem = problems.find(({ type }) => type === job.type);
  if (!problem) throw new Error("This server has no such problem.");
  const { type, [inputField(problem)]: source, ...settings } = structuredClone(request.problem);
  const { warm_start: _, ...solver } = request.solver;
  const { dataset: uploadId, ...input } = source?.dataset ? source : {};
  const dataset = uploadId && await findDataset(uploadId);

  // If the draft holds the file of this very upload, new hints can still read it again.
  const holdsItsFile = uploadId && uploadId === draft.dataset?.id && reading().fileName === draft.fileName;
  const { file, open } = holdsItsFile ? draft : blank();
  clearDraft();

  // A new request could state neither a fold's held-out rows nor the fields that were omitted.
  const isFold = Boolean(job.result?.validation);
  if (dataset && !isFold && !request.omitted.length) useUpload(dataset);
  else draft.earlier = { ...request, id: job.id, solver, isFold, lostUpload: Boolean(uploadId && !dataset) };

  const preset = presets(problem);
  Object.assign(draft, {
    file,
    open,
    name: ownName(job, draft.dataset),
    type,
    input: inPlaceOf(preset.input, withNames(input, dataset?.columns)),
    solver: inPlaceOf(preset.solver, solver),
  });
  if (isModel(problem) && settings.cv) {
    draft.cv = crossValidationOf(settings.cv, problem, dataset?.columns);
    delete settings.cv;
  }
  Object.assign(settingsOf(problem), inPlaceOf(preset.settings, settings));
}
