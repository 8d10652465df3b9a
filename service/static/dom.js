// Building elements. Text only ever goes in as text nodes, so a name cannot become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  return show(element, children);
}

export function show(element, ...children) {
  element.replaceChildren(...children.flat(9).filter((child) => child != null && child !== false));
  return element;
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

export const algorithm = (name) => words(name).replace(/\b(admm|smo)\b/, (word) => word.toUpperCase()).replace("newton", "Newton").replace("lagr", "Lagr");

// A message, with what it has between backticks set as code.
export const prose = (text) => text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? h("code", {}, part) : part));

export function badge(item) {
  const status = item.result?.status ?? item.state;
  return h("span", { class: `badge ${status}` }, words(status));
}

export function number(value, digits = 5) {
  if (typeof value !== "number") return value ?? "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e7)) return Number(value.toPrecision(digits)).toExponential();
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(digits)));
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
