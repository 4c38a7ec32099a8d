// Calls by discipline against running time, with each discipline's share of that time.

import { LaneChart } from "../charts/lane-chart.js";
import { seriesColour, swatch } from "../charts/plot.js";
import { h, render } from "../lib/dom.js";
import { count, duration, percent } from "../lib/format.js";
import { card, clipped, nothing } from "../lib/widgets.js";

// Enough steps to show the sweep's pattern, and few enough to tell its calls apart.
const RECENT_STEPS = 5;
// The calls of a study's designs mingle, and so are counted in place of steps.
const RECENT_CALLS = 100;
// With more calls than this in a lane, the whole run is a blur, and the recent steps are shown first.
const MOST_CLEAR_CALLS = 150;
const LANES_HEIGHT = 180;
const LANE_HEIGHTS = { least: 17, greatest: 56 };

export function timelinePanel(run) {
  /** "all", "recent" or a range of seconds; null until the user chooses. */
  let chosen = null;
  let drawn = null;
  const inSteps = run.takesSteps && !run.hasDesigns;
  const chart = new LaneChart({ onZoom: (range) => choose(range ?? null), signal: run.signal });
  const [names, totals, spans, key, empty] = [
    h("ul.lane-names"),
    h("ul.lane-totals"),
    h("div.segments"),
    h("div.key"),
    h("div.waiting"),
  ];
  const lanes = h("div.lanes", names, chart.element, totals);
  const element = card("Calls over time", spans, lanes, empty, key);
  element.classList.add("timeline");

  function choose(wanted) {
    chosen = wanted;
    run.redraw.now();
  }

  function update() {
    const { calls } = run.history;
    const seconds = run.history.runningSeconds();
    const span = chosen ?? (calls.all.length > MOST_CLEAR_CALLS * calls.byDiscipline.size ? "recent" : "all");
    const wanted = JSON.stringify([run.history.events, span, run.job.status]);
    if (wanted === drawn) return;
    drawn = wanted;
    lanes.hidden = key.hidden = spans.hidden = !calls.all.length;
    empty.hidden = !lanes.hidden;
    if (lanes.hidden) return render(empty, nothing(run.result ? "No call was completed" : "No call has returned yet"));

    // Coarser levels call disciplines that are not in the wiring.
    const order = [...new Set([...run.wiring.disciplines.map(({ listed }) => listed), ...calls.byDiscipline.keys()])];
    const laneHeight = Math.round(
      Math.max(LANE_HEIGHTS.least, Math.min(LANES_HEIGHT / order.length, LANE_HEIGHTS.greatest)),
    );
    lanes.style.setProperty("--lane", `${laneHeight}px`);
    lanes.classList.toggle("thin", laneHeight < 34);
    render(
      names,
      order.map((name, lane) => h("li", swatch(seriesColour(lane)), clipped(name))),
    );
    render(
      totals,
      order.map((name) => laneTotal(calls.byDiscipline.get(name), seconds)),
    );
    chart.show({ calls: calls.all, order, laneHeight, shaded: inSteps, range: range(span, calls.all, seconds) });

    const segment = (label, value) =>
      h("button", { type: "button", "aria-pressed": String(span === value), onclick: () => choose(value) }, label);
    render(
      spans,
      segment("Whole run", "all"),
      segment(inSteps ? `Last ${RECENT_STEPS} steps` : `Last ${RECENT_CALLS} calls`, "recent"),
    );
    const idle = Math.max(0, seconds - calls.busy.seconds);
    render(
      key,
      h("span", h("i.mark.values"), "values"),
      h("span", h("i.mark.derivatives"), "with derivatives"),
      h("span", h("i.mark.failed"), "failed"),
      h("span.hint", `Between calls: ${duration(idle)} (${percent(idle / seconds || 0)})`),
    );
  }

  function range(span, calls, seconds) {
    if (Array.isArray(span)) return span;
    const isPast = (call) => call.iteration <= calls.at(-1).iteration - RECENT_STEPS;
    const before = span === "recent" && (inSteps ? calls.findLast(isPast) : calls.at(-RECENT_CALLS - 1));
    return [before ? before.end : 0, seconds];
  }

  return { element, update };
}

function laneTotal(totals, seconds) {
  if (!totals) return h("li", h("small", "not called"));
  const detail = `${count(totals.calls)} in ${duration(totals.busy.seconds)}`;
  return h("li", h("b", percent(totals.busy.seconds / seconds || 0)), h("small", detail));
}
