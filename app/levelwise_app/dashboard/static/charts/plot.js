// What every chart shares: colours, size, the pointer and the tooltip.
//
// Plotly draws the axes and traces. It is given numbers and never a user's text, which it would read as markup.
// Its traces for many thousands of marks need eval, which the content security policy forbids; those go on a canvas.

import { h, render } from "../lib/dom.js";
import { clamp } from "../lib/values.js";

const SERIES_COLOURS = 8;
const TOOLTIP_GAP = 14;
const LEAST_DRAG = 6;
const CHARACTER_WIDTH = 6.5;
const MARGINS = { top: 8, right: 14, bottom: 22 };
const darkness = matchMedia("(prefers-color-scheme: dark)");
const colours = new Map();
darkness.addEventListener("change", () => colours.clear());

/** The value of a colour variable of the theme. Any other colour stays as it is. */
export function colour(variable) {
  if (!variable.startsWith("--")) return variable;
  if (!colours.has(variable)) colours.set(variable, getComputedStyle(document.body).getPropertyValue(variable).trim());
  return colours.get(variable);
}

export const seriesColour = (index) => `--series-${index % SERIES_COLOURS}`;

/** From violet at 0 through blue and green to amber at 1. It suits a light page and a dark one. */
export const rampColour = (share) => `hsl(${Math.round(275 - 235 * share)}, 62%, ${Math.round(58 - 14 * share)}%)`;

export const swatch = (variable) =>
  h("span.swatch", { style: { background: variable.startsWith("--") ? `var(${variable})` : variable } });

export const font = () => ({ size: 11, family: getComputedStyle(document.body).fontFamily, color: colour("--muted") });

export function tooltipRow(label, value, colourVariable) {
  return h("div.row", colourVariable && swatch(colourVariable), h("span.clipped", label), h("b", value));
}

/**
 * A chart as wide as its parent. All handlers are optional, and speak in pixels of the area between the axes:
 * `tooltip(at)` gives the content to show, and `onClick(at)`, `onDrag(from, to)` and `onReset()` hear the pointer.
 * `band(from, to)` is the rectangle shown while dragging; by default it is as high as the area.
 */
