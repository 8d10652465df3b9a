// Starting work: a file and a form, or a built-in example.

import { get, hintsSchema, post, remove, upload } from "./api.js";
import { action, card, errorLine, h, prose, show, table, title } from "./dom.js";
import { draft, findDataset } from "./draft.js";
import { dropZone, fields, given, section, tracked } from "./fields.js";
import { solveCard } from "./solve.js";

const FORMATS = "CSV, Excel, OpenDocument, JSON, Parquet, Feather, ARFF, LIBSVM, NumPy, MATLAB, Matrix Market, MPS, LP, CBF, SDPA or an image";
const MOST_COLUMNS = 100; // The server's preview has no more.

let file; // The one that was chosen last, which new hints read again. A reload loses it.

const datasetCard = (dataset) => card(`${dataset.name}: ${dataset.kind}, ${dataset.shape.join(" × ")}`,
  dataset.kind === "table" && table(dataset.columns.slice(0, MOST_COLUMNS), dataset.preview.map((row) => row.map((cell) => cell ?? "").map(String))),
  dataset.notes.map((note) => h("p", { class: "soft" }, prose(note))));

function examplesCard(problems) {
  const errors = errorLine();
  const run = async (type, problem) => {
    location.hash = `#/jobs/${(await post("/jobs", { problem, name: `${title(type)} example` })).id}`;
  };
  return card("Or run an example",
    h("div", { class: "grid" }, problems.map(({ type, description, example }) =>
      action([h("strong", {}, title(type)), h("small", {}, description)], errors, () => run(type, example), { class: "example" }))),
    errors);
}

// Makes an upload the draft's. One that it replaces is deleted if nothing has used it.
function take(dataset, previous) {
  if (draft.isUnused) remove(`/datasets/${draft.dataset}`).catch(() => null);
  if (previous && previous.kind !== dataset.kind) draft.type = null;
  Object.assign(draft, { dataset: dataset.id, isUnused: true, earlier: null });
}

export async function newView(view) {
  const [{ problems }, methods, hints, stored] = await Promise.all([
    get("/problems"), get("/methods"), hintsSchema(), draft.dataset && findDataset(draft.dataset),
  ]);
  const [errors, status, understood, options] = [errorLine(), h("p", { role: "status" }), h("div", { class: "stack" }), h("div")];
  const drop = dropZone("file", "Drop a file here, or choose one", FORMATS, choose);
  let [dataset, latest] = [stored, null];

  function draw() {
    drop.classList.toggle("used", Boolean(dataset));
    if (dataset) show(status, "Using ", h("strong", {}, dataset.name), ".");
    else if (draft.earlier) show(status, "This runs on the earlier job's data, unless you choose a file.");
    else show(status, draft.dataset && `${draft.fileName} has been deleted. Choose a file to go on with these settings.`);
    show(understood, (dataset || draft.earlier) && solveCard(dataset, problems, methods.schema), dataset && datasetCard(dataset));
  }

  const drawHints = () => show(options, section("How to read it", fields(hints, draft.hints), draft.open));

  async function read() {
    if (![...options.querySelectorAll("input")].every((input) => input.reportValidity())) return;
    if (file?.name !== draft.fileName) {
      show(errors, draft.dataset && "Choose the file again, to have it read in this way.");
      return;
    }
    show(errors);
    show(status, "Reading the file…");
    const mine = latest = upload(file, given(draft.hints));
    const found = await mine.catch((error) => {
      if (mine === latest) show(errors, `${file.name} was refused. `, prose(error.message));
    });
    if (mine !== latest) return; // A later reading has taken its place.
    if (found) take(found, dataset);
    dataset = found ?? dataset;
    draw();
    if (found && !options.contains(document.activeElement)) understood.querySelector(".primary").scrollIntoView({ block: "nearest" });
  }

  function choose(chosen) {
    // Hints that were given for another file would misread this one.
    if (draft.fileName != null && chosen.name !== draft.fileName) draft.hints = {};
    file = chosen;
    draft.fileName = chosen.name;
    drawHints();
    tracked(read());
  }

  options.addEventListener("change", () => tracked(read()));
  drawHints();
  draw();
  show(view, h("h1", {}, "New problem"), card(null, drop, status, errors, options), understood, examplesCard(problems));
}
