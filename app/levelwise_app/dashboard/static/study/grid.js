// A grid's designs as lines or contours, over one or two of its dimensions, with the others held.

import { colour, font, Plot, rampColour, seriesColour, swatch } from "../charts/plot.js";
import { padded, roundTicks } from "../charts/scales.js";
import { describeVector } from "../job/quantities.js";
import { h, render } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { extent } from "../lib/values.js";
import { card, clipped, picker } from "../lib/widgets.js";
import { optionOf } from "./columns.js";
import { markHandlers, markKey, paintMarks, selectionShapes } from "./marks.js";
import { CHART_HEIGHT } from "./scatter.js";

// With more levels than this in the second dimension, contours are shown first.
const MOST_LINES = 8;
const MOST_IN_LEGEND = 16;
// More marks than this would hide the contours, so only the failed and infeasible ones stay.
const MOST_MARKS_ON_CONTOURS = 500;

export function gridPanel(run, explorer) {
  const dimensions = dimensionsOf(run.document.study.over, explorer);
  const [value, across, by, style] = ["Value", "Along", "And along", "Style"].map((label) => picker(label, turn));
  const held = dimensions.map(({ name, levels }) => {
    const choice = picker(`Level of ${name}`, run.redraw.now);
    choice.offer(levels.map(({ label }, index) => ({ value: index, label })));
    return { choice, element: h("label", clipped(name), "=", choice) };
  });
  value.offer(explorer.columns.map(optionOf));
  value.value = (explorer.objectives[0] ?? explorer.columns.find(({ input }) => !input)).key;
  for (const choice of [across, by]) choice.offer(dimensions.map(({ title }, at) => ({ value: at, label: title })));
  style.offer(["lines", "contours"].map((label) => ({ value: label, label })));
  const longest = [...dimensions.keys()].sort((a, b) => dimensions[b].levels.length - dimensions[a].levels.length);
  [across.value, by.value] = [longest[0], longest[1] ?? 0];
  if (dimensions[longest[1]]?.levels.length > MOST_LINES) style.value = "contours";
  let [view, drawn] = [null, null];
  const plot = new Plot({ label: "The grid", signal: run.signal, ...markHandlers(explorer, () => view) });
  const [key, byLabel] = [h("div.key"), h("span")];
  const single = dimensions.length === 1;
  const element = card(
    "Grid",
    h("div.pickers", !single && style),
    h(
      "div.pickers",
      value,
      h("label", "x", across),
      !single && h("label", byLabel, by),
      held.map((one) => one.element),
    ),
    plot.element,
    key,
  );

  function turn() {
    if (by.value === across.value) by.value = (Number(across.value) + 1) % dimensions.length;
    run.redraw.now();
  }

  function update() {
    const choices = [value, across, by, style, ...held.map(({ choice }) => choice)];
    const wanted = JSON.stringify([explorer.version, choices.map((choice) => choice.value)]);
    if (wanted === drawn) return;
    drawn = wanted;
    const [first, second] = [dimensions[across.value], single ? null : dimensions[by.value]];
    let offset = 0;
    dimensions.forEach((dimension, at) => {
      held[at].element.hidden = [first, second].includes(dimension);
      if (!held[at].element.hidden) offset += dimension.stride * held[at].choice.value;
    });
    const column = explorer.column(value.value);
    const rows = (second?.sorted ?? [{ step: 0 }]).map((row) =>
      first.sorted.map(({ step, place }) => {
        const design = run.designs.get(offset + row.step + step);
        return { design, place, row, value: (design && column.read(design)) ?? null };
      }),
    );
    const contoured = style.value === "contours" && rows.length > 1 && rows[0].length > 1;
    const { marks, legend, up, ...shown } = contoured ? contours(rows, second) : lines(rows, column, second);
    const told = [...dimensions.flatMap((one) => one.column ?? []), column];
    view = { plot, marks, across: first.column, up, told };
    const visible = shown.thinned ? marks.filter(({ design }) => isNotable(design)) : marks;
    plot.show({
      height: CHART_HEIGHT,
      x: { range: padded(first.sorted[0].place, first.sorted.at(-1).place, 0.03), ticks: roundTicks(70) },
      shapes: () => selectionShapes(explorer, first.column, up),
      paint: (ctx) => paintMarks(ctx, plot, visible, explorer),
      ...shown,
    });
    render(byLabel, contoured ? "y" : "a line for each");
    render(key, legend || markKey(marks, explorer));
  }

  const isNotable = (design) =>
    !design.feasible || design.design === explorer.chosen || explorer.kept.has(design.design);

  return { element, update };
}

