// Starting work: a file and a form, or a built-in example.

import { get, post } from "./api.js";
import { action, card, errorLine, h, show, table, title } from "./dom.js";
import { fields, labelled, select } from "./fields.js";

const more = (summary, form) =>
  h("details", {}, h("summary", {}, summary), h("div", { class: "grid" }, form.elements));

async function start(kind, body) {
  location.hash = `#/${kind}/${(await post(`/${kind}`, body)).id}`;
}

// The field that takes the file: a problem's first after `type`.
const inputField = (problem) => Object.keys(problem.schema.properties)[1];

function problemForm(problem, dataset, catalogue) {
  const input = inputField(problem);
  const own = fields(problem.schema);
  const solver = fields(catalogue.schema);
  const rows = fields(problem.schema.$defs.StoredData ?? { properties: {} }, (name) => name === "drop_missing");
  const gaps = fields(problem.schema.$defs.StoredData ?? { properties: {} }, (name) => name === "impute");
  const columns = input === "data" && dataset.kind === "table" ? dataset.columns : [];
  const target = select("target", columns.map((name) => [name, name]));
  const exclude = select("exclude", columns.map((name) => [name, name]));
  target.multiple = Array.isArray(problem.example.data?.y[0]);
  exclude.multiple = true;
  target.selectedIndex = columns.length - 1;
  exclude.selectedIndex = -1;
  const names = Object.keys(dataset.arrays);
  const array = !["data", "model"].includes(input) && names.length > 1 && select("array", names.map((n) => [n, n]));
  const picked = (list) => [...list.selectedOptions].map((option) => option.value);

  const body = () => ({
    name: dataset.name,
    solver: solver.values(),
    problem: {
      type: problem.type,
      ...own.values(),
      [input]: {
        dataset: dataset.id,
        ...(array && { array: array.value }),
        ...(columns.length > 0 && { target: picked(target), exclude: picked(exclude), ...rows.values(), ...gaps.values() }),
      },
    },
  });
  const errors = errorLine();
  const vary = { "solver.method": catalogue.methods.map((method) => method.name) };
  return [
    h("p", { class: "formula" }, `minimise ${problem.formula}`),
    h("div", { class: "grid" },
      columns.length > 0 && labelled("target", target, "The column to predict."),
      array && labelled("array", array),
      columns.length > 0 && gaps.elements,
      own.elements),
    columns.length > 0 && more("Columns and rows to leave out", { elements: [labelled("exclude", exclude), rows.elements] }),
    more("Solver settings", solver),
    h("div", { class: "row" },
      action("Solve", errors, () => start("jobs", body()), { class: "primary" }),
      action("Compare the methods", errors, () => start("studies", { ...body(), vary }))),
    errors,
  ];
}

function datasetCards(dataset, problems, catalogue) {
  const form = h("div");
  const choice = select("problem", problems.map(({ type }) => [type, title(type)]));
  const suited = { image: "image", program: "model" }[dataset.kind] ?? "data";
  choice.value = problems.find((problem) => inputField(problem) === suited).type;
  const choose = () => show(form, problemForm(problems[choice.selectedIndex], dataset, catalogue));
  choice.addEventListener("change", choose);
  choose();
  return [
    card(`${dataset.name}: ${dataset.kind}, ${dataset.shape.join(" × ")}`,
      dataset.kind === "table" && table(dataset.columns.slice(0, 100), dataset.preview),
      dataset.notes.map((note) => h("p", { class: "soft" }, note.replaceAll("`", "")))),
    card("What to solve", h("div", { class: "grid" }, labelled("problem", choice)), form),
  ];
}

export async function newView(view) {
  const [{ problems }, catalogue, openapi] = await Promise.all([
    get("/problems"), get("/methods"), fetch("openapi.json").then((reply) => reply.json()),
  ]);
  const hints = fields(openapi.paths["/v1/datasets"].post.requestBody.content["multipart/form-data"].schema);
  const [errors, exampleErrors, understood] = [errorLine(), errorLine(), h("div", { class: "stack" })];
  const picker = h("input", { type: "file", name: "file", onchange: upload });

  async function upload() {
    if (!picker.files.length) return;
    const form = new FormData();
    for (const [name, value] of Object.entries({ ...hints.values(), file: picker.files[0] })) form.append(name, value);
    show(errors);
    show(understood, h("p", { role: "status" }, "Reading the file…"));
    try {
      show(understood, datasetCards(await post("/datasets", form), problems, catalogue));
    } catch (error) {
      show(understood);
      show(errors, error.message);
    }
  }

  const hover = (over) => (event) => {
    event.preventDefault();
    drop.classList.toggle("over", over);
  };
  const drop = h("label", {
    class: "drop",
    ondragover: hover(true),
    ondragleave: hover(false),
    ondrop(event) {
      hover(false)(event);
      picker.files = event.dataTransfer.files;
      upload();
    },
  }, h("span", {}, "Drop a file here, or choose one"),
  h("small", {}, "CSV, Excel, OpenDocument, JSON, Parquet, Feather, ARFF, LIBSVM, NumPy, MATLAB, Matrix Market, MPS or an image"), picker);
  const options = more("How to read it", hints);
  options.addEventListener("change", upload);

  show(view,
    h("h1", {}, "New problem"),
    card("Your data", drop, options, errors),
    understood,
    card("Or run an example",
      h("div", { class: "grid" }, problems.map(({ type, description, example }) =>
        action([h("strong", {}, title(type)), h("small", {}, description)], exampleErrors,
          () => start("jobs", { problem: example, name: `${title(type)} example` }), { class: "example" }))),
      exampleErrors));
}
