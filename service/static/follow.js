// What the job and study views share: a heading with controls, and polling to the end.

import { get, post, remove } from "./api.js";
import { action, badge, errorLine, h, pause, show, title } from "./dom.js";

export const isOpen = (item) => item.state === "queued" || item.state === "running";

function heading(path, item, errors, nextSteps) {
  const control = isOpen(item)
    ? action("Cancel", errors, () => post(`${path}/cancel`))
    : action("Delete", errors, async () => {
      if (!confirm("Delete this, with its results?")) return;
      await remove(path);
      location.hash = "#/";
    });
  const controls = h("div", { class: "row end" }, !isOpen(item) && nextSteps?.(path, item, errors), control);
  const about = [item.name && title(item.type), item.method].filter(Boolean).join(" · ");
  return [h("h1", {}, item.name ?? title(item.type)), badge(item), h("span", { class: "soft" }, about), controls];
}

// Calls `update` with each reading until the item ends or the view is left. Returns the last.
// `nextSteps` gives further buttons for an item that has ended.
export async function follow(view, path, parts, update, nextSteps) {
  const top = h("div", { class: "row" });
  const errors = errorLine();
  show(view, top, errors, parts);
  for (let state; view.isConnected; await pause(400)) {
    try {
      const item = await get(path);
      if (item.state !== state) show(top, heading(path, item, errors, nextSteps)); // otherwise keep the focus
      state = item.state;
      await update(item);
      show(errors);
      if (!isOpen(item)) return item;
    } catch (error) {
      if (error.status < 500) throw error;
      show(errors, "The server is not answering. Trying again…");
    }
  }
  return null;
}
