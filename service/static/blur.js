// The part of a restoration's form that says how the picture was measured.

import { upload } from "./api.js";
import { h } from "./dom.js";
import { labelled, select } from "./fields.js";

const KINDS = [["gaussian", "a Gaussian blur"], ["disk", "a disk, as when out of focus"],
  ["psf", "a blur from a file"], ["operator", "a matrix from a file"], ["angles", "a CT scanner"], ["none", "no blur"]];

export function blurFields(schema, views) {
  const kind = select("blur", KINDS.filter(([name]) => name !== "angles" || views));
  const width = h("input", { name: "width", type: "number", step: "any", value: 1.5 });
  const picker = h("input", { name: "blur_file", type: "file" });
  const shape = h("input", { name: "shape", placeholder: "128 × 128" });
  const turn = h("input", { name: "turn", type: "number", step: "any", value: 180 });
  const parts = [
    [labelled("degrees turned", turn, "The picture is a sinogram. Its columns are views at even steps, from 0 to just short of this."), ["angles"]],
    [labelled("width", width, "The Gaussian's deviation or the disk's radius, in pixels."), ["gaussian", "disk"]],
    [labelled("file", picker), ["psf", "operator"]],
    [labelled("shape", shape, schema.shape.description), ["operator"]],
  ];
  const arrange = () => parts.forEach(([element, kinds]) => { element.style.display = kinds.includes(kind.value) ? "" : "none"; });
  kind.addEventListener("change", arrange);
  arrange();

  async function values() {
    if (kind.value === "none") return {};
    if (kind.value === "angles") return { angles: Array.from({ length: views }, (_, view) => (view * turn.value) / views) };
    if (!["psf", "operator"].includes(kind.value)) return { psf: { [kind.value]: Number(width.value) } };
    if (!picker.files.length) throw new Error("Choose the file.");
    const stored = { dataset: (await upload(picker.files[0])).id };
    return kind.value === "psf" ? { psf: stored } : { operator: stored, shape: shape.value.match(/\d+/g)?.map(Number) };
  }
  return { elements: [labelled("measured through", kind), parts.map(([element]) => element)], values };
}
