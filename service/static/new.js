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

// What leaves nothing to type: the main weight by cross-validation, and any gaps filled.
function presets(problem) {
  const weight = ["l1", "nuclear", "C"].find((name) => name in problem.schema.properties);
  return weight ? { [weight]: "auto", standardize: "true", impute: "true" } : {};
}

function problemForm(problem, dataset, catalogue, target) {
  const input = inputField(problem);
  const own = fields(problem.schema, undefined, presets(problem));
  const cv = fields(problem.schema.$defs.CrossValidation ?? { properties: {} });
  const solver = fields(catalogue.schema);
  const rows = fields(problem.schema.$defs.StoredData ?? { properties: {} }, (name) => name === "drop_missing");
  const gaps = fields(problem.schema.$defs.StoredData ?? { properties: {} }, (name) => name === "impute", presets(problem));
  const columns = input === "data" && dataset.kind === "table" ? dataset.columns : [];
  const exclude = select("exclude", columns.map((name) => [name, name]));
  target.multiple = Array.isArray(problem.example.data?.y[0]);
  exclude.multiple = true;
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
      ...(Object.keys(cv.values()).length > 0 && { cv: cv.values() }),
      [input]: {
        dataset: dataset.id,
        ...(array && { array: array.value }),
        ...(columns.length > 0 && { target: picked(target), exclude: picked(exclude), ...rows.values(), ...gaps.values() }),
      },
    },
  });
  const errors = errorLine();
  const vary = { "solver.method": catalogue.methods.map((method) => method.name) };
  const compare = () => { // on one fit, not on a whole search
    const { problem: stated, ...rest } = body();
    const fixed = Object.entries(stated).filter(([name, value]) => name !== "cv" && value !== "auto");
    return start("studies", { ...rest, problem: Object.fromEntries(fixed), vary });
  };
  return [
    h("p", { class: "formula" }, `minimise ${problem.formula}`),
    h("div", { class: "grid" },
      array && labelled("array", array),
      columns.length > 0 && gaps.elements,
      own.elements),
    columns.length > 0 && more("Columns and rows to leave out", { elements: [labelled("exclude", exclude), rows.elements] }),
    cv.elements.length > 0 && more("Cross-validation", cv),
    more("Solver settings", solver),
    h("div", { class: "row" },
      action("Solve", errors, () => start("jobs", body()), { class: "primary" }),
      action("Compare the methods", errors, compare)),
    errors,
  ];
}

function datasetCards(dataset, problems, catalogue) {
  const form = h("div");
  const choice = select("problem", problems.map(({ type }) => [type, title(type)]));
  const columns = dataset.kind === "table" ? dataset.columns : [];
  const target = select("target", columns.map((name) => [name, name]));
  const targetField = labelled("target", target, "The column to predict.");
  target.selectedIndex = columns.length - 1;
  const choose = () => {
    const problem = problems[choice.selectedIndex];
    targetField.style.display = columns.length && inputField(problem) === "data" ? "" : "none";
    show(form, problemForm(problem, dataset, catalogue, target));
  };
  let chosenByHand = false;
  const offer = () => {
    if (chosenByHand) return;
    const model = dataset.labels.includes(target.value) ? "logistic_regression" : "elastic_net";
    const suited = { image: "tv_denoising", program: "quadratic_program", cones: "composite" }[dataset.kind] ?? model;
    if (form.hasChildNodes() && choice.value === suited) return;
    choice.value = suited;
    choose();
  };
  choice.addEventListener("change", () => {
    chosenByHand = true;
    choose();
  });
  target.addEventListener("change", offer);
  offer();
  return [
    card(`${dataset.name}: ${dataset.kind}, ${dataset.shape.join(" × ")}`,
      dataset.kind === "table" && table(dataset.columns.slice(0, 100), dataset.preview),
      dataset.notes.map((note) => h("p", { class: "soft" }, note.replaceAll("`", "")))),
    card("What to solve", h("div", { class: "grid" }, targetField, labelled("problem", choice)), form),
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
  h("small", {}, "CSV, Excel, OpenDocument, JSON, Parquet, Feather, ARFF, LIBSVM, NumPy, MATLAB, Matrix Market, MPS, LP, CBF, SDPA or an image"), picker);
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
