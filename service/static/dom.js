// Building elements. Text only ever goes in as text nodes, so a name cannot become markup.

import { number } from "./numbers.js";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  return show(element, children);
}

export function show(element, ...children) {
  element.replaceChildren(...children.flat(9).filter((child) => child != null && child !== false && child !== ""));
  return element;
}

function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const isAlike = old.cloneNode().isEqualNode(fresh.cloneNode()) && old.childNodes.length === fresh.childNodes.length;
  if (isAlike) [...fresh.childNodes].forEach((child, i) => morph(old.childNodes[i], child));
  else old.replaceWith(fresh);
}

// Like `show`, but what has not changed stays in place, under the pointer and with the focus.
export function patch(element, ...children) {
  const fresh = [...show(element.cloneNode(), children).childNodes];
  if (fresh.length === element.childNodes.length) fresh.forEach((child, i) => morph(element.childNodes[i], child));
  else show(element, fresh);
}

export const h = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const card = (title, ...children) =>
  h("section", { class: "card" }, title && h("h2", {}, title), children);

export const words = (name) => String(name ?? "").replaceAll("_", " ");

export const title = (name) =>
  words(name).replace(/\b(svm|pca|tv)\b/g, (word) => word.toUpperCase()).replace(/^./, (c) => c.toUpperCase());

const PURPOSES = {
  elastic_net: "Predict a number",
  low_rank_least_squares: "Predict several numbers",
  logistic_regression: "Predict a class and its odds",
  linear_svm: "Predict a class",
  kernel_svm: "Predict a class, nonlinearly",
  quadratic_program: "Optimise under linear limits",
  composite: "Optimise a model with cones",
  tv_denoising: "Denoise a picture or a signal",
  tv_restoration: "Deblur or reconstruct a picture",
  robust_pca: "Separate outliers from a matrix",
};

// A problem by what it is for. A plug-in's has only its name.
export const purpose = (type) => (Object.hasOwn(PURPOSES, type) ? `${PURPOSES[type]}: ${title(type)}` : title(type));

export const algorithm = (name) => words(name).replace(/\b(admm|smo)\b/, (word) => word.toUpperCase()).replace("newton", "Newton").replace("lagr", "Lagr");

// A message, with what it has between backticks set as code.
export const prose = (text) => text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? h("code", {}, part) : part));

const SUBJECTS = { y: "target", X: "features", cv: "cross-validation", psf: "blur", gaussian: "width", disk: "width" };

// The server names a field by its path in the request, as in `data.y: …`. The page uses its label.
export function plainly(message) {
  return message.split(/; (?=\w+(?:\.\w+)+: )/).map((part) => {
    const [, path, reason] = part.match(/^([a-zA-Z]\w*(?:\.\w+)*): (.*)$/s) ?? [];
    if (!path) return part;
    const field = path.split(".").findLast((step) => !/^\d+$/.test(step));
    const subject = SUBJECTS[field] ?? words(field);
    const isTheFile = ["file", "data", "model"].includes(field);
    if (isTheFile && /^(must|is|has|holds|needs) /.test(reason)) return `The ${field === "data" ? "data" : "file"} ${reason}`;
    const standsAlone = isTheFile || field === "problem" || reason.startsWith(`the ${subject}`);
    return standsAlone ? reason.replace(/^./, (first) => first.toUpperCase()) : `${title(subject)}: ${reason}`;
  }).join("; ");
}

export function badge(item) {
  const status = item.result?.status ?? item.state;
  return h("span", { class: `badge ${status}` }, words(status));
}

export const table = (header, rows) =>
  h("div", { class: "scroll", tabindex: 0 },
    h("table", {},
      h("thead", {}, h("tr", {}, header.map((name) => h("th", { scope: "col" }, name)))),
      h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, number(cell))))))));

export const facts = (values) =>
  h("dl", { class: "facts" }, Object.entries(values).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));

export const errorLine = () => h("p", { class: "error", role: "alert" });

// A button that is disabled while its action runs, and reports a failure in `errors`.
export function action(label, errors, run, attributes = {}) {
  const button = h("button", { type: "button", ...attributes }, label);
  button.addEventListener("click", async () => {
    button.disabled = true;
    show(errors);
    try {
      await run();
    } catch (error) {
      show(errors, prose(error.message));
    } finally {
      button.disabled = false;
    }
  });
  return button;
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
