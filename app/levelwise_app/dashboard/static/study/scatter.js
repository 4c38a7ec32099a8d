// One column against another, with the front of the feasible designs that are selected.

import { colour, Plot } from "../charts/plot.js";
import { padded, roundTicks } from "../charts/scales.js";
import { h, render } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { recall, remember } from "../lib/memory.js";
import { extent } from "../lib/values.js";
import { card, picker } from "../lib/widgets.js";
import { optionOf } from "./columns.js";
import { CROWD, markHandlers, markKey, paintMarks, selectionShapes } from "./marks.js";

export const CHART_HEIGHT = 320;
// How far inside an axis its edge lies, as a share of its length.
const EDGE = 0.012;
const FRONTS = [
  { value: "", label: "none" },
  { value: "1,1", label: "↙ least x, least y" },
  { value: "-1,1", label: "↘ most x, least y" },
  { value: "1,-1", label: "↖ least x, most y" },
  { value: "-1,-1", label: "↗ most x, most y" },
];

export function scatterPanel(run, explorer) {
  const [across, up] = ["Across", "Up"].map((label) => picker(label, turn));
  const front = picker("Front", run.redraw.now);
  const zoomed = h("input", { type: "checkbox", onchange: run.redraw.now });
  for (const choice of [across, up]) choice.offer(explorer.columns.map(optionOf));
  front.offer(FRONTS);
  [across.value, up.value] = recall(`axes ${run.id}`) ?? firstAxes(explorer).map(({ key }) => key);
  let [view, drawn] = [null, null];
  const plot = new Plot({ label: "Designs as dots", signal: run.signal, ...markHandlers(explorer, () => view) });
  const key = h("div.key");
  const element = card(
    "Scatter",
    h("div.pickers", h("label", "Front", front), h("label", zoomed, "Zoom to selection")),
    h("div.pickers", h("label", "y", up), h("label", "x", across)),
    plot.element,
    key,
  );
  turn();

  /** Two objectives show their front unasked. */
  function turn() {
    remember(`axes ${run.id}`, [across.value, up.value]);
    const senses = [across, up].map(({ value }) => explorer.column(value).sense);
    const paired = senses.every(Boolean) && across.value !== up.value;
    front.value = paired ? senses.map((sense) => (sense === "maximize" ? -1 : 1)).join() : "";
    run.redraw.now();
  }

  function update() {
    const wanted = JSON.stringify([explorer.version, across.value, up.value, front.value, zoomed.checked]);
    if (wanted === drawn) return;
    drawn = wanted;
    const columns = [across, up].map(({ value }) => explorer.column(value));
    const [xs, ys] = columns.map((column) => explorer.values(column));
    const wantedMarks = explorer.designs
      .map((design, at) => ({ design, x: xs[at], y: ys[at] }))
      .filter(({ design }) => !zoomed.checked || explorer.isSelected(design));
    const isPlaced = ({ x, y }) => x !== null && y !== null;
    // A failed design has no outputs, and must not vanish for that: it sits on the edge.
    const drawable = wantedMarks.filter((mark) => isPlaced(mark) || mark.design.outcome === "failed");
    const [x, y] = ["x", "y"].map((side) => padded(...extent(drawable.map((mark) => mark[side])), 0.05));
    const edge = ([least, greatest]) => least + EDGE * (greatest - least);
    const marks = drawable.map((mark) => ({ ...mark, x: mark.x ?? edge(x), y: mark.y ?? edge(y) }));
    const [onEdge, absent] = [drawable.filter((mark) => !isPlaced(mark)).length, wantedMarks.length - marks.length];
    const usable = marks.filter(({ design }) => design.feasible && explorer.isSelected(design));
    const best = front.value ? frontOf(usable, front.value.split(",").map(Number)) : [];
    view = { plot, marks, across: columns[0], up: columns[1], told: [...columns, ...explorer.shown] };
    plot.show({
      height: CHART_HEIGHT,
      x: { range: x, ticks: roundTicks(70) },
      y: { range: y, ticks: roundTicks(36) },
      traces: () => [
        {
          name: "front",
          x: best.map((mark) => mark.x),
          y: best.map((mark) => mark.y),
          mode: "lines",
          line: { color: colour("--series-2"), width: 2.5 },
        },
      ],
      shapes: () => (zoomed.checked ? [] : selectionShapes(explorer, ...columns)),
      // A crowd would hide the front.
      beneath: marks.length > CROWD,
      paint: (ctx) => paintMarks(ctx, plot, marks, explorer),
    });
    render(
      key,
      markKey(marks, explorer),
      best.length > 1 && h("span", h("i.mark.front"), "front"),
      onEdge > 0 && h("span", `${count(onEdge)} failed without a value here, on the edge`),
      absent > 0 && h("span", `${count(absent)} not shown, for lack of a value`),
      h("span.hint", "Drag to select"),
    );
  }

  return { element, update };
}

/** The objectives; or one against a constraint, where a grid has a panel of its own for the inputs; or an input. */
function firstAxes({ objectives, columns, shown, run }) {
  if (objectives.length > 1) return objectives.slice(0, 2);
  const up = objectives[0] ?? [...shown].find(({ input }) => !input) ?? columns[0];
  const inputs = [...shown].filter((column) => column.input && column !== up);
  const limited = run.document.study?.kind === "grid" ? columns.find((one) => one.limited && one !== up) : null;
  return [limited ?? inputs.find(({ given }) => given) ?? inputs[0] ?? columns.at(-1), up];
}

/** The marks that no other beats in both directions. A sign of 1 prefers less. */
function frontOf(marks, [xSign, ySign]) {
  let least = Infinity;
  const sorted = marks.toSorted((a, b) => xSign * (a.x - b.x) || ySign * (a.y - b.y));
  return sorted.filter(({ y }) => ySign * y < least && ((least = ySign * y), true));
}
