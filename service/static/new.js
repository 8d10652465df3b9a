// Starting work: a file and a form, or a built-in example.

import { get, post, upload } from "./api.js";
import { action, card, errorLine, h, prose, show, table, title } from "./dom.js";
import { blurFields } from "./blur.js";
import { dropZone, fields, labelled, select } from "./fields.js";

const more = (summary, form, above) =>
  h("details", {}, h("summary", {}, summary), above, h("div", { class: "grid" }, form.elements));

async function start(kind, body) {
  location.hash = `#/${kind}/${(await post(`/${kind}`, body)).id}`;
}

// The field that takes the file: a problem's first after `type`.
const inputField = (problem) => Object.keys(problem.schema.properties)[1];

// A plug-in's fields may have the names of a model's, and mean something else.
const isModel = (problem) => "CrossValidation" in (problem.schema.$defs ?? {});

// What leaves nothing to type: the main weight by cross-validation, and any gaps filled.
function presets(problem) {
  const weight = isModel(problem) && ["l1", "nuclear", "C"].find((name) => name in problem.schema.properties);
  return weight ? { [weight]: "auto", standardize: "true", impute: "true", dates: "true", delta: "auto" } : {};
}

function problemForm(problem, dataset, catalogue, target) {
  const input = inputField(problem);
  const definitions = problem.schema.$defs ?? {};
  const own = fields(problem.schema, undefined, presets(problem));
  const cv = fields(definitions.CrossValidation ?? { properties: {} }, (name) => name !== "groups");
  const blur = problem.type === "tv_restoration" && blurFields(problem.schema.properties, dataset.arrays.image?.shape[dataset.pages ? 2 : 1]);
  const solver = fields(catalogue.schema, undefined, blur ? { tol: "1e-4" } : {});
  const rows = fields(definitions.StoredData ?? { properties: {} }, (name) => name === "drop_missing");
  const gaps = fields(definitions.StoredData ?? { properties: {} }, (name) => ["impute", "dates"].includes(name), presets(problem));
  const columns = isModel(problem) && dataset.kind === "table" ? dataset.columns : [];
  const exclude = select("exclude", columns.map((name) => [name, name]));
  target.multiple = Array.isArray(problem.example.data?.y?.[0]);
  exclude.multiple = true;
  exclude.selectedIndex = -1;
  const column = (name) => select(name, [["", "none"], ...columns.map((one) => [one, one])]);
  const offsets = "offset" in problem.schema.properties && columns.length > 0 ? ["offset", "exposure"].map(column) : [];
  const groups = column("groups");
  const named = (list) => Object.fromEntries(list.filter(({ value }) => value).map(({ name, value }) => [name, value]));
  const folds = () => ({ ...cv.values(), ...named([groups]) });
  const names = Object.keys(dataset.arrays);
  const array = !isModel(problem) && input !== "model" && names.length > 1 && select("array", names.map((n) => [n, n]));
  const picked = (list) => [...list.selectedOptions].map((option) => option.value);

  const body = async () => ({
    name: [dataset.name, columns.length > 0 && picked(target).join(", ")].filter(Boolean).join(": ").slice(0, 200),
    solver: solver.values(),
    problem: {
      type: problem.type,
      ...own.values(),
      ...(blur && await blur.values()),
      ...(Object.keys(folds()).length > 0 && { cv: folds() }),
      [input]: {
        dataset: dataset.id,
        ...(array && { array: array.value }),
        ...(columns.length > 0 && { target: picked(target), exclude: picked(exclude), ...rows.values(), ...gaps.values(), ...named(offsets) }),
      },
    },
  });
  const errors = errorLine();
  return [
    blur && h("div", { class: "grid" }, blur.elements),
    h("p", {}, action("Solve", errors, async () => start("jobs", await body()), { class: "primary" }), " ", h("small", {}, problem.description)),
    errors,
    more("Model settings", { elements: [array && labelled("array", array), own.elements, columns.length > 0 && gaps.elements,
      offsets.map((one) => labelled(`${one.name} column`, one, definitions.StoredData.properties[one.name].description))] },
      h("p", { class: "formula" }, `minimise ${problem.formula}`)),
    columns.length > 0 && more("Columns and rows to leave out", { elements: [labelled("exclude", exclude), rows.elements] }),
    cv.elements.length > 0 && more("Cross-validation", { elements: [cv.elements,
      columns.length > 0 && labelled("groups", groups, "The rows that share this column's value stay in one fold.")] }),
    more("Solver settings", solver),
  ];
}

function datasetCards(dataset, problems, catalogue) {
  const form = h("div");
  const choice = select("problem", problems.map(({ type }) => [type, title(type)]));
  const columns = dataset.kind === "table" ? dataset.columns : [];
  const target = select("target", columns.map((name) => [name, name]));
  const targetField = labelled("target to predict", target);
  target.selectedIndex = columns.length - 1;
  const choose = () => {
    const problem = problems[choice.selectedIndex];
    targetField.style.display = columns.length && isModel(problem) ? "" : "none";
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
    card("What to solve", h("div", { class: "grid" }, targetField, labelled("problem", choice)), form),
    card(`${dataset.name}: ${dataset.kind}, ${dataset.shape.join(" × ")}`,
      dataset.kind === "table" && table(dataset.columns.slice(0, 100), dataset.preview),
      dataset.notes.map((note) => h("p", { class: "soft" }, prose(note)))),
  ];
}

export async function newView(view) {
  const [{ problems }, catalogue, openapi] = await Promise.all([
    get("/problems"), get("/methods"), fetch("openapi.json").then((reply) => reply.json()),
  ]);
  const hints = fields(openapi.paths["/v1/datasets"].post.requestBody.content["multipart/form-data"].schema);
  const [errors, exampleErrors, understood] = [errorLine(), errorLine(), h("div", { class: "stack" })];
  const formats = "CSV, Excel, OpenDocument, JSON, Parquet, Feather, ARFF, LIBSVM, NumPy, MATLAB, Matrix Market, MPS, LP, CBF, SDPA or an image";
  const { element: drop, picker } = dropZone("file", "Drop a file here, or choose one", formats, readFile);

  async function readFile() {
    if (!picker.files.length) return;
    show(errors);
    show(understood, h("p", { role: "status" }, "Reading the file…"));
    try {
      show(understood, datasetCards(await upload(picker.files[0], hints.values()), problems, catalogue));
      drop.classList.add("used");
      understood.querySelector(".primary").scrollIntoView({ block: "nearest" });
    } catch (error) {
      show(understood);
      show(errors, prose(error.message));
    }
  }

  const options = more("How to read it", hints);
  options.addEventListener("change", readFile);

  show(view,
    h("h1", {}, "New problem"),
    card(null, drop, options, errors),
    understood,
    card("Or run an example",
      h("div", { class: "grid" }, problems.map(({ type, description, example }) =>
        action([h("strong", {}, title(type)), h("small", {}, description)], exampleErrors,
          () => start("jobs", { problem: example, name: `${title(type)} example` }), { class: "example" }))),
      exampleErrors));
}