function lines(rows, column, second) {
  // The series' colours would repeat, so more lines take theirs from a ramp.
  const ramped = rows.length > MOST_LINES;
  const tone = (k) => (ramped ? rampColour(k / (rows.length - 1)) : second ? seriesColour(k) : "--accent");
  const marks = rows.flatMap((row, k) =>
    row.flatMap(({ design, place, value }) => (value === null ? [] : { design, x: place, y: value, colour: tone(k) })),
  );
  const trace = (row, k) => ({
    name: "line",
    x: row.map(({ place }) => place),
    y: row.map(({ value }) => value),
    mode: "lines",
    line: { color: colour(tone(k)), width: 1.75 },
  });
  const isListed = (k) => k % Math.ceil(rows.length / MOST_IN_LEGEND) === 0 || k === rows.length - 1;
  const entry = ({ label }, k) => h("span", swatch(tone(k)), label);
  return {
    marks,
    up: column,
    y: { range: padded(...extent(marks.map(({ y }) => y)), 0.05), ticks: roundTicks(36) },
    traces: () => rows.map(trace),
    legend: second && [clipped(second.title), second.sorted.map((level, k) => isListed(k) && entry(level, k))],
  };
}

function contours(rows, second) {
  const marks = rows.flat().flatMap(({ design, place, row }) => (design ? { design, x: place, y: row.place } : []));
  const z = rows.map((row) => row.map(({ value }) => value));
  const [least, greatest] = extent(...z);
  const trace = () => ({
    type: "contour",
    x: rows[0].map(({ place }) => place),
    y: second.sorted.map(({ place }) => place),
    z,
    colorscale: [0, 1].map((end) => [end, colour(end ? "--high" : "--low")]),
    showscale: false,
    ncontours: 14,
    contours: { showlabels: true, labelfont: { ...font(), color: colour("--ink") } },
    line: { color: colour("--muted"), width: 0.5, smoothing: 0 },
  });
  return {
    marks,
    thinned: marks.length > MOST_MARKS_ON_CONTOURS,
    up: second.column,
    y: { range: padded(second.sorted[0].place, second.sorted.at(-1).place, 0.03), ticks: roundTicks(36) },
    traces: () => (least < greatest ? [trace()] : []),
    legend: least <= greatest && [
      h("span", number(least, 4), h("i.mark.shades"), number(greatest, 4)),
      marks.some(({ design }) => design.verdict === "infeasible") && h("span", h("i.mark.infeasible"), "infeasible"),
    ],
  };
}

/** A level that is a vector has its index for a place. Its `step` is its share of a design's number. */
function dimensionsOf(over, { columns }) {
  let stride = Object.values(over).reduce((product, levels) => product * levels.length, 1);
  return Object.entries(over).map(([name, given]) => {
    stride /= given.length;
    const vectors = given.map((level) => [level].flat());
    const scalar = vectors.every(({ length }) => length === 1);
    const levels = vectors.map((vector, index) => ({
      label: describeVector(vector),
      place: scalar ? vector[0] : index,
      step: index * stride,
    }));
    const column = scalar ? columns.find((one) => one.input && one.name === name) : null;
    const title = column?.units ? `${name} (${column.units})` : scalar ? name : `${name}, by its index`;
    return { name, title, column, stride, levels, sorted: levels.toSorted((a, b) => a.place - b.place) };
  });
}
