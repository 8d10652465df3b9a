// Form controls made from JSON schemas. A control that is left empty sends nothing.

import { h, prose, words } from "./dom.js";

export function labelled(name, control, help) {
  const hint = help && h("small", {}, prose(help));
  return h("label", {}, h("span", {}, name), control, hint);
}

export const select = (name, options) =>
  h("select", { name }, options.map(([value, text]) => h("option", { value }, text)));

// A file input that also takes a dropped file. `take` is called with each.
export function dropZone(name, text, help, take) {
  const picker = h("input", { type: "file", name, onchange: () => picker.files.length && take(picker.files[0]) });
  const hover = (over) => (event) => {
    event.preventDefault();
    element.classList.toggle("over", over);
  };
  const ondrop = (event) => {
    hover(false)(event);
    picker.files = event.dataTransfer.files;
    picker.dispatchEvent(new Event("change"));
  };
  const element = h("label", { class: "drop", ondragover: hover(true), ondragleave: hover(false), ondrop },
    h("span", {}, text), help && h("small", {}, help), picker);
  return { element, picker };
}

// Null for a field that no single control can hold, such as an array.
function control(name, field) {
  const schema = (field.anyOf ?? [field])[0];
  const takesNumber = (one) => ["number", "integer"].includes(one.type) || one.oneOf?.some(takesNumber);
  if (schema.oneOf?.some(takesNumber)) { // or a word such as `auto`, or an array
    const parse = (text) => (Number.isNaN(Number(text)) ? text.trim() : Number(text));
    return { element: h("input", { name, placeholder: field.default ?? "default" }), parse };
  }
  const inner = schema.oneOf?.find((option) => "const" in option);
  const choices = schema.enum ?? (schema.type === "boolean" ? [true, false] : inner && [inner.const]);
  if (choices) {
    const text = (value) => ({ true: "yes", false: "no" })[value] ?? words(value);
    const usual = ["", field.default == null ? "default" : text(field.default)];
    const others = choices.filter((value) => value !== field.default);
    const element = select(name, [usual, ...others.map((value) => [JSON.stringify(value), text(value)])]);
    return { element, parse: JSON.parse };
  }
  const placeholder = field.default ?? "default";
  if (schema.type === "number" || schema.type === "integer") {
    return { element: h("input", { name, type: "number", step: "any", placeholder }), parse: Number };
  }
  const isText = schema.type === "string" && !("const" in schema) && schema.format !== "binary";
  return isText ? { element: h("input", { name, placeholder }), parse: String } : null;
}

export function fields(schema, keep = () => true, preset = {}) {
  const made = Object.entries(schema.properties)
    .filter(([name]) => keep(name))
    .map(([name, field]) => ({ name, field, ...control(name, field) }))
    .filter(({ element }) => element);
  for (const { name, element } of made) if (name in preset) element.value = preset[name];
  return {
    elements: made.map(({ name, field, element }) => labelled(words(name), element, field.description)),
    values: () => Object.fromEntries(made
      .filter(({ element }) => element.value !== "")
      .map(({ name, element, parse }) => [name, parse(element.value)])),
  };
}
