// One job, live. Each panel is an element and a function that brings it up to date.

import { activePanel } from "../job/active.js";
import { convergencePanel } from "../job/convergence.js";
import { couplingPanel } from "../job/coupling.js";
import { coursePanel } from "../job/course.js";
import { filesPanel } from "../job/files.js";
import { fitPanel } from "../job/fit.js";
import { headingPanel } from "../job/heading.js";
import { messagesPanel } from "../job/messages.js";
import { Run } from "../job/run.js";
import { statisticsPanel } from "../job/statistics.js";
import { summaryPanel } from "../job/summary.js";
import { timelinePanel } from "../job/timeline.js";
import { valuesPanel } from "../job/values.js";
import { variablesPanel } from "../job/variables.js";
import { DesignView } from "../job/view.js";
import { h, render } from "../lib/dom.js";
import { paced, repeat } from "../lib/timing.js";
import { emptyState, jobAddress, nothing, troubleNotice } from "../lib/widgets.js";
import { Explorer } from "../study/explorer.js";
import { gridPanel } from "../study/grid.js";
import { parallelPanel } from "../study/parallel.js";
import { scatterPanel } from "../study/scatter.js";
import { selectionPanel } from "../study/selection.js";
import { tablePanel } from "../study/table.js";

// Clocks go on while an hour-long call sends no event.
const TICK_MS = 1000;
const ASKING_MS = 1500;

/** The page outlives a visit to one of its designs, so that its events and its selection are kept. */
export function jobPage(parent, signal, id) {
  document.title = "Job · levelwise";
  let [whole, visit, scrolled] = [null, null, 0];
  const redraw = paced(draw, signal);
  const run = new Run(id, redraw, signal);
  repeat(() => run.history.running && redraw.soon(), TICK_MS, signal);
  repeat(() => run.askWhatItWaitsFor(), ASKING_MS, signal);
  addEventListener("hashchange", redraw.now, { signal });
  signal.addEventListener("abort", () => visit?.leaving.abort());
  redraw.now();

  function draw() {
    if (run.gone) {
      const back = h("a", { href: "#/" }, "See all jobs");
      return parent.replaceChildren(emptyState("No such job", h("p", "It may have been deleted. ", back)));
    }
    if (!run.job) return render(parent, troubleNotice(run.trouble) ?? nothing("Loading…"));
    whole ??= run.hasDesigns ? studyLayout(run) : runLayout(run);
    const number = Number(location.hash.match(/\/designs\/(\d+)$/)?.[1] ?? NaN);
    if (visit?.view.number !== number) {
      visit?.leaving.abort();
      visit = Number.isNaN(number) ? null : designVisit(run, number);
    }
    const { element, update } = visit?.layout() ?? whole;
    const arriving = element !== parent.firstChild;
    if (arriving && parent.firstChild === whole.element) scrolled = scrollY;
    if (arriving) parent.replaceChildren(element);
    update();
    if (arriving) scrollTo(0, visit ? 0 : scrolled);
  }
}

function designVisit(run, number) {
  const leaving = new AbortController();
  const view = new DesignView(run, number, leaving.signal);
  const back = h("a", { href: jobAddress(run.id) }, "See the study");
  const absent = { element: emptyState(`No design ${number} so far`, h("p", back)), update() {} };
  let present = null;
  function layout() {
    view.catchUp();
    return view.exists ? (present ??= runLayout(view)) : absent;
  }
  return { view, leaving, layout };
}

/** `arrange(place)` gives the page's rows, and `place(panel)` a panel's element. */
function layout(arrange, prepare) {
  const panels = [];
  const rows = arrange((panel) => (panels.push(panel), panel.element));
  function update() {
    prepare?.();
    for (const panel of panels) panel.update();
  }
  return { element: h("div.job", rows), update };
}

function runLayout(run) {
  const course = coursePanel(run);
  // A reliable design is held back by its limits' tails, and its nominal values rest on nothing.
  const isReliable = Object.values(run.document.constraints ?? {}).some((one) => one.failure_probability);
  const limits = run.takesSteps && !isReliable && activePanel(run);
  return layout((place) => [
    place(headingPanel(run)),
    place(summaryPanel(run)),
    run.document.objective?.fit && place(fitPanel(run)),
    place(statisticsPanel(run)),
    run.takesSteps && place(convergencePanel(run)),
    h("div.pair", place(valuesPanel(run, course.choose)), place(course)),
    h("div.pair", place(variablesPanel(run)), h("div.stack", limits && place(limits), place(messagesPanel(run)))),
    place(filesPanel(run)),
    h("div.pair", place(timelinePanel(run)), place(couplingPanel(run))),
  ]);
}

function studyLayout(run) {
  const explorer = new Explorer(run);
  const [scatter, parallel] = [scatterPanel(run, explorer), parallelPanel(run, explorer)];
  const grid = run.document.study?.kind === "grid" && gridPanel(run, explorer);
  const best = h("div.pair");
  const [values, variables] = [valuesPanel(run), variablesPanel(run)];
  best.append(variables.element, values.element);
  function showBest() {
    best.hidden = !run.answer;
    if (run.answer) for (const panel of [values, variables]) panel.update();
  }
  const arrange = (place) => [
    place(headingPanel(run)),
    place(summaryPanel(run)),
    place(selectionPanel(run, explorer)),
    grid
      ? [h("div.pair.even", place(grid), place(scatter)), place(parallel)]
      : h("div.pair.even", place(scatter), place(parallel)),
    place(tablePanel(run, explorer)),
    place({ element: best, update: showBest }),
    place(filesPanel(run)),
    run.document.objective?.fit && place(fitPanel(run)),
    h("div.pair", place(timelinePanel(run)), place(couplingPanel(run))),
    place(messagesPanel(run)),
  ];
  return layout(arrange, () => explorer.catchUp());
}
