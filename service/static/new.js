// Starting work: a file and a form, or a built-in example.

import { get, hintsSchema, post, remove, upload } from "./api.js";
import { action, card, errorLine, h, prose, show, table, title } from "./dom.js";
import { draft, findDataset, reading, useUpload } from "./draft.js";
import { fields, given, section } from "./fields.js";
import { dropZone, tracked, uploading } from "./files.js";
import { solveCard } from "./solve.js";

const FORMATS = "CSV, Excel, OpenDocument, JSON, Parquet, Feather, ARFF, LIBSVM, NumPy, MATLAB, Matrix Market, MPS, LP, CBF, SDPA or an image";
const MOST_COLUMNS = 100; // The server's preview has no more.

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

function source(dataset) {
  if (dataset) return ["Using ", h("strong", {}, dataset.name), "."];
  if (draft.dataset) return `${draft.dataset.name} has been deleted. Choose a file to go on with these settings.`;
  if (!draft.earlier) return null;
  const { lostUpload, isFold, omitted } = draft.earlier;
  if (lostUpload) return "The earlier job's upload has been deleted. Unless that job kept its data, choose the file again.";
  return [
    "This runs on the earlier job's data, unless you choose a file.",
    isFold && " It holds out the same rows.",
    omitted.length > 0 && ` It keeps what is too large to show here: ${omitted.join(", ")}.`,
  ];
}

export async function newView(view) {
  if (draft.file && uploading.size) {
    show(view, h("p", { role: "status" }, "Reading the file…"));
    await Promise.all(uploading);
  }
  const [{ problems }, methods, hints, stored] = await Promise.all([
    get("/problems"), get("/methods"), hintsSchema(), draft.dataset && findDataset(draft.dataset.id),
  ]);
  const errors = errorLine();
  const status = h("p", { role: "status" });
  const preview = h("div", { class: "stack" });
  const options = h("div");
  const drop = dropZone("file", "Drop a file here, or choose one", FORMATS, choose);
  const [solving, setDataset] = solveCard(problems, methods.schema);
  let dataset = stored;
  let latest = null;

  function draw() {
    drop.classList.toggle("used", Boolean(dataset));
    show(status, source(dataset));
    solving.hidden = !dataset && !draft.earlier;
    if (!solving.hidden) setDataset(dataset);
    show(preview, dataset && datasetCard(dataset));
  }

  function drawHints() {
    const subject = draft.fileName && h("p", { class: "soft" }, `These are for ${draft.fileName}.`);
    show(options, section("How to read it", fields(hints, draft.hints), draft.open, subject));
  }

  // Returns whether the file was read.
  async function read() {
    const { file } = draft;
    if (![...options.querySelectorAll("input")].every((input) => input.reportValidity())) return false;
    show(errors, !file && draft.fileName && "Choose the file again, to have it read in this way.");
    if (!file) return false;
    show(status, "Reading the file…");
    const readFrom = { fileName: file.name, hints: given(draft.hints) };
    const mine = latest = upload(file, readFrom.hints);
    const found = await mine.catch((error) => {
      if (mine === latest) show(errors, `${file.name} was refused. `, prose(error.message));
    });
    if (mine !== latest || draft.file !== file) { // Something later has taken its place.
      if (found) remove(`/datasets/${found.id}`).catch(() => null);
      return true;
    }
    if (found) useUpload(found, readFrom);
    dataset = found ?? dataset;
    draw();
    if (dataset && !found) show(status, "Still using the earlier upload, ", h("strong", {}, dataset.name), ".");
    return Boolean(found);
  }

  async function choose(file) {
    // Hints that were given for another file would misread this one.
    if (draft.fileName != null && file.name !== draft.fileName) draft.hints = file.name === reading().fileName ? { ...reading().hints } : {};
    Object.assign(draft, { file, fileName: file.name });
    drawHints();
    if (await tracked(read())) solving.querySelector(".primary").scrollIntoView({ block: "nearest" });
  }

  options.addEventListener("change", () => tracked(read()));
  drawHints();
  draw();
  show(view, h("h1", {}, "New problem"), card(null, drop, status, errors, options), solving, preview, examplesCard(problems));
}
