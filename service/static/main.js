// Picks the view from the address, and keeps the list of recent work fresh.

import { get, setKey } from "./api.js";
import { action, card, errorLine, h, pause, prose, show } from "./dom.js";
import { clearDraft } from "./draft.js";
import { form, labelled, submitButton } from "./fields.js";
import { jobView } from "./job.js";
import { newView } from "./new.js";
import { studyView } from "./study.js";
import { showRecent, uploadsView, workView } from "./work.js";

const [main, recent] = ["view", "recent"].map((id) => document.getElementById(id));
let locked = false;

function keyView(view) {
  const input = h("input", { type: "password", name: "key", autocomplete: "off" });
  const errors = errorLine();
  async function useKey() {
    setKey(input.value.trim());
    show(recent);
    await get("/jobs?limit=1");
    if (location.hash === "#/key") location.hash = "#/";
    else route();
  }
  show(view, h("h1", {}, "API key"), card(null, form(errors, useKey,
    labelled("Key", input, "One of the server's ARADMM_API_KEYS. It is kept in this tab only, and an empty one makes the tab forget it."),
    h("p", { class: "row" }, submitButton("Use this key")), errors)));
  input.focus();
}

function freshView() {
  clearDraft();
  location.replace("#/");
}

const VIEWS = { jobs: jobView, studies: studyView, work: workView, uploads: uploadsView, key: keyView, new: freshView };

async function route() {
  const [, kind, id] = location.hash.split("/");
  const view = h("div", { class: "stack" });
  show(main, view).focus({ preventScroll: true });
  scrollTo(0, 0);
  refreshRecent();
  try {
    await (Object.hasOwn(VIEWS, kind) ? VIEWS[kind] : newView)(view, `/${kind}/${encodeURIComponent(id)}`);
    await refreshRecent();
  } catch (error) {
    if (error.status === 401) keyView(view);
    else show(view, card("Something went wrong", h("p", { class: "error", role: "alert" }, prose(error.message)), action("Try again", errorLine(), route)));
  }
}

async function refreshRecent() {
  try {
    await showRecent(recent);
    locked = false;
  } catch (error) {
    locked = error.status === 401;
    if (locked) show(recent);
  }
}

addEventListener("hashchange", route);
route();
for (;;) {
  await pause(2000);
  if (!document.hidden && !locked) await refreshRecent();
}
