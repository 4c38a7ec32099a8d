// The list of jobs, newest first.

import { openSubmitEditor } from "../editor/editor.js";
import { get } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count, duration, moment, number, plural, residual } from "../lib/format.js";
import { repeat } from "../lib/timing.js";
import { button, clipped, emptyState, jobAddress, jobBadge, jobTitle, nothing } from "../lib/widgets.js";
import { notice, table, troubleNotice } from "../lib/widgets.js";

const PAGE_SIZE = 50;
const REFRESH_MS = 1500;
const STATUSES = ["queued", "running", "finished", "failed", "cancelled"];
const COLUMNS = [
  "",
  "Job",
  "Status",
  "Method",
  ">Step",
  ">Calls",
  ">Objective",
  ">Violation",
  ">Optimality",
  ">Running time",
  ">Submitted",
];

export function jobsPage(parent, signal) {
  document.title = "Jobs · levelwise";
  // The browser's history keeps the user's choices, for Back and for a reload.
  const before = history.state ?? {};
  // The cursor of each page that the user has moved on to.
  let cursors = before.cursors ?? [];
  const filter = h(
    "select",
    { "aria-label": "Status", onchange: () => turnTo([]) },
    h("option", { value: "" }, "Any status"),
    STATUSES.map((status) => h("option", status)),
  );
  const [trouble, list] = [h("div"), h("div", nothing("Loading…"))];
  const search = h("input", {
    type: "search",
    placeholder: "Name or id",
    "aria-label": "Search",
    oninput: () => turnTo([]),
  });
  /** The ids to compare, in the order in which they were ticked, over all pages. */
  const ticked = new Set(before.ticked);
  const compare = button("Compare", () => (location.hash = `#/compare/${[...ticked].join()}`));
  [search.value, filter.value] = [before.search ?? "", before.status ?? ""];
  keepChoices();
  const actions = h("div.actions", compare, search, filter, button("Submit job", openSubmitEditor, "primary"));
  parent.append(h("div.heading", h("h1", "Jobs"), actions), trouble, list);

  function path() {
    const query = new URLSearchParams({ limit: PAGE_SIZE });
    if (filter.value) query.set("status", filter.value);
    if (search.value.trim()) query.set("search", search.value.trim());
    if (cursors.length) query.set("before", cursors.at(-1));
    return `v1/jobs?${query}`;
  }

  function turnTo(newCursors) {
    cursors = newCursors;
    keepChoices();
    refresh();
  }

  function tick({ id }) {
    if (!ticked.delete(id)) ticked.add(id);
    keepChoices();
  }

  function keepChoices() {
    history.replaceState({ search: search.value, status: filter.value, cursors, ticked: [...ticked] }, "");
    compare.hidden = ticked.size < 2;
    compare.textContent = `Compare ${ticked.size} jobs`;
  }

  function content({ jobs, next }) {
    if (!jobs.length && !cursors.length && search.value.trim()) return emptyState("No job matches");
    if (!jobs.length && !cursors.length) return filter.value ? emptyState(`No ${filter.value} jobs`) : firstSteps();
    const newer = cursors.length > 0 && button("Newer", () => turnTo(cursors.slice(0, -1)));
    const older = next !== null && button("Older", () => turnTo([...cursors, next]));
    return [
      h(
        "div.card.flush",
        table(
          COLUMNS,
          jobs.map((job) => row(job, tick)),
        ),
      ),
      h("div.actions.pager", newer, older),
    ];
  }

  async function refresh() {
    const asked = path();
    try {
      const page = await get(asked);
      if (asked !== path()) return;
      render(list, content(page));
      // A row's box stays in place while the jobs move past it.
      for (const box of list.querySelectorAll("input")) box.checked = ticked.has(box.value);
      render(trouble, page.jobs.some((job) => job.status === "queued") && (await workerTrouble()));
    } catch (error) {
      render(trouble, troubleNotice(error));
    }
  }

  repeat(refresh, REFRESH_MS, signal);
}

/** Why queued jobs cannot start, or null. */
const workerTrouble = () =>
  get("readyz").then(
    () => null,
    (error) => notice("warn", "Queued jobs cannot start. ", error.message),
  );

function row(job, tick) {
  const progress = job.progress ?? {};
  const link = h("a", { href: jobAddress(job.id) }, clipped(jobTitle(job)));
  // Jobs often share a name.
  const remark = [job.name && job.id.slice(0, 8), job.message ?? job.waiting?.message].filter(Boolean).join(" · ");
  return h(
    "tr",
    h("td.pick", h("input", { type: "checkbox", value: job.id, "aria-label": "Compare", onclick: () => tick(job) })),
    h("th.job-name", { scope: "row" }, link, h("small", clipped(remark))),
    h("td", jobBadge(job)),
    h("td", job.study ?? job.method),
    [
      job.designs || job.designs_planned ? plural(job.designs, "design") : count(progress.iteration),
      count(job.calls),
      number(job.objective ?? progress.objective),
      residual(progress.violation),
      residual(progress.optimality),
      duration(job.started ? job.seconds : null),
      moment(job.created),
    ].map((figure) => h("td.number", figure)),
  );
}

const firstSteps = () =>
  emptyState(
    "No jobs yet",
    h("p", "Register your ", h("a", { href: "#/disciplines" }, "disciplines"), ", then submit a job file here or with"),
    h("code.command", `levelwise submit job.yaml --url ${new URL(".", location.href).href.slice(0, -1)}`),
  );
