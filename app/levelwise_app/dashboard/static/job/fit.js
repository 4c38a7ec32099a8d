// A calibration's result: the model against its measurements, and how well those determine the variables.

import { colour, Plot, swatch } from "../charts/plot.js";
import { padded, roundTicks } from "../charts/scales.js";
import { h, render } from "../lib/dom.js";
import { entryLabel, number } from "../lib/format.js";
import { extent, named } from "../lib/values.js";
import { card, clipped, nothing, picker, Shortener, table } from "../lib/widgets.js";

const HEIGHT = 220;
const FIRST_ESTIMATES = 12;

export function fitPanel(run) {
  const [quantity, kind] = ["Fitted quantity", "Shown"].map((label) => picker(label, draw));
  kind.offer(["values", "residuals"].map((value) => ({ value, label: value })));
  const plot = new Plot({ label: "The model against its measurements", signal: run.signal });
  const [key, estimates] = [h("div.key"), h("div")];
  const list = new Shortener(FIRST_ESTIMATES, draw);
  const element = h(
    "div.pair",
    { hidden: true },
    card("Estimates", null, estimates),
    card("Fit", h("div.pickers", quantity, kind), plot.element, key),
  );
  let drawn = null;

  function draw() {
    const { fit } = run.result;
    if (!quantity.length) quantity.offer(Object.keys(fit.measured).map((name) => ({ value: name, label: name })));
    const [measured, misses, units] = [fit.measured, fit.residuals, fit.units].map((one) => named(one, quantity.value));
    const x = [...measured.keys()].filter((index) => misses[index] !== null);
    const ofValues = kind.value === "values";
    const dots = x.map((index) => (ofValues ? measured : misses)[index]);
    const line = x.map((index) => (ofValues ? measured[index] + misses[index] : 0));
    plot.show({
      height: HEIGHT,
      x: { range: padded(0, measured.length - 1, 0.03), ticks: roundTicks(70, { least: 1 }) },
      y: { range: padded(...extent(dots, line)), ticks: roundTicks(36) },
      traces: () => [
        { name: "model", x, y: line, mode: x.length > 1 ? "lines" : "markers", line: { color: colour("--accent") } },
        { name: "measured", x, y: dots, mode: "markers", marker: { color: colour("--series-1"), size: 5 } },
      ],
    });
    const spread = Math.sqrt(x.reduce((sum, index) => sum + misses[index] ** 2, 0) / x.length);
    render(
      key,
      ofValues && h("span", swatch("--accent"), "model"),
      h("span", swatch("--series-1"), ofValues ? "measured" : "the model less the measurement"),
      h("span.hint", `RMS residual ${number(spread, 3)} ${units ?? ""}`),
    );
    const rows = Object.entries(fit.std_errors).flatMap(([name, errors]) => errors.map((_, at) => [name, errors, at]));
    render(
      estimates,
      rows.length
        ? [table(["Variable", ">Value", ">Standard error", "Units"], list.first(rows).map(row)), list.more(rows)]
        : nothing("Standard errors are known only at a solution"),
    );
  }

  const row = ([name, errors, index]) =>
    h(
      "tr",
      h("th", { scope: "row" }, h("code", clipped(entryLabel(name, index, errors.length)))),
      h("td.number", number(named(run.result.variables, name)[index])),
      h("td.number", errors[index] === null ? "not determined" : number(errors[index], 2)),
      h("td.units", clipped(named(run.wiring.unknowns, name).units ?? "")),
    );

  function update() {
    const fit = run.result?.fit;
    element.hidden = !fit;
    if (fit && fit !== drawn) draw();
    drawn = fit;
  }

  return { element, update };
}
