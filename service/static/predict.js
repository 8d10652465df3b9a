// Apply a fitted model: to a file, or to one row that is typed.

import { download, hintsSchema, post, remove, upload } from "./api.js";
import { action, card, errorLine, h, prose, show, table } from "./dom.js";
import { fields, form, given, section, submitButton } from "./fields.js";
import { dropZone } from "./files.js";
import { number, percent } from "./numbers.js";
import { rowForm } from "./row.js";

const MOST_ROWS = 100;

// The probability of a row's predicted class. The server gives one for each class or, if there are
// two classes, only that of the second.
function probabilityOf(predicted, probability, classes) {
  if (Array.isArray(probability)) return Math.max(...probability);
  return predicted === classes[1] ? probability : 1 - probability;
}

function predictions({ predictions: values, probabilities, rows, rmse, accuracy, warnings }, { classes, target_names: targets }) {
  const cells = (value) => (classes ? [String(value)] : [value].flat());
  const headings = Array.isArray(values[0]) ? values[0].map((_, j) => targets?.[j] ?? `target ${j}`) : ["prediction"];
  const line = (value, i) => [(rows?.[i] ?? i) + 1, ...cells(value), ...(probabilities ? [number(probabilityOf(value, probabilities[i], classes), 3)] : [])];
  return [
    rmse != null && h("p", {}, `Against the file's own targets, the RMSE is ${number(rmse, 4)}.`),
    accuracy != null && h("p", {}, `Against the file's own targets, the accuracy is ${percent(accuracy)}.`),
    rows && h("p", { class: "warning" }, "Rows with an empty or unreadable feature have no prediction."),
    warnings.map((warning) => h("p", { class: "soft" }, prose(warning))),
    values.length > MOST_ROWS && h("p", { class: "soft" }, `The first ${MOST_ROWS} of ${values.length}:`),
    table(["row", ...headings, ...(probabilities ? ["its probability"] : [])], values.slice(0, MOST_ROWS).map(line)),
  ];
}

export async function predictCard(path, result) {
  if (!("intercept" in result.solution)) return null;
  const errors = errorLine();
  const output = h("div", { class: "predictions", role: "status" });
  const row = rowForm(result);
  let hints = {};
  let file = null;
  let latest = null;

  // Takes away what is shown, and any prediction that is still on its way.
  function forget() {
    latest = null;
    show(output);
    show(errors);
  }

  async function predicted(data, heading) {
    const reply = await post(`${path}/predict`, { data });
    // Fetched now, as an uploaded file is deleted as soon as this returns.
    const save = await download(`${path}/predict.csv`, { data }, "predictions.csv");
    return [h("h3", {}, heading), predictions(reply, result), h("p", {}, action("Download predictions.csv", errors, save))];
  }

  async function showWhenReady(work) {
    forget();
    latest = work;
    show(output, h("p", { class: "soft" }, "Predicting…"));
    const [shown, failure] = await work.then((found) => [found], (error) => [null, prose(error.message)]);
    if (latest !== work) return;
    show(output, shown);
    show(errors, failure);
    (shown ? output : errors).scrollIntoView({ block: "nearest" });
  }

  async function fromFile() {
    const { id, name } = await upload(file, given(hints));
    return predicted({ dataset: id, drop_missing: true }, `For ${name}`).finally(() => remove(`/datasets/${id}`));
  }

  const schema = await hintsSchema();
  const options = h("div", { onchange: () => file && showWhenReady(fromFile()) });
  const drawHints = () => show(options, section("How to read it", fields(schema, hints, { keep: (name) => name !== "name" })));
  function choose(chosen) {
    if (file && chosen.name !== file.name) {
      hints = {}; // Those of another file would misread this one.
      drawHints();
    }
    file = chosen;
    showWhenReady(fromFile());
  }
  drawHints();

  const typed = row && form(errors, () => showWhenReady(predicted(row.data(), "For the typed row")),
    row.note && h("p", { class: "soft" }, row.note), h("div", { class: "grid" }, row.controls), h("p", { class: "row" }, submitButton("Predict")));
  return card("Predict",
    dropZone("rows", "Drop a file of new rows here, or choose one", null, choose),
    options,
    typed && h("details", { oninput: forget }, h("summary", {}, "Or type one row"), typed),
    errors, output);
}
