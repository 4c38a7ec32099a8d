// The unknowns within their bounds, at the step that the user chose or else the newest point.

import { gauge, profile } from "../charts/gauges.js";
import { describeStep } from "../charts/step-chart.js";
import { h, render } from "../lib/dom.js";
import { count, entryLabel, number } from "../lib/format.js";
import { entry, extent, named } from "../lib/values.js";
import { button, card, clipped, nothing, notice, Shortener } from "../lib/widgets.js";
import { describeAnswer } from "./values.js";

// A longer vector is drawn as a curve.
const MOST_GAUGES = 4;
const FIRST_QUANTITIES = 12;

export function variablesPanel(run) {
  const slider = h("input", { type: "range", min: 0, "aria-label": "Step shown", oninput });
  const [label, body] = [h("small.shown"), h("div")];
  const element = card("Variables", h("div.stepper", label, slider), body);
  const unknowns = Object.entries(run.wiring.unknowns);
  const groups = [
    { title: null, members: unknowns.filter(([, { coupling }]) => !coupling) },
    { title: "Couplings", members: unknowns.filter(([, { coupling }]) => coupling) },
  ].map((group) => ({ ...group, list: new Shortener(FIRST_QUANTITIES, draw) }));
  let [drawn, refusal] = [undefined, null];

  // The slider's last place follows the newest point.
  function oninput() {
    run.choose(run.history.steps[slider.valueAsNumber] ?? null);
  }

  async function fetchVectors(step) {
    // The next step would otherwise take its place.
    run.choose(step);
    refusal = await run.complete(step).then(
      () => null,
      (error) => error.message,
    );
    draw();
  }

  function draw() {
    const { point } = run;
    drawn = point;
    if (!point && run.result) return render(body, nothing("No point was measured by every discipline"));
    const rows = ([name, unknown]) => quantityRows(run, name, unknown, () => fetchVectors(point));
    const section = ({ title, members, list }) =>
      members.length > 0 &&
      h("div", title && h("h3", title), h("ul.quantities", list.first(members).map(rows)), list.more(members));
    render(body, groups.map(section), refusal && notice("bad", refusal));
  }

  function update() {
    const { point, history, chosen } = run;
    slider.hidden = !history.steps.length || run.hasDesigns;
    slider.max = history.steps.length;
    slider.value = chosen ? history.steps.indexOf(chosen) : slider.max;
    const words = describePoint(run);
    slider.ariaValueText = words;
    render(label, words, chosen && [" · ", button("back to newest", () => run.choose(null), "link")]);
    if (point !== drawn || !point) draw();
  }

  return { element, update };
}

export function describePoint(run) {
  if (!run.point) return run.result ? "" : "At the start";
  return run.point === run.answer ? describeAnswer(run) : describeStep(run.point);
}

function quantityRows({ point, limits, document: job }, name, unknown, fetchVectors) {
  const { size, units } = unknown;
  const { lower = null, upper = null, fixed } = limits.bounds(name) ?? {};
  // The wiring leaves out a long vector's start, and the job document has it.
  const start = unknown.start ?? [named(job.variables, name)?.start ?? null].flat();
  const values = point ? named(point.variables, name) : unknown.start;
  const row = (title, figure, picture) =>
    h(
      "li",
      h("div.name", h("code", clipped(title)), units && h("small", clipped(units))),
      h("div.number", figure),
      picture,
    );
  if (!values || values.includes(null)) {
    const action = point ? button(`Load ${count(size)} values`, fetchVectors, "link") : h("small", "not known yet");
    return row(name, "", h("div", action));
  }
  const reported = named(point?.active?.bounds, name);
  // A variable that a study has set is reported as held by equal bounds, which the job never stated.
  const stated = (side) => (side === "equals" ? null : side);
  const sides = values.map(
    (value, index) => stated(reported?.[index]) ?? (value === entry(lower, index) || value === entry(upper, index)),
  );
  if (size > MOST_GAUGES) {
    const [least, greatest] = extent(values);
    const resting = sides.filter(Boolean).length;
    const held = fixed?.filter(Boolean).length ?? 0;
    const remark = h(
      "small",
      `${count(size)} values`,
      held > 0 && `, ${count(held)} fixed`,
      resting > 0 && `, ${count(resting)} at a bound`,
    );
    const range = `${number(least, 3)} to ${number(greatest, 3)}`;
    return row(
      name,
      [h("div", range), remark],
      profile({
        label: `${name}: ${range}`,
        values,
        start: [1, size].includes(start.length) ? start : null,
        lower,
        upper,
        sides,
      }),
    );
  }
  return values.map((value, index) => {
    const [first, least, greatest] = [start, lower, upper].map((vector) => entry(vector, index));
    if (entry(fixed, index)) return row(entryLabel(name, index, size), number(value), h("div", h("small", "fixed")));
    const picture = gauge({ value, start: first, lower: least, upper: greatest, resting: sides[index] });
    return row(entryLabel(name, index, size), number(value), picture);
  });
}
