// Apply a fitted model: to a file, or to one row that is typed.

import { download, post, remove, upload } from "./api.js";
import { action, card, errorLine, h, number, prose, show, table } from "./dom.js";
import { dropZone, labelled, select } from "./fields.js";

const [MOST_FIELDS, MOST_ROWS] = [60, 100];

// Controls for one row, and a function that gives it as a request's `data`.
function rowForm({ encoding, solution, offset_columns: offsets, has_offset: hasOffset }) {
  const width = solution.coef?.length ?? solution.support_vectors?.[0]?.length ?? 0;
  const inputs = encoding?.filter(({ name }, i) => name !== encoding[i - 1]?.name) // a column may have several parts
    ?? Array.from({ length: width }, (_, i) => ({ name: `feature ${i}` }));
  if (!inputs.length || inputs.length > MOST_FIELDS) return [];
  const named = encoding ? Object.values(offsets ?? {}) : [];
  const loose = hasOffset && !named.length;
  const columns = [...inputs, ...named, ...(loose ? [{ name: "offset" }] : [])];
  const controls = columns.map(({ name, categories, part, words }) => {
    if (part) return h("input", { name, type: "date" });
    if (categories) return select(name, [["", ""], ...categories.filter(Boolean).map((label) => [label, label])]);
    return h("input", words?.length ? { name, placeholder: `a number, or ${words[0]}` } : { name, type: "number", step: "any" });
  });
  const values = () => controls.map(({ value }, i) => {
    if (value === "") return null;
    return columns[i].categories || Number.isNaN(Number(value)) ? value : Number(value) / (columns[i].unit === "%" ? 100 : 1);
  });
  function data() {
    const row = values();
    const offset = loose && { offset: [row.pop()] };
    return { ...offset, ...(encoding ? { records: [Object.fromEntries(row.map((value, i) => [columns[i].name, value]))] } : { X: [row] }) };
  }
  return [columns.map(({ name, unit }, i) => labelled(unit ? `${name} (${unit})` : name, controls[i])), data];
}

function predictions({ predictions: values, probabilities, rows, rmse, accuracy, warnings }, classes) {
  const chance = (i) => (Array.isArray(probabilities[i]) ? Math.max(...probabilities[i]) : values[i] === classes[1] ? probabilities[i] : 1 - probabilities[i]);
  const text = (value) => (classes ? String(value) : [value].flat().map((one) => number(one)).join(", "));
  const line = (value, i) => [(rows?.[i] ?? i) + 1, text(value), ...(probabilities ? [number(chance(i), 3)] : [])];
  return [
    rmse != null && h("p", {}, `Against the file's own targets, the RMSE is ${number(rmse, 4)}.`),
    accuracy != null && h("p", {}, `Against the file's own targets, the accuracy is ${number(100 * accuracy, 3)}%.`),
    rows && h("p", { class: "warning" }, "Rows with an empty or unreadable feature have no prediction."),
    warnings.map((warning) => h("p", { class: "soft" }, prose(warning))),
    values.length > MOST_ROWS && h("p", { class: "soft" }, `The first ${MOST_ROWS} of ${values.length}:`),
    table(["row", "prediction", ...(probabilities ? ["its probability"] : [])], values.slice(0, MOST_ROWS).map(line)),
  ];
}

export function predictCard(path, result) {
  if (!("intercept" in result.solution)) return null;
  const [errors, output, [fields, typed]] = [errorLine(), h("div", { class: "predictions", role: "status" }), rowForm(result)];
  async function predict(data) {
    show(output);
    const reply = await post(`${path}/predict`, { data });
    // Fetched now, as an uploaded file is deleted as soon as this returns.
    const save = await download(`${path}/predict.csv`, { data }, "predictions.csv");
    show(output, predictions(reply, result.classes), h("p", {}, action("Download predictions.csv", errors, save)));
  }
  async function fromFile(file) {
    show(errors);
    try {
      const { id } = await upload(file);
      await predict({ dataset: id, drop_missing: true }).finally(() => remove(`/datasets/${id}`));
    } catch (error) {
      show(errors, prose(error.message));
    }
  }
  return card("Predict",
    dropZone("rows", "Drop a file of new rows here, or choose one", null, fromFile).element,
    fields && h("details", {}, h("summary", {}, "Or type one row"), h("div", { class: "grid" }, fields),
      h("p", {}, action("Predict", errors, () => predict(typed()), { class: "primary" }))),
    errors, output);
}
