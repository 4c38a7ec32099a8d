// The charts of objective, violation, optimality and radii, which zoom together.

import { seriesColour, swatch } from "../charts/plot.js";
import { linearScale, logScale } from "../charts/scales.js";
import { StepChart } from "../charts/step-chart.js";
import { h, render } from "../lib/dom.js";
import { extent, named } from "../lib/values.js";
import { button, clipped, nothing } from "../lib/widgets.js";
import { objectivesOf } from "./quantities.js";

const MOST_IN_LEGEND = 8;

export function convergencePanel(run) {
  const charts = specifications(run).map((specification) => chartCard(run, specification, onZoom));
  const key = h("div.key");
  const element = h(
    "section.card.convergence",
    { "aria-label": "Convergence" },
    h(
      "div.charts",
      charts.map((chart) => chart.element),
    ),
    key,
  );
  let [zoom, drawn] = [null, null];

  function onZoom(range) {
    zoom = range;
    run.redraw.now();
  }

  function update() {
    const { steps } = run.history;
    const wanted = JSON.stringify([steps.length, zoom, run.chosen?.seq, !run.result, run.feed.state]);
    if (wanted === drawn) return;
    drawn = wanted;
    const within = zoom ? steps.filter(({ iteration }) => zoom[0] <= iteration && iteration <= zoom[1]) : [];
    if (!within.length) zoom = null;
    for (const chart of charts) chart.show(zoom ? within : steps.slice());
    key.hidden = !steps.length;
    render(
      key,
      h("span", h("i.mark.measured"), "accepted"),
      steps.some((step) => step.estimated) && h("span", h("i.mark.estimated"), "accepted, estimated from models"),
      h("span", h("i.mark.rejected"), "rejected"),
      run.answer && h("span", h("i.mark.result"), "result"),
      h("span", h("i.mark.tolerance"), "tolerance"),
      h(
        "span.hint",
        zoom ? button("Show all steps", () => onZoom(null), "link") : "Drag to zoom, click to inspect a step",
      ),
    );
  }

  return { element, update };
}

/** `overall` is a step's one figure; `parts`, where a step has them, are that figure by block or level. */
function specifications(run) {
  const [feasibility, optimality] = [run.tolerance("feasibility"), run.tolerance("optimality")];
  const { size } = run.wiring;
  const optimizes = objectivesOf(run.document).length > 0;
  return [
    optimizes && {
      title: run.isScaled ? "Scaled mix of the objectives" : "Objective",
      overall: "objective",
      scale: linearScale(),
    },
    size.equalities + size.inequalities > 0 && {
      title: "Violation",
      overall: "violation",
      parts: "violation_by_block",
      scale: logScale(feasibility),
      tolerance: feasibility,
    },
    optimizes && { title: "Optimality", overall: "optimality", scale: logScale(optimality), tolerance: optimality },
    { title: "Trust radius", overall: "radius", parts: "radii", scale: logScale(), everyStep: true },
  ].filter(Boolean);
}

function chartCard(run, { title, overall, parts, ...options }, onZoom) {
  const chart = new StepChart({ ...options, onZoom, onChoose: (step) => run.choose(step), signal: run.signal });
  const [legend, empty] = [h("div.legend"), h("div.waiting")];
  const element = h("figure", { "aria-label": title }, h("figcaption", h("h2", title), legend), chart.element, empty);
  const partNames = new Set();
  let seen = 0;

  function seriesOf() {
    const { steps } = run.history;
    for (; seen < steps.length; seen++) for (const name of Object.keys(steps[seen][parts] ?? {})) partNames.add(name);
    if (!partNames.size) return [{ label: title, colour: "--accent", value: (step) => step[overall] }];
    return [...partNames].map((name) => ({
      label: name,
      colour: seriesColour(colourIndex(run, name, partNames)),
      value: (step) => named(step[parts], name),
    }));
  }

  function highest(step) {
    const [, greatest] = extent(Object.values(step[parts] ?? {}));
    return Number.isFinite(greatest) ? greatest : step[overall];
  }

  function show(steps) {
    const known = run.history.steps.some((step) => step[overall] !== null);
    [chart.element.hidden, empty.hidden] = [!known, known];
    if (!known)
      return render(
        empty,
        nothing(run.history.steps.length ? "Not known at any step" : run.result ? "No step was taken" : "No steps yet"),
      );
    const series = seriesOf();
    const toTheEnd = run.feed.state !== "loading" && steps.at(-1) === run.history.steps.at(-1);
    const final = toTheEnd && !(run.isScaled && overall === "objective") ? run.answer?.[overall] : null;
    chart.show({ steps, series, overall: highest, chosen: run.chosen, final });
    const entry = ({ label, colour }) => h("span", swatch(colour), clipped(label));
    if (series.length > MOST_IN_LEGEND) render(legend, `${series.length} lines; point at a step for their names`);
    else render(legend, partNames.size > 0 && series.map(entry));
  }

  return { element, show };
}

/** A discipline has the same colour all over the page. Other parts, such as levels, take the colours that follow. */
function colourIndex({ wiring }, name, names) {
  const disciplines = wiring.disciplines.map((discipline) => discipline.name);
  return [...new Set([...disciplines, ...names])].indexOf(name);
}
