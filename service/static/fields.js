// Form controls made from JSON schemas. Each shows one entry of an object, and writes to it.

import { h, prose, show, words } from "./dom.js";
import { uploading } from "./files.js";
import { toNumber, toNumbers } from "./numbers.js";

export function labelled(name, control, help) {
  const hint = help && h("small", {}, prose(help));
  return h("label", {}, h("span", {}, name), control, hint);
}

export const select = (name, options, chosen = [], attributes = {}) =>
  h("select", { name, ...attributes }, options.map(([value, text]) => h("option", { value, selected: chosen.includes(value) }, text)));

// Options whose texts are their values.
export const optionsOf = (names) => names.map((name) => [name, name]);

// A text input that hands `store` each value. What `parse` refuses is marked, and kept as text.
export function textInput(name, value, parse, store, attributes = {}) {
  const input = h("input", { name, value, ...attributes });
  function read() {
    input.setCustomValidity("");
    if (input.value.trim() === "") return null;
    try {
      return parse(input.value.trim());
    } catch (error) {
      input.setCustomValidity(error.message);
      return input.value;
    }
  }
  input.addEventListener("input", () => store(read()));
  read();
  return input;
}

// The simple forms that a field can take, out of its unions.
const formsOf = (field) => (field.anyOf ?? field.oneOf)?.flatMap(formsOf) ?? [field];
const isNumber = (form) => ["number", "integer"].includes(form.type);
const choicesOf = (form) => form.enum ?? ("const" in form ? [form.const] : form.type === "boolean" ? [true, false] : []);
const isText = (form) => form.type === "string" && !choicesOf(form).length && form.format !== "binary";

// How a field's text becomes its value, or null if it takes no free text.
function parser(forms) {
  if (forms.some(isNumber)) {
    const choices = forms.flatMap(choicesOf);
    return (text) => {
      if (choices.includes(text.toLowerCase())) return text.toLowerCase();
      const isWord = !/^[-+−.,\d]/.test(text);
      if (isWord && forms.some(isText)) return text;
      if (isWord && choices.length) throw new Error(`Write a number, or ${choices.join(" or ")}.`);
      return toNumber(text);
    };
  }
  if (forms.some(isText)) return String;
  return forms[0].items && isNumber(forms[0].items) ? toNumbers : null;
}

// No single control can hold a field such as a matrix.
export const hasControl = (field) => Boolean(parser(formsOf(field)) || formsOf(field).flatMap(choicesOf).length);

function control(name, field, value, store) {
  const forms = formsOf(field);
  const parse = parser(forms);
  // A job may have a value that cannot be typed. It stays until another one is given.
  const isShown = value == null || typeof value !== "object" || parse === toNumbers;
  if (parse) {
    const placeholder = isShown ? field.default ?? "default" : "as before";
    return textInput(name, isShown ? [value ?? ""].flat().join(" ") : "", parse, store, { placeholder });
  }
  const choices = forms.flatMap(choicesOf);
  const text = (choice) => (typeof choice === "boolean" ? (choice ? "yes" : "no") : words(choice));
  const others = choices.filter((choice) => choice !== field.default).map((choice) => [JSON.stringify(choice), text(choice)]);
  const options = [["", field.default == null ? "default" : text(field.default)], ...others];
  if (!isShown) options.push([JSON.stringify(value), "as before"]);
  return select(name, options, [JSON.stringify(value)], { oninput: ({ target }) => store(JSON.parse(target.value || null)) });
}

// The controls for the fields of a schema that `keep` accepts.
export const fields = (schema, values, { preset = {}, keep = () => true } = {}) =>
  Object.entries(schema.properties).filter(([name, field]) => keep(name) && hasControl(field)).map(([name, field]) => {
    const element = control(name, field, { ...preset, ...values }[name], (value) => { values[name] = value; });
    return labelled(words(name), element, field.description);
  });

// The entries that a request is to have.
export const given = (values) => Object.fromEntries(Object.entries(values).filter(([, value]) => value != null));

// A part of a form that can be folded away. `open` remembers which parts are open.
export function section(summary, controls, open = {}, above = null) {
  const ontoggle = ({ target }) => { open[summary] = target.open; };
  return controls.length > 0 && h("details", { open: Boolean(open[summary]), ontoggle },
    h("summary", {}, summary), above, h("div", { class: "grid" }, controls));
}

// A form that its button and the Enter key both send. `send`'s failure is reported in `errors`.
export function form(errors, send, ...children) {
  // A control's name hides the form's own property of that name, so only its content is asked.
  const content = h("div", {}, children);
  async function onsubmit(event) {
    event.preventDefault();
    const button = content.querySelector("[type=submit]");
    button.disabled = true;
    show(errors);
    try {
      const areUploaded = (await Promise.all(uploading)).every(Boolean);
      const invalid = content.querySelector(":invalid");
      invalid?.closest("details")?.setAttribute("open", "");
      invalid?.reportValidity();
      if (areUploaded && !invalid && content.isConnected) await send();
    } catch (error) {
      show(errors, prose(error.message));
      errors.scrollIntoView({ block: "nearest" });
    } finally {
      button.disabled = false;
    }
  }
  return h("form", { novalidate: true, onsubmit }, content);
}

export const submitButton = (label) => h("button", { type: "submit", class: "primary" }, label);
