// The controls for one row of a model's features.

import { h } from "./dom.js";
import { labelled, optionsOf, select, textInput } from "./fields.js";
import { toNumber } from "./numbers.js";

// Both are judgements of what a person will fill in.
const FEW_FIELDS = 60; // A wider model is asked only for the columns that it uses.
const MOST_FIELDS = 1000;

// The model's columns, each with whether any of its coefficients is nonzero.
function columnsOf({ encoding, solution: { coef, support_vectors: vectors } }) {
  const width = coef?.length ?? vectors?.[0]?.length ?? 0;
  const entries = encoding ?? Array.from({ length: width }, (_, i) => ({ name: `feature ${i}` }));
  const columns = [];
  let start = 0;
  for (const entry of entries) {
    const end = start + (entry.categories?.length ?? 1);
    const isUsed = !Array.isArray(coef) || coef.slice(start, end).flat().some((value) => value !== 0);
    // A column may have several parts, such as the trend and the month of a date.
    if (columns.at(-1)?.name === entry.name) columns.at(-1).isUsed ||= isUsed;
    else columns.push({ ...entry, isUsed });
    start = end;
  }
  return columns;
}

// A value that the model will accept for a column that it does not use.
const standIn = ({ categories, part }) => (part ? "2000-01-01" : categories?.find(Boolean) ?? 0);

function control({ name, categories, optional, part, words, unit }, fills, store) {
  const oninput = ({ target }) => store(target.value || null);
  const required = !fills && !optional;
  if (part) return h("input", { name, type: "date", required, oninput });
  if (categories) return select(name, [["", ""], ...optionsOf(categories.filter(Boolean))], [], { required, oninput });
  const parse = (text) => (words?.length && !/^[-+−.,\d\s]+$/.test(text) ? text : toNumber(text) / (unit === "%" ? 100 : 1));
  return textInput(name, "", parse, store, { required, placeholder: words?.length ? `a number, or ${words[0]}` : null });
}

// The controls, a note on them, and a function that gives the row as a request's `data`.
export function rowForm(result) {
  const features = columnsOf(result);
  const named = result.encoding ? Object.values(result.offset_columns ?? {}) : [];
  const isLoose = result.has_offset && !named.length;
  const offsets = [...named, ...(isLoose ? [{ name: "offset" }] : [])].map((column) => ({ ...column, isUsed: true }));
  // A column that is both a feature and the offset is asked for once.
  const isOffset = ({ name }) => named.some((offset) => offset.name === name);
  const columns = [...features.filter((column) => !isOffset(column)), ...offsets];
  const isAsked = (column) => column.isUsed || features.length <= FEW_FIELDS;
  const asked = columns.filter(isAsked);
  if (!features.length || asked.length > MOST_FIELDS) return null;

  const values = columns.map((column) => (isAsked(column) ? null : standIn(column)));
  const controls = columns.map((column, i) => isAsked(column)
    && labelled(column.unit ? `${column.name} (${column.unit})` : column.name, control(column, result.fills, (value) => { values[i] = value; })));
  function data() {
    const row = [...values];
    const offset = isLoose && { offset: [row.pop()] };
    return { ...offset, ...(result.encoding ? { records: [Object.fromEntries(row.map((value, i) => [columns[i].name, value]))] } : { X: [row] }) };
  }
  const note = [
    asked.length < columns.length && `The model uses these ${asked.length} of its ${columns.length} columns.`,
    result.fills && "An empty field counts as a missing value.",
  ].filter(Boolean).join(" ");
  return { controls, note, data };
}
