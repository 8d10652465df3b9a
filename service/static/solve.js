// The card that says what to solve, for an upload or for a job that is to run again.

import { MEASUREMENTS, blurFields } from "./blur.js";
import { arrayTargetField, firstTarget, furtherTargetsField, lackedColumns, needsSeveralTargets, oneOrNone, roleFields, targetField } from "./columns.js";
import { action, card, errorLine, h, purpose, show, words } from "./dom.js";
import { draft, inputField, isModel, presets, settingsOf } from "./draft.js";
import { fields, form, hasControl, labelled, section, select, submitButton, textInput } from "./fields.js";
import { fileField } from "./files.js";
import { applies, arraysOf, columnsOf, submit } from "./submission.js";

function suitedType({ kind, arrays, columns, labels }) {
  const fixed = { image: "tv_denoising", program: "quadratic_program", cones: "composite" }[kind];
  if (fixed) return fixed;
  const has = (...names) => names.some((name) => name in arrays);
  if (kind === "arrays" && has("q", "c", "f", "P", "Q", "H") && !has("X", "data", "features")) return "quadratic_program";
  const targets = kind === "table" ? [firstTarget(columns)] : [draft.input.target ?? ["y", "target", "labels", "label"]].flat();
  return targets.some((name) => labels.includes(name)) ? "logistic_regression" : "elastic_net";
}

function modelSettings(problem, dataset) {
  const settings = settingsOf(problem);
  const { properties } = problem.schema;
  const elsewhere = ["type", inputField(problem), ...(problem.type === "tv_restoration" ? MEASUREMENTS : [])];
  const keep = (name) => !elsewhere.includes(name) && applies(name, problem, dataset);
  const arrays = arraysOf(problem, dataset);
  const pickArray = ({ target }) => { draft.input.array = target.value; };
  return [
    arrays.length > 0 && labelled(dataset.columns ? "column" : "array", select("array", arrays, [draft.input.array], { oninput: pickArray })),
    ...fields(problem.schema, settings, { preset: presets(problem).settings, keep }),
    problem.type.startsWith("tv_") && "mask" in properties
      && fileField("mask", "mask", Boolean(settings.mask), (mask) => { settings.mask = mask; }, { help: properties.mask.description }),
  ].filter(Boolean);
}

function sections(problem, dataset, solverSchema) {
  const columns = columnsOf(problem, dataset);
  const preset = presets(problem);
  const definitions = problem.schema.$defs;
  const keep = (name) => ["drop_missing", "impute", "dates"].includes(name);
  const rowsAndColumns = columns.length === 0 ? [] : [
    roleFields(problem, columns),
    !needsSeveralTargets(problem) && furtherTargetsField(problem, columns),
    fields(definitions.StoredData, draft.input, { preset: preset.input, keep }),
  ];
  const folds = !isModel(problem) ? [] : [
    fields(definitions.CrossValidation, draft.cv, { keep: (name) => name !== "groups" }),
    columns.length > 0 && labelled("groups", oneOrNone("groups", columns, draft.cv), "The rows that share this column's value stay in one fold."),
  ];
  return [
    section("Model settings", modelSettings(problem, dataset), draft.open, h("p", { class: "formula" }, `minimise ${problem.formula}`)),
    section("Columns and rows to leave out or to use", rowsAndColumns, draft.open),
    section("Cross-validation", folds, draft.open),
    section("Solver settings", fields(solverSchema, draft.solver, { preset: preset.solver }), draft.open),
  ];
}

// What an earlier job had that no control can show, each with a button that drops it.
function carriedOver(problem, dataset, errors, dropped) {
  const shown = problem.type.startsWith("tv_") ? [...MEASUREMENTS, "mask"] : [];
  const hidden = (values, { properties }) => Object.keys(values)
    .filter((name) => values[name] != null && name in properties && !hasControl(properties[name]))
    .map((name) => [name, values]);
  const entries = [
    ...hidden(settingsOf(problem), problem.schema).filter(([name]) => applies(name, problem, dataset) && !shown.includes(name)),
    ...(isModel(problem) ? hidden(draft.cv, problem.schema.$defs.CrossValidation) : []),
  ];
  const drop = (name, values) => {
    values[name] = null;
    dropped();
  };
  return entries.length > 0 && h("p", { class: "row" }, h("span", { class: "warning" }, "These fields are kept from the earlier job:"),
    entries.map(([name, values]) => action(`Drop ${words(name)}`, errors, () => drop(name, values))));
}

// Returns the card, and a function that draws it for an upload. Without one, it is for the draft's
// earlier job, whose data and type cannot change. The button stays in place, so no click is lost.
export function solveCard(problems, solverSchema) {
  const errors = errorLine();
  const above = h("div");
  const below = h("div");
  const current = () => problems.find(({ type }) => type === (draft.type ?? suitedType(dataset)));
  let dataset;

  // A redrawn control keeps the focus, so that the keyboard can go on from it.
  function redraw() {
    const focused = document.activeElement?.name;
    draw();
    [...above.querySelectorAll("select")].find(({ name }) => name === focused)?.focus();
  }

  function changeType({ target }) {
    const before = current();
    draft.type = target.value;
    if ([before, current()].every(({ type }) => type.startsWith("tv_"))) settingsOf(current()).mask = settingsOf(before).mask;
    redraw();
  }

  function draw() {
    const problem = current();
    const columns = columnsOf(problem, dataset);
    const lacked = columns.length ? lackedColumns(columns) : [];
    const options = problems.map(({ type }) => [type, purpose(type)]);
    const menu = select("problem", options, [problem.type], { onchange: changeType, disabled: !dataset });
    const views = dataset?.arrays.image?.shape[dataset.pages ? 2 : 1];
    const rename = (name) => { draft.name = name ?? ""; };
    show(errors);
    show(above,
      h("div", { class: "grid" },
        columns.length > 0 && targetField(columns, redraw),
        isModel(problem) && dataset?.kind === "arrays" && arrayTargetField(Object.keys(dataset.arrays), redraw),
        h("div", { class: "double" }, labelled("problem", menu, problem.description)),
        columns.length > 0 && needsSeveralTargets(problem) && furtherTargetsField(problem, columns),
        problem.type === "tv_restoration" && blurFields(problem.schema.properties, settingsOf(problem), presets(problem).settings, views),
        labelled("name of the job", textInput("job_name", draft.name, String, rename, { placeholder: "optional", maxlength: 200 }))),
      lacked.length > 0 && h("p", { class: "warning" }, `This file lacks columns that you had chosen: ${lacked.join(", ")}.`),
      carriedOver(problem, dataset, errors, draw));
    show(below, sections(problem, dataset, solverSchema));
  }

  function setDataset(chosen) {
    dataset = chosen;
    // A type that suits the target anyway goes on following it.
    if (dataset && draft.type === suitedType(dataset)) draft.type = null;
    draw();
  }

  async function send() {
    location.hash = `#/jobs/${(await submit(current(), dataset, solverSchema)).id}`;
  }
  return [card("What to solve", form(errors, send, above, h("p", { class: "row" }, submitButton("Solve")), errors, below)), setDataset];
}
