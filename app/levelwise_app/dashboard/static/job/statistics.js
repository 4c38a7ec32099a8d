// A job with scatter: the yield, each output against its limits, and the inputs that its scatter comes from.

import { colour, Plot, swatch } from "../charts/plot.js";
import { padded, roundTicks } from "../charts/scales.js";
import { h, render } from "../lib/dom.js";
import { entryLabel, number, percent, plural } from "../lib/format.js";
import { clamp, extent, named } from "../lib/values.js";
import { card, clipped, nothing, picker, Shortener, table } from "../lib/widgets.js";

const HEIGHT = 220;
const FIRST_ROWS = 8;
const NEGLIGIBLE = 1e-7;
// A limit is drawn if it lies within so many widths of the histogram.
const FARTHEST_LIMIT = 2;

export function statisticsPanel(run) {
  const chosen = picker("Output shown", draw);
  const plot = new Plot({ label: "The output's histogram against its limits", signal: run.signal });
  const [figures, key, bars, rows] = [h("dl.figures"), h("div.key"), h("div"), h("div")];
  const [inputs, outputs] = [new Shortener(FIRST_ROWS, draw), new Shortener(FIRST_ROWS, draw)];
  const element = h(
    "div.stack",
    { hidden: true },
    h("section.card.flush", { "aria-label": "Yield" }, figures),
    h("div.pair", card("Histogram", h("div.pickers", chosen), plot.element, key), card("What matters", null, bars)),
    card("Scatter", h("small", "Errors and intervals are at 95%"), rows),
  );
  let drawn = null;

  function draw() {
    const { statistics } = run.result;
    const entries = entriesOf(statistics);
    if (!chosen.length) chosen.offer(entries.map(({ label }) => ({ value: label, label })));
    render(figures, headline(statistics));
    const columns = ["Output", ">Mean", ">Std", ">5% to 95%", ">Misses its limit"];
    render(rows, table(columns, outputs.first(entries).map(row)), outputs.more(entries));
    const shown = entries.find(({ label }) => label === chosen.value) ?? entries[0];
    if (!shown) return;
    drawHistogram(shown.histogram);
    drawShares(shown);
  }

  function drawHistogram({ edges, shares, lower, upper }) {
    const [least, most] = [edges[0], edges.at(-1)];
    const stated = [lower, upper].filter((limit) => limit !== null);
    const limits = stated.filter((limit) => Math.max(least - limit, limit - most) < FARTHEST_LIMIT * (most - least));
    const [x, y] = [shares.map((_, at) => (edges[at] + edges[at + 1]) / 2), shares.map((share) => 100 * share)];
    const colours = x.map((at) => colour(at < (lower ?? at) || at > (upper ?? at) ? "--bad" : "--series-0"));
    const line = { color: colour("--bad"), width: 1.5, dash: "dash" };
    plot.show({
      height: HEIGHT,
      x: { range: padded(...extent(edges, limits), 0.03), ticks: roundTicks(70) },
      y: { range: [0, 1.05 * extent(y)[1] || 1], ticks: roundTicks(36) },
      traces: () => [{ name: "cases", type: "bar", x, y, width: 0.9 * (edges[1] - edges[0]), marker: { color: colours } }],
      shapes: () => limits.map((at) => ({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line })),
    });
    render(
      key,
      h("span", swatch("--series-0"), "per cent of cases"),
      stated.length > 0 && h("span", swatch("--bad"), `limit ${stated.map((limit) => number(limit)).join(" and ")}`),
    );
  }

  function drawShares({ own, entry }) {
    const shares = Object.entries(own.total)
      .map(([name, total]) => ({ name, total: total[entry], first: named(own.first, name)[entry] }))
      .sort((one, other) => other.total - one.total);
    const bar = ({ name, total, first }) =>
      h(
        "tr",
        h("th", { scope: "row" }, h("code", clipped(name))),
        h("td.share", h("div", { style: { width: `${100 * total}%` } })),
        h("td.number", percent(total)),
        h("td.number", percent(first)),
      );
    render(
      bars,
      shares.some(({ total, first }) => total || first)
        ? [table(["Input", "Share of the variance", ">In all", ">Alone"], inputs.first(shares).map(bar)), inputs.more(shares)]
        : nothing("This output does not scatter"),
    );
  }

  function update() {
    const statistics = run.result?.statistics;
    element.hidden = !statistics;
    if (statistics && statistics !== drawn) draw();
    drawn = statistics;
  }

  return { element, update };
}

/** The entries that have a histogram, those that miss their limits most often first. */
const entriesOf = ({ outputs }) =>
  Object.entries(outputs)
    .flatMap(([name, own]) =>
      own.histograms.map((histogram) => ({
        own,
        histogram,
        entry: histogram.entry,
        label: entryLabel(name, histogram.entry, own.mean.length),
        risk: own.failure_probability?.[histogram.entry] ?? -1,
      })),
    )
    .sort((one, other) => other.risk - one.risk);

function headline(statistics) {
  const { failure_probability: missed, failure_interval: interval, reliability_cost: cost, confirmed } = statistics;
  const decimals = clamp(-Math.floor(Math.log10(Math.max(missed, NEGLIGIBLE))) - 1, 1, 5);
  const kept = (share) => `${(100 * (1 - share)).toFixed(decimals)}%`;
  const figure = (label, value, remark, kind) =>
    h("div", h("dt", label), h("dd.value", { class: kind }, value), h("dd", h("small", clipped(remark))));
  return [
    Object.values(statistics.outputs).some((own) => own.failure_probability) &&
      figure("Yield", kept(missed), `${kept(interval[1])} to ${kept(interval[0])} keep every limit`),
    cost !== null &&
      figure(
        "Reliability cost",
        withError(cost, statistics.reliability_cost_error),
        `against the nominal optimum, ${number(statistics.nominal_objective, 4)}`,
      ),
    statistics.unanalysable > 0 && figure("Analysis fails", percent(statistics.unanalysable), "of all cases", "warn"),
    figure(
      "Models",
      confirmed ? "Confirmed" : "Not confirmed",
      `from ${plural(statistics.samples, "call")}${confirmed ? "" : "; errors are widened"}`,
      confirmed ? "good" : "warn",
    ),
  ];
}

function withError(value, error) {
  if (error <= 1e-6 * Math.abs(value)) return number(value);
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(error)) + 2;
  return `${number(value, clamp(digits, 1, 7))} ± ${number(error, 2)}`;
}

function row({ label, own, entry, risk }) {
  const [lowest, highest] = own.failure_interval?.[entry] ?? [0, 0];
  const interval = `${number(risk, 3)} (${number(lowest, 3)} to ${number(highest, 3)})`;
  const cells = [
    withError(own.mean[entry], own.mean_error[entry]),
    withError(own.std[entry], own.std_error[entry]),
    ["0.05", "0.95"].map((level) => number(own.quantiles[level][entry], 4)).join(" to "),
    highest > NEGLIGIBLE ? interval : highest > 0 && `below ${NEGLIGIBLE}`,
  ];
  return h(
    "tr",
    h("th", { scope: "row" }, h("code", clipped(label))),
    cells.map((cell) => h("td.number", cell)),
  );
}
