// Any variable or output, plotted over the run.

import { seriesColour, swatch } from "../charts/plot.js";
import { linearScale } from "../charts/scales.js";
import { describeStep, StepChart } from "../charts/step-chart.js";
import { h, render } from "../lib/dom.js";
import { entryLabel } from "../lib/format.js";
import { extent, named, nearest } from "../lib/values.js";
import { card, clipped, nothing, picker } from "../lib/widgets.js";
import { commonLimits } from "./limits.js";
import { outputsOf, variablesOf } from "./quantities.js";

const HEIGHT = 220;
// A longer vector is drawn as its greatest and least entries.
const MOST_LINES = 8;

export function coursePanel(run) {
  // A call does not say which scenario it served.
  const outputs = outputsOf(run.wiring).filter(({ isCopy }) => !isCopy);
  const variables = run.takesSteps || !outputs.length ? variablesOf(run.wiring) : [];
  const quantities = [...outputs, ...variables];
  const option = (group) => (one) => ({ value: one.name, label: withUnits(one), group });
  const choice = picker("Quantity", run.redraw.now);
  choice.offer([...outputs.map(option("Outputs")), ...variables.map(option("Variables"))]);
  choice.value = (outputs.find(({ name }) => run.limits.constraint(name)) ?? quantities[0])?.name;
  const entry = h("input.entry", { type: "number", min: 0, placeholder: "entry", "aria-label": "Entry" });
  entry.oninput = run.redraw.now;
  const chart = new StepChart({
    scale: linearScale(),
    height: HEIGHT,
    describe: run.takesSteps ? describeStep : (call) => `Call ${call.iteration}`,
    onChoose: run.takesSteps ? (step) => run.choose(step) : null,
    signal: run.signal,
  });
  const [legend, empty] = [h("div.key"), h("div.waiting")];
  const element = card("Over the run", h("div.pickers", choice, entry), chart.element, empty, legend);
  let drawn = null;

  function update() {
    const wanted = JSON.stringify([run.history.events, choice.value, entry.value, run.chosen?.seq, !run.answer]);
    if (wanted === drawn) return;
    drawn = wanted;
    const quantity = quantities.find(({ name }) => name === choice.value);
    if (!quantity) return void (element.hidden = true);
    const [steps, vectors] = course(run, quantity);
    const known = [...vectors.values()].some(Boolean);
    [chart.element.hidden, legend.hidden, empty.hidden] = [!known, !known, known];
    Object.assign(entry, { hidden: quantity.size <= MOST_LINES, max: quantity.size - 1 });
    if (!known) return render(empty, nothing(steps.length ? "The events do not hold its values" : "No values yet"));
    const series = parts(quantity, entry.value && entry.validity.valid ? entry.valueAsNumber : null).map(
      ([label, pick], k) => ({
        label,
        colour: seriesColour(k),
        value: (step) => (vectors.get(step) ? pick(vectors.get(step)) : null),
      }),
    );
    const limits = commonLimits(run.limits.constraint(quantity.name));
    const final =
      quantity.size === 1 && named(run.answer?.[quantity.discipline ? "outputs" : "variables"], quantity.name);
    chart.show({ steps, series, overall: series[0].value, limits, chosen: run.chosen, final: final ? final[0] : null });
    render(
      legend,
      series.length > 1 && series.map(({ label, colour }) => h("span", swatch(colour), clipped(label))),
      limits.length > 0 && h("span", h("i.mark.tolerance"), "limit"),
      quantity.discipline && h("span.hint", run.takesSteps ? "From the call nearest to each step" : "Call by call"),
    );
  }

  function choose(name) {
    if (quantities.some((one) => one.name === name)) choice.value = name;
    run.redraw.now();
  }

  return { element, update, choose };
}

const withUnits = ({ name, units }) => (units ? `${name} (${units})` : name);

/** Each line's label, and how it picks its number from the vector. */
function parts({ name, size }, chosen) {
  const line = (index) => [entryLabel(name, index, size), (values) => values[index]];
  if (size <= MOST_LINES) return Array.from({ length: size }, (_, index) => line(index));
  if (chosen !== null) return [line(chosen)];
  return [
    ["greatest", (values) => extent(values)[1]],
    ["least", (values) => extent(values)[0]],
  ];
}

/** The steps, and the quantity's vector at each. Where there are no steps, each call stands for one. */
function course({ history, wiring, takesSteps }, { name, discipline, ownName }) {
  const { steps } = history;
  if (!discipline) return [steps, new Map(steps.map((step) => [step, named(step.variables, name)]))];
  const calls = history.calls.all.filter((call) => call.discipline === discipline && named(call.outputs, ownName));
  if (!takesSteps) {
    const pairs = calls.map((call, at) => [{ iteration: at + 1, accepted: true }, call.outputs[ownName]]);
    return [pairs.map(([step]) => step), new Map(pairs)];
  }
  // Most calls of a step are probes for derivatives, or belong to its sweep.
  const byStep = new Map(steps.map((step) => [step.iteration, []]));
  for (const call of calls) byStep.get(call.iteration)?.push(call);
  const inputs = Object.entries(wiring.disciplines.find((one) => one.name === discipline).inputs).filter(
    ([input, { units }]) => named(wiring.unknowns, input)?.units === units,
  );
  const vector = (step) =>
    nearest(byStep.get(step.iteration), (call) => distance(call, step, inputs))?.outputs[ownName];
  return [steps, new Map(steps.map((step) => [step, vector(step)]))];
}

function distance(call, step, inputs) {
  let sum = 0;
  for (const [name, { own_name }] of inputs) {
    const there = named(step.variables, name);
    named(call.inputs, own_name)?.forEach((value, index) => {
      if (there) sum += Math.abs(value - there[index]) / (Math.abs(value) + Math.abs(there[index])) || 0;
    });
  }
  return sum;
}
