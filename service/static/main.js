// Picks the view from the address, and keeps the list of recent work fresh.

import { get, setKey } from "./api.js";
import { badge, card, h, number, pause, prose, show, title } from "./dom.js";
import { labelled } from "./fields.js";
import { jobView } from "./job.js";
import { newView } from "./new.js";
import { studyView } from "./study.js";

const [main, recent] = ["view", "recent"].map((id) => document.getElementById(id));
let [listed, locked] = ["", false];

function keyView(view) {
  const input = h("input", { type: "password", name: "key", autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    setKey(input.value.trim());
    if (location.hash === "#/key") location.hash = "#/";
    else route();
  };
  show(view, h("h1", {}, "API key"), card(null, h("form", { class: "stack", onsubmit },
    labelled("Key", input, "One of the server's ARADMM_API_KEYS. It is kept in this tab only."),
    h("div", {}, h("button", { class: "primary" }, "Use this key")))));
  input.focus();
}

async function route() {
  const [, kind, id] = location.hash.split("/");
  const view = h("div", { class: "stack" });
  show(main, view).focus({ preventScroll: true });
  scrollTo(0, 0);
  locked = false;
  refreshRecent();
  try {
    await ({ jobs: jobView, studies: studyView, key: keyView }[kind] ?? newView)(view, `/${kind}/${encodeURIComponent(id)}`);
    await refreshRecent();
  } catch (error) {
    if (error.status === 401) keyView(view);
    else show(view, card("Something went wrong", h("p", { class: "error", role: "alert" }, prose(error.message))));
  }
}

function list(heading, kind, items) {
  const entry = (item) => {
    const href = `#/${kind}/${item.id}`;
    const time = new Date(item.created_at).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", second: "2-digit", hour12: false });
    const weights = Object.entries(item.result?.chosen ?? {}).map(([name, value]) => `${name} ${number(value, 3)}`);
    const outcome = weights.length ? weights : [item.result?.objective != null && `objective ${number(item.result.objective, 4)}`];
    const about = [item.method !== "auto" && item.method, ...outcome].filter(Boolean).join(" · ");
    return h("li", {}, h("a", { href, "aria-current": String(location.hash === href) },
      h("span", { title: item.name }, item.name ?? title(item.type)), badge(item), h("small", {}, `${title(item.type)} · ${time}`), about && h("small", {}, about)));
  };
  return [h("h2", {}, heading), items.length ? h("ul", {}, items.map(entry)) : h("p", { class: "soft" }, "None yet.")];
}

async function refreshRecent() {
  try {
    const [{ jobs }, { studies }] = await Promise.all([get("/jobs?limit=200"), get("/studies?limit=5")]);
    const own = jobs.filter((job) => !job.study).slice(0, 20);
    const now = JSON.stringify([location.hash, [...own, ...studies].map(({ id, state }) => [id, state])]);
    if (now !== listed) show(recent, list("Jobs", "jobs", own), studies.length > 0 && list("Studies", "studies", studies));
    listed = now;
  } catch (error) {
    locked = error.status === 401;
  }
}

addEventListener("hashchange", route);
route();
for (;;) {
  await pause(2000);
  if (!document.hidden && !locked) await refreshRecent();
}
