// The card that says what to solve, for an upload or for a job that is to run again.

import { MEASUREMENTS, blurFields } from "./blur.js";
import { firstTarget, furtherTargetsField, lackedColumns, needsSeveralTargets, oneOrNone, roleFields, targetField } from "./columns.js";
import { card, errorLine, h, purpose, show } from "./dom.js";
import { draft, inputField, isModel, presets, settingsOf } from "./draft.js";
import { fields, fileField, form, labelled, section, select, submitButton, textInput } from "./fields.js";
import { arraysOf, columnsOf, submit } from "./submission.js";

function suitedType({ kind, arrays, columns, labels }) {
  const fixed = { image: "tv_denoising", program: "quadratic_program", cones: "composite" }[kind];
  if (fixed) return fixed;
  const has = (...names) => names.some((name) => name in arrays);
  if (kind === "arrays" && has("q", "c", "f", "P", "Q", "H") && !has("X", "data", "features")) return "quadratic_program";
  const targets = kind === "table" ? [firstTarget(columns)] : ["y", "target", "labels", "label"];
  return targets.some((name) => labels.includes(name)) ? "logistic_regression" : "elastic_net";
}

function modelSettings(problem, dataset) {
  const [settings, { properties }] = [settingsOf(problem), problem.schema];
  const elsewhere = ["type", inputField(problem), ...(problem.type === "tv_restoration" ? MEASUREMENTS : [])];
  const arrays = arraysOf(problem, dataset);
  const pickArray = ({ target }) => { draft.input.array = target.value; };
  return [
    arrays.length > 0 && labelled("array", select("array", arrays.map((name) => [name, name]), [draft.input.array], { oninput: pickArray })),
    ...fields(problem.schema, settings, { preset: presets(problem).settings, keep: (name) => !elsewhere.includes(name) }),
    problem.type.startsWith("tv_") && "mask" in properties
      && fileField("mask", "mask", Boolean(settings.mask), (mask) => { settings.mask = mask; }, { help: properties.mask.description }),
  ].filter(Boolean);
}

function sections(problem, dataset, solverSchema) {
  const [columns, preset, definitions] = [columnsOf(problem, dataset), presets(problem), problem.schema.$defs];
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

// Without a dataset, it is for the draft's earlier job, whose data and type cannot change.
export function solveCard(dataset, problems, solverSchema) {
  const [errors, body] = [errorLine(), h("div")];
  // A type that suits the target anyway goes on following it.
  if (dataset && draft.type === suitedType(dataset)) draft.type = null;
  const current = () => problems.find(({ type }) => type === (draft.type ?? suitedType(dataset)));

  // A redrawn control keeps the focus, so that the keyboard can go on from it.
  function redraw() {
    const focused = document.activeElement?.name;
    draw();
    if (focused) element.elements[focused]?.focus();
  }

  function draw() {
    const problem = current();
    const columns = columnsOf(problem, dataset);
    const lacked = columns.length ? lackedColumns(columns) : [];
    const onchange = ({ target }) => {
      draft.type = target.value;
      redraw();
    };
    const menu = select("problem", problems.map(({ type }) => [type, purpose(type)]), [problem.type], { onchange, disabled: !dataset });
    const views = dataset?.arrays.image?.shape[dataset.pages ? 2 : 1];
    show(errors);
    show(body,
      h("div", { class: "grid" },
        columns.length > 0 && targetField(columns, redraw),
        h("div", { class: "double" }, labelled("problem", menu, problem.description)),
        columns.length > 0 && needsSeveralTargets(problem) && furtherTargetsField(problem, columns),
        problem.type === "tv_restoration" && blurFields(problem.schema.properties, settingsOf(problem), presets(problem).settings, views),
        labelled("name of the job", textInput("job_name", draft.name, String, (name) => { draft.name = name ?? ""; }, { placeholder: "optional", maxlength: 200 }))),
      lacked.length > 0 && h("p", { class: "warning" }, `This file lacks columns that you had chosen: ${lacked.join(", ")}.`),
      h("p", { class: "row" }, submitButton("Solve")),
      errors,
      sections(problem, dataset, solverSchema));
  }

  const element = form(errors, async () => {
    location.hash = `#/jobs/${(await submit(current(), dataset, solverSchema)).id}`;
  }, body);
  draw();
  return card("What to solve", element);
}
