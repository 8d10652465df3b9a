// Controls that take a file, and the uploads that are under way.

import { upload } from "./api.js";
import { action, errorLine, h, prose, show } from "./dom.js";

// A file input that also takes a dropped file. `take` is called with each.
export function dropZone(name, text, help, take) {
  const onchange = () => {
    const [file] = picker.files;
    picker.value = ""; // Otherwise the browser would ignore the same file, even after it was edited.
    if (file) take(file);
  };
  const picker = h("input", { type: "file", name, class: "unseen", onchange });
  const hover = (over) => (event) => {
    event.preventDefault();
    element.classList.toggle("over", over);
  };
  const ondrop = (event) => {
    hover(false)(event);
    if (event.dataTransfer.files.length) take(event.dataTransfer.files[0]);
  };
  const element = h("label", { class: "drop", ondragover: hover(true), ondragleave: hover(false), ondrop },
    h("span", {}, text), help && h("small", {}, help), picker);
  return element;
}

// The uploads that are under way. Each tells whether it succeeded, and a form waits for that.
export const uploading = new Set();

export function tracked(promise) {
  uploading.add(promise);
  return promise.finally(() => uploading.delete(promise));
}

// A field for a second file. It uploads the file, and hands `store` a reference to the upload.
export function fileField(label, name, isGiven, store, { required = false, help } = {}) {
  const zone = dropZone(name, "Choose a file", null, (file) => tracked(take(file)));
  const note = h("small");
  const errors = errorLine();
  zone.classList.add("used");
  function tell(fileName) {
    zone.control.required = required && !fileName;
    const clear = () => {
      store(null);
      tell(null);
    };
    show(note, fileName && [`Using ${fileName}. `, !required && action("Use none", errors, clear)]);
  }
  async function take(file) {
    show(errors);
    try {
      store({ dataset: (await upload(file)).id });
      tell(file.name);
      return true;
    } catch (error) {
      show(errors, `${file.name} was refused. `, prose(error.message));
      return false;
    }
  }
  tell(isGiven && "the earlier file");
  return h("div", { class: "field" }, h("span", {}, label), zone, note, errors, help && h("small", {}, prose(help)));
}
