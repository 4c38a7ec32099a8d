// Designs as marks on a chart, and what pointing at them does. The scatter plot and the grid share it.

import { colour, rectangle, tooltipRow } from "../charts/plot.js";
import { h } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { nearest } from "../lib/values.js";
import { titleOf } from "./columns.js";

const POINTING_SLACK = 14;
export const CROWD = 1500;

/** Neither feasible nor known not to be: it was ended early or cut off, or did not converge. */
const isOpen = ({ feasible, verdict }) => !feasible && !["infeasible", "failed"].includes(verdict);

/** Each mark is {design, x, y}, in the axes' values, and may have a `colour` variable. */
export function paintMarks(ctx, plot, marks, explorer) {
  const crowded = marks.length > CROWD;
  const radius = crowded ? 1.6 : marks.length > CROWD / 10 ? 2.6 : 3.6;
  const at = ({ x, y }) => [plot.x(x), plot.y(y)];
  const disc = (mark, size) => {
    ctx.beginPath();
    ctx.arc(...at(mark), size, 0, 2 * Math.PI);
  };
  const layers = [[], [], [], []];
  for (const mark of marks) {
    const { design } = mark;
    layers[!explorer.isSelected(design) ? 0 : design.outcome === "failed" ? 2 : design.feasible ? 3 : 1].push(mark);
  }
  ctx.lineWidth = crowded ? 0.7 : 1.25;
  [ctx.globalAlpha, ctx.fillStyle] = [1, colour("--faded")];
  for (const mark of layers[0]) (disc(mark, radius), ctx.fill());
  [ctx.globalAlpha, ctx.strokeStyle] = [crowded ? 0.45 : 0.9, colour("--muted")];
  ctx.fillStyle = colour("--dull");
  for (const mark of layers[1])
    isOpen(mark.design) ? (disc(mark, radius / 1.5), ctx.fill()) : (disc(mark, radius), ctx.stroke());
  [ctx.globalAlpha, ctx.strokeStyle] = [1, colour("--bad")];
  for (const [x, y] of layers[2].map(at)) {
    ctx.beginPath();
    for (const slope of [1, -1])
      (ctx.moveTo(x - radius, y - slope * radius), ctx.lineTo(x + radius, y + slope * radius));
    ctx.stroke();
  }
  ctx.globalAlpha = crowded ? 0.6 : 1;
  for (const mark of layers[3]) {
    ctx.fillStyle = colour(mark.colour ?? "--accent");
    (disc(mark, radius), ctx.fill());
  }
  ctx.globalAlpha = 1;
  const ring = (mark, variable, size) => {
    [ctx.strokeStyle, ctx.lineWidth] = [colour(variable), size > 7 ? 2.5 : 1.25];
    (disc(mark, size), ctx.stroke());
  };
  for (const mark of layers[3]) if (explorer.kept.has(mark.design.design)) ring(mark, "--ink", Math.max(radius + 2, 5));
  for (const mark of marks) if (mark.design.design === explorer.chosen) ring(mark, "--series-1", 8);
}

/** Handlers for a Plot. `current()` gives {plot, marks, across, up, told}: the axes' columns, and the tooltip's. */
export function markHandlers(explorer, current) {
  function markAt({ left, top }) {
    const { plot, marks } = current();
    const away = ({ x, y, design }) =>
      Math.hypot(plot.x(x) - left, plot.y(y) - top) + (explorer.isSelected(design) ? 0 : 4);
    return nearest(marks, away, POINTING_SLACK);
  }
  return {
    band: rectangle,
    tooltip: (at) => describeDesign(markAt(at)?.design, current().told),
    onClick: (at) => explorer.choose(markAt(at)?.design),
    onReset: () => explorer.change(({ ranges }) => ranges.clear()),
    onDrag(from, to) {
      const { plot, across, up } = current();
      const { left, top, width, height } = rectangle(from, to);
      explorer.change(({ ranges }) => {
        if (across) ranges.set(across, [left, left + width].map(plot.xAt));
        if (up) ranges.set(up, [top + height, top].map(plot.yAt));
      });
    },
  };
}

export const describeDesign = (design, columns) =>
  design && [
    h("b", `Design ${design.design}, ${design.verdict}`),
    [...new Set(columns)].map((column) => tooltipRow(titleOf(column), number(column.read(design)))),
    design.outcome === "failed" && h("p.failure", design.message),
  ];

/** The outline of the ranges on these columns, as Plotly's shapes. */
export function selectionShapes({ ranges }, across, up) {
  const [x, y] = [ranges.get(across), ranges.get(up)];
  if (!x && !y) return [];
  const [[x0, x1], [y0, y1]] = [x ?? [0, 1], y ?? [0, 1]];
  const line = { color: colour("--accent"), width: 1, dash: "4px,4px" };
  return [{ type: "rect", xref: x ? "x" : "paper", yref: y ? "y" : "paper", x0, x1, y0, y1, line }];
}

export function markKey(marks, { kept, run }) {
  const entry = (kind, words, test) =>
    marks.some(({ design }) => test(design)) && h("span", h(`i.mark.${kind}`), words);
  return [
    entry("measured", "feasible", (design) => design.feasible),
    entry("infeasible", "infeasible", (design) => design.verdict === "infeasible"),
    entry("open", "unfinished", isOpen),
    entry("rejected", "failed", (design) => design.outcome === "failed"),
    entry("kept", kept.size === 1 && run.bestDesign ? "best" : "in the result", (design) => kept.has(design.design)),
  ];
}
