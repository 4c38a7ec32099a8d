// Jobs side by side: what was asked, what came out, and how each got there. The server says what differs.

import { seriesColour, swatch } from "../charts/plot.js";
import { linearScale, logScale } from "../charts/scales.js";
import { StepChart } from "../charts/step-chart.js";
import { get, jobPath } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { repeat } from "../lib/timing.js";
import { hasEnded } from "../lib/values.js";
import { button, clipped, jobAddress, jobBadge, jobTitle, nothing, notice, troubleNotice } from "../lib/widgets.js";

const REFRESH_MS = 3000;
const PAGE_SIZE = 2000;
// These sections are long and mostly alike, so until the user asks they show only what differs.
const FOLDED = ["Disciplines", "Settings"];

export function comparePage(parent, signal, ids) {
  document.title = "Compare · levelwise";
  const courses = new Map(ids.map((id, at) => [id, { colour: seriesColour(at), steps: new Map(), seen: 0 }]));
  const onlyChanges = h("input", { type: "checkbox", checked: history.state?.onlyChanges, onchange: choose });
  const folded = new Set(FOLDED);
  const [trouble, body] = [h("div"), h("div.card.compared", nothing("Loading…"))];
  const charts = [
    ["Objective", "objective", linearScale()],
    ["Violation", "violation", logScale(1e-6)],
  ].map(([title, field, scale]) => {
    const chart = new StepChart({ scale, describe: (step) => `Step ${step.iteration}`, signal });
    return {
      chart,
      field,
      element: h("figure", { "aria-label": title }, h("figcaption", h("h2", title)), chart.element),
    };
  });
  const plots = h(
    "div.card.charts",
    { hidden: true },
    charts.map(({ element }) => element),
  );
  const heading = h("div.heading", h("h1", "Compare jobs"), h("label.choice", onlyChanges, "Only what differs"));
  parent.append(h("div.job", heading, trouble, plots, body));
  let comparison = null;

  function choose() {
    history.replaceState({ onlyChanges: onlyChanges.checked }, "");
    if (comparison) draw();
  }

  async function refresh() {
    try {
      if (!comparison || (await Promise.all(comparison.jobs.map(hasNews))).includes(true)) {
        const fresh = await get(`v1/comparison?jobs=${ids.map(encodeURIComponent)}`);
        await Promise.all(fresh.jobs.map((job) => catchUp(job, courses.get(job.id))));
        comparison = fresh;
        if (!signal.aborted) draw();
      }
      const gone = ids.filter((id) => !comparison.jobs.some((job) => job.id === id));
      render(
        trouble,
        gone.map((id) => notice("warn", `There is no job ${id}.`)),
      );
    } catch (error) {
      render(trouble, troubleNotice(error));
    }
  }

  function draw() {
    const { jobs, sections } = comparison;
    const table = h("table", h("thead", h("tr", h("td"), jobs.map(title))), sections.map(section));
    render(body, jobs.length ? h("div.scrolls", table) : nothing("No jobs to compare"));
    const numbers = [...new Set(jobs.flatMap(({ id }) => [...courses.get(id).steps.keys()]))].sort((a, b) => a - b);
    plots.hidden = !numbers.length;
    for (const { chart, field } of charts) {
      const series = jobs.map((job) => ({
        label: jobTitle(job),
        colour: courses.get(job.id).colour,
        value: (step) => courses.get(job.id).steps.get(step.iteration)?.[field],
      }));
      chart.show({ steps: numbers.map((iteration) => ({ iteration, accepted: true })), series });
    }
  }

  function title(job) {
    const link = h("a", { href: jobAddress(job.id) }, clipped(jobTitle(job)));
    return h(
      "th",
      { scope: "col" },
      h("div", swatch(courses.get(job.id).colour), link, jobBadge(job)),
      h("small", job.id),
    );
  }

  function section({ title, lines }) {
    const shown = lines.filter(
      ({ cells }) => cells.some((one) => one.differs) || !(onlyChanges.checked || folded.has(title)),
    );
    const unfold = () => (folded.delete(title), draw());
    const more = !onlyChanges.checked && shown.length < lines.length;
    const head = h(
      "th",
      { colspan: comparison.jobs.length + 1 },
      h("h2", title),
      more && button("Show what is alike", unfold, "more"),
    );
    return (shown.length > 0 || more) && h("tbody", h("tr.section", head), shown.map(row));
  }

  repeat(refresh, REFRESH_MS, signal);
}

/** A job that has ended may be resumed, or deleted. */
async function hasNews({ id, status, events }) {
  if (!hasEnded(status)) return true;
  return get(`${jobPath(id)}/events?after=${events}&limit=1`).then(
    (page) => page.events.length > 0,
    () => true,
  );
}

/** A study's steps belong to its designs, and make no one line. */
async function catchUp(job, course) {
  for (let more = !job.study && !job.designs; more;) {
    const { events, next } = await get(`${jobPath(job.id)}/iterates?after=${course.seen}&limit=${PAGE_SIZE}`);
    for (const step of events) if (step.accepted && step.design == null) course.steps.set(step.iteration, step);
    [more, course.seen] = [events.length > 0, next];
  }
}

function row({ label, cells, entry }) {
  const cell = ({ text, differs, change }) =>
    h(
      "td",
      { class: differs && "differs" },
      text,
      change !== null && h("small", ` ${change > 0 ? "+" : ""}${number(change, 3)}%`),
    );
  return h("tr", { class: entry && "entry" }, h("th", { scope: "row" }, h("code", clipped(label))), cells.map(cell));
}
