// Lists of what is stored: the recent work at the side, all jobs and studies, and the uploads.

import { get, remove } from "./api.js";
import { action, badge, card, errorLine, h, patch, show, table, title } from "./dom.js";
import { useUpload } from "./draft.js";
import { number, percent } from "./numbers.js";

const RECENT_JOBS = 12;
const RECENT_STUDIES = 5;
const PAGE = 200; // A study's runs are among the jobs, and are not listed.

const when = ({ created_at: time }) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

const nameOf = (item) => item.name ?? title(item.type);

function score({ result }) {
  if (!result?.quality) return result?.objective == null ? "" : `objective ${number(result.objective, 4)}`;
  const { rows, accuracy, r2, rmse } = result.quality;
  const figure = accuracy != null ? `accuracy ${percent(accuracy)}` : r2 != null ? `R² ${number(r2, 3)}` : `RMSE ${number(rmse, 4)}`;
  return rows === "held_out" ? figure : `${figure} in training`;
}

const kindOf = (item) => [title(item.type), item.method !== "auto" && item.method].filter(Boolean).join(" · ");

function recentList(heading, kind, items) {
  const entry = (item) => {
    const href = `#/${kind}/${item.id}`;
    return h("li", {}, h("a", { href, "aria-current": String(location.hash === href) },
      h("span", { class: "name", title: item.name }, nameOf(item)),
      h("small", { class: "name" }, [score(item), kindOf(item)].filter(Boolean).join(" · ")),
      h("small", {}, when(item)), badge(item)));
  };
  return [h("h2", {}, heading), items.length ? h("ul", {}, items.map(entry)) : h("p", { class: "soft" }, "None yet.")];
}

export async function showRecent(element) {
  const [{ jobs }, { studies }] = await Promise.all([get(`/jobs?limit=${PAGE}`), get(`/studies?limit=${RECENT_STUDIES}&runs=false`)]);
  patch(element,
    recentList("Jobs", "jobs", jobs.filter((job) => !job.study).slice(0, RECENT_JOBS)),
    studies.length > 0 && recentList("Studies", "studies", studies));
}

// A table of a listing, with a button for its next page. `line` gives an item's cells, or nothing.
async function listing(kind, query, header, line) {
  const lines = [];
  const shown = h("div", { class: "long" });
  const errors = errorLine();
  let cursor = null;
  async function load() {
    const count = lines.length;
    do {
      const page = await get(`/${kind}?limit=${PAGE}${query}${cursor ? `&cursor=${cursor}` : ""}`);
      lines.push(...page[kind].map(line).filter(Boolean));
      cursor = page.next;
    } while (cursor && lines.length === count);
    show(shown, lines.length ? table(header, lines) : h("p", { class: "soft" }, "None yet."), cursor && h("p", {}, action("Show older ones", errors, load)));
  }
  await load();
  return [shown, errors];
}

export async function workView(view) {
  const link = (kind, item) => h("a", { href: `#/${kind}/${item.id}` }, nameOf(item));
  const [jobs, studies] = await Promise.all([
    listing("jobs", "", ["name", "score", "status", "problem", "date"], (job) => !job.study && [link("jobs", job), score(job), badge(job), kindOf(job), when(job)]),
    listing("studies", "&runs=false", ["name", "status", "date"], (study) => [link("studies", study), badge(study), when(study)]),
  ]);
  show(view, h("h1", {}, "All work"), card("Jobs", jobs), card("Studies", studies));
}

export async function uploadsView(view) {
  const errors = errorLine();
  function use(dataset) {
    useUpload(dataset);
    location.hash = "#/";
  }
  async function erase({ id, name }) {
    if (!confirm(`Delete ${name}? Its jobs keep their results.`)) return;
    await remove(`/datasets/${id}`);
    await uploadsView(view);
  }
  const line = (dataset) => [
    dataset.name || dataset.id,
    `${dataset.kind}, ${dataset.shape.join(" × ")}`,
    when(dataset),
    h("div", { class: "row" }, action("Use", errors, () => use(dataset)), action("Delete", errors, () => erase(dataset))),
  ];
  show(view, h("h1", {}, "Uploads"), card(null, errors, await listing("datasets", "", ["name", "holds", "date", ""], line)));
}