export class Plot {
  width = 0;
  height = 0;
  #figure = h("div");
  #canvas = h("canvas", { hidden: true });
  #dragged = h("div.dragged", { hidden: true });
  #tip = h("div.tooltip", { hidden: true });
  #area = h("div.area", this.#dragged, this.#tip);
  element = h("div.plot", this.#figure, this.#canvas, this.#area);
  #view = null;
  #drawnWidth = 0;

  constructor({ label, signal, ...handlers }) {
    if (label) Object.assign(this.element, { role: "img", ariaLabel: label });
    this.#listen(handlers);
    const sizer = new ResizeObserver(() => this.element.clientWidth !== this.#drawnWidth && this.#draw());
    sizer.observe(this.element);
    darkness.addEventListener("change", () => this.#draw(), { signal });
    signal.addEventListener("abort", () => {
      sizer.disconnect();
      Plotly.purge(this.#figure);
    });
  }

  /**
   * Each axis is {range, ticks(range, pixels), grid}, where a tick is [value, label]. `traces()` and `shapes()` give
   * Plotly's, and `paint(context)` draws on the canvas above them, or with `beneath` below them.
   */
  show(view) {
    this.#view = view;
    this.element.style.height = `${view.height}px`;
    this.#draw();
  }

  x = (value) => this.width * share(value, this.#view.x.range);
  y = (value) => this.height * (1 - share(value, this.#view.y.range));
  xAt = (left) => between(left / this.width, this.#view.x.range);
  yAt = (top) => between(1 - top / this.height, this.#view.y.range);

  #draw() {
    this.#drawnWidth = this.element.clientWidth;
    if (!this.#view || !this.#drawnWidth) return;
    const { height, x, y, traces, shapes, paint, margins } = this.#view;
    const { top, right, bottom, left: given } = { ...MARGINS, ...margins };
    this.height = height - top - bottom;
    const yTicks = y.ticks?.(y.range, this.height) ?? [];
    const left = given ?? Math.round(10 + CHARACTER_WIDTH * Math.max(4, ...yTicks.map(([, label]) => label.length)));
    this.width = Math.max(1, this.#drawnWidth - left - right);
    const layout = {
      width: Math.max(this.#drawnWidth, left + right + 10),
      height,
      margin: { l: left, r: right, t: top, b: bottom, pad: 3, autoexpand: false },
      font: font(),
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      xaxis: axis(x, x.ticks?.(x.range, this.width) ?? []),
      yaxis: axis(y, yTicks),
      shapes: shapes?.() ?? [],
    };
    Plotly.react(this.#figure, traces?.() ?? [], layout, { staticPlot: true });
    place(this.#area, { left, top, width: this.width, height: this.height });
    this.#canvas.hidden = !paint;
    this.#canvas.classList.toggle("beneath", Boolean(this.#view.beneath));
    if (paint) this.#paint(paint, left, top);
  }

  #paint(paint, left, top) {
    const [width, { height }] = [this.#drawnWidth, this.#view];
    place(this.#canvas, { width, height });
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = this.#canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    context.translate(left, top);
    paint(context);
  }

  #listen({ tooltip, onClick, onDrag, onReset, band }) {
    const area = this.#area;
    let [from, dragging] = [null, false];
    const at = ({ clientX, clientY }) => {
      const { left, top } = area.getBoundingClientRect();
      return { left: clamp(clientX - left, 0, this.width), top: clamp(clientY - top, 0, this.height) };
    };
    const end = () => {
      [from, dragging] = [null, false];
      this.#dragged.hidden = this.#tip.hidden = true;
    };
    area.onpointerdown = (event) => {
      if (event.button !== 0) return;
      from = at(event);
      area.setPointerCapture(event.pointerId);
    };
    area.onpointermove = (event) => {
      const to = at(event);
      dragging ||= Boolean(onDrag && from) && Math.hypot(to.left - from.left, to.top - from.top) >= LEAST_DRAG;
      this.#dragged.hidden = !dragging;
      if (dragging) place(this.#dragged, band?.(from, to) ?? { ...rectangle(from, to), top: 0, height: this.height });
      this.#showTip(!dragging && tooltip?.(to), to);
    };
    area.onpointerup = (event) => {
      if (dragging) onDrag(from, at(event));
      else if (from) onClick?.(at(event));
      [from, dragging, this.#dragged.hidden] = [null, false, true];
    };
    area.onpointercancel = area.onpointerleave = end;
    area.ondblclick = () => onReset?.();
  }

  #showTip(content, pointer) {
    const tip = this.#tip;
    tip.hidden = !content;
    if (!content) return;
    render(tip, content);
    const { left } = this.#area.getBoundingClientRect();
    const beside = pointer.left + (pointer.left > this.width / 2 ? -tip.offsetWidth - TOOLTIP_GAP : TOOLTIP_GAP);
    const inView = clamp(beside, -left, document.body.clientWidth - left - tip.offsetWidth);
    place(tip, { left: inView, top: pointer.top + TOOLTIP_GAP });
  }
}

export const rectangle = (from, to) => ({
  left: Math.min(from.left, to.left),
  top: Math.min(from.top, to.top),
  width: Math.abs(to.left - from.left),
  height: Math.abs(to.top - from.top),
});

export const ascending = (...values) => values.sort((a, b) => a - b);

const share = (value, [from, to]) => (value - from) / (to - from);
const between = (part, [from, to]) => from + part * (to - from);

function place(element, sides) {
  for (const [side, pixels] of Object.entries(sides)) element.style[side] = `${pixels}px`;
}

const axis = ({ range, grid = true }, ticks) => ({
  type: "linear",
  range: [...range],
  tickvals: ticks.map(([value]) => value),
  ticktext: ticks.map(([, label]) => label),
  ticks: "",
  tickangle: 0,
  showticklabels: ticks.length > 0,
  showgrid: grid && ticks.length > 0,
  gridcolor: colour("--grid"),
  zeroline: false,
});
