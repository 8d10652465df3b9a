// The part of a restoration's form that says how the picture was measured.

import { h, show } from "./dom.js";
import { labelled, select, textInput } from "./fields.js";
import { fileField } from "./files.js";
import { number, toNumber, toNumbers } from "./numbers.js";

const KINDS = [["gaussian", "a Gaussian blur"], ["disk", "a disk, as when out of focus"],
  ["psf", "a blur from a file"], ["operator", "a matrix from a file"], ["angles", "a CT scanner"], ["none", "no blur"]];

export const MEASUREMENTS = ["psf", "operator", "angles", "shape"];

function kindOf({ psf, operator, angles }) {
  if (psf) return ["gaussian", "disk"].find((name) => name in psf) ?? "psf";
  return operator ? "operator" : angles ? "angles" : "none";
}

// One width for all axes, or one for each.
function toWidth(text) {
  const widths = toNumbers(text);
  return widths.length > 1 ? widths : widths[0];
}

// `views` is the picture's count of columns, if it is known.
export function blurFields(schema, settings, preset, views) {
  const current = () => ({ ...preset, ...settings });
  const evenAngles = (turn, count = views) => Array.from({ length: count }, (_, view) => (view * turn) / count);
  const kinds = KINDS.filter(([name]) => name !== "angles" || views || settings.angles);
  const kind = select("blur", kinds, [kindOf(current())], { onchange });
  const parts = h("div", { class: "contents" });

  function onchange() {
    const { psf } = current();
    const width = psf?.gaussian ?? psf?.disk ?? preset.psf.gaussian;
    for (const name of MEASUREMENTS) settings[name] = null;
    if (["gaussian", "disk"].includes(kind.value)) settings.psf = { [kind.value]: width };
    if (["psf", "operator"].includes(kind.value)) settings[kind.value] = { dataset: null }; // The file is yet to be chosen.
    if (kind.value === "angles") settings.angles = evenAngles(180);
    draw();
  }

  function turnField(angles) {
    const turn = Number(number(angles[1] * angles.length, 8));
    const isEven = Array.isArray(angles) && evenAngles(turn, angles.length).every((angle, i) => Math.abs(angle - angles[i]) < 1e-6);
    const store = (degrees) => { settings.angles = evenAngles(degrees); };
    if (isEven && angles.length !== views) store(turn); // The picture has been replaced.
    const input = textInput("turn", isEven ? turn : "", toNumber, store, { required: isEven, placeholder: "as before" });
    return labelled("degrees turned", input, "The picture is a sinogram. Its columns are views at even steps, from 0 to just short of this.");
  }

  function draw() {
    const name = kind.value;
    const { psf, angles, shape } = current();
    const store = (field) => (value) => { settings[field] = value; };
    show(parts,
      ["gaussian", "disk"].includes(name) && labelled("width",
        textInput("width", [psf[name] ?? ""].flat().join(" "), toWidth, (width) => { settings.psf = { [name]: width }; }, { required: true }),
        "The Gaussian's deviation or the disk's radius, in pixels."),
      ["psf", "operator"].includes(name) && fileField("file", "blur_file", settings[name].dataset !== null, store(name), { required: true }),
      name === "angles" && views && turnField(angles),
      ["operator", "angles"].includes(name) && labelled("shape",
        textInput("shape", [shape ?? ""].flat().join(" × "), toNumbers, store("shape"), { placeholder: "128 × 128" }), schema.shape.description));
  }
  draw();
  return [labelled("measured through", kind), parts];
}
