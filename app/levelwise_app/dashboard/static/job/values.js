// Every output, constraint and parameter at the result, with its units.

import { h, render } from "../lib/dom.js";
import { count, entryLabel, number, residual } from "../lib/format.js";
import { named } from "../lib/values.js";
import { button, card, clipped, Shortener, table } from "../lib/widgets.js";
import { describeLimit } from "./limits.js";
import { describeVector, formulasOf, objectivesOf, outputsOf, parametersOf, variablesOf } from "./quantities.js";

const FIRST_QUANTITIES = 12;
const FIRST_ENTRIES = 20;
const AIMS = { minimize: "minimized", maximize: "maximized", fit: "fitted" };

/** `onChoose(name)`, if given, hears a click on an output's name. */
export function valuesPanel(run, onChoose) {
  const [label, body] = [h("small"), h("div")];
  const lists = [0, 1].map(() => new Shortener(FIRST_QUANTITIES, draw));
  /** The list of entries of each vector that the user has opened. */
  const opened = new Map();
  const senses = new Map(objectivesOf(run.document).flatMap(({ sense, names }) => names.map((name) => [name, sense])));
  const limits = (name) => run.limits.constraint(name);
  const unknowns = Object.entries(run.wiring.unknowns).map(([name, unknown]) => ({ name, ...unknown }));
  const judged = ({ name }) => senses.has(name) || Boolean(limits(name));
  const rank = ({ name }) => (senses.has(name) ? 0 : limits(name) ? 1 : 2);
  const outputs = [
    ...outputsOf(run.wiring),
    ...formulasOf(run.wiring),
    ...unknowns.filter((one) => !one.coupling && judged(one)),
  ];
  outputs.sort((a, b) => rank(a) - rank(b));
  const parameters = parametersOf(run.wiring, run.document);
  let drawn;

  const latest = ({ discipline, ownName, isCopy }, side) =>
    isCopy ? undefined : named(run.history.calls.byDiscipline.get(discipline)?.latest?.[side], ownName);

  function outputRows(output) {
    const { answer, newest } = run;
    const { name } = output;
    const measured = answer ? named(answer.outputs, name) : latest(output, "outputs");
    const error = named(answer?.precision, name);
    const values = output.discipline || output.isFormula ? measured : named(newest?.variables, name);
    const limit = limits(name);
    const role = [senses.has(name) && AIMS[senses.get(name)], limit && describeLimit(limit, output.units)]
      .filter(Boolean)
      .join(", ");
    return rows(output, values, {
      title:
        onChoose &&
        !output.isFormula &&
        !output.isCopy &&
        button(h("code", clipped(name)), () => onChoose(name), "link"),
      aside: error && `± ${residual(error)}`,
      remark: [role, isWorst(name) && ", worst case", " ", answer && limit && limitBadge(limit)],
    });
  }

  /** Away from an optimum, a result calls a limit active even if it is passed. */
  function limitBadge({ name, met }) {
    if (met === false) return h("span.badge.bad", "not met");
    return met && named(run.answer.active?.constraints, name)?.some(Boolean) && h("span.badge.warn", "active");
  }

  const isWorst = (name) =>
    Object.entries(run.answer?.governing?.constraints ?? {}).some(([plain, scenarios]) =>
      scenarios.some((scenario) => `${scenario}.${plain}` === name),
    );

  function parameterRows(parameter) {
    const slopes = named(run.answer?.sensitivities, parameter.name);
    const given = named((run.bestDesign ?? run.answer)?.parameters, parameter.name) ?? parameter.values;
    const values = given ?? parameter.default ?? latest(parameter, "inputs");
    const remark = [!given && "its default", slopes && `objective ${describeVector(slopes, 4)} per unit`];
    return rows(parameter, values, { remark: remark.filter(Boolean).join("; ") });
  }

  function rows({ name, size, units }, values, { title, aside, remark }) {
    function onclick() {
      if (!opened.delete(name)) opened.set(name, new Shortener(FIRST_ENTRIES, draw));
      draw();
    }
    const shown = values?.length > 1 && opened.get(name);
    const expanded = String(Boolean(shown));
    const toggle =
      values?.length > 1 &&
      h("button.link", { type: "button", onclick, "aria-expanded": expanded }, `${count(size)} values`);
    const entryRow = (value, index) =>
      h("tr.entry", h("th", h("code", clipped(entryLabel(name, index, size)))), h("td.number", number(value, 9)));
    return [
      h(
        "tr",
        h("th", { scope: "row" }, title || h("code", clipped(name))),
        h("td.number", values ? describeVector(values, values.length > 1 ? 5 : 7) : number(null)),
        h("td.units", clipped(units ?? "")),
        h("td.limit", h("small", toggle, " ", aside)),
        h("td.remark", remark),
      ),
      shown && shown.first(values).map(entryRow),
      shown && shown.more(values) && h("tr.entry", h("th", { colspan: 2 }, shown.more(values))),
    ];
  }

  function draw() {
    const section = (title, members, list, row) =>
      members.length > 0 &&
      h("div", table([title, ">Value", "Units", "", ""], list.first(members).map(row)), list.more(members));
    render(label, run.answer ? describeAnswer(run) : run.result ? "" : "From each discipline's latest call");
    render(
      body,
      section("Output", outputs, lists[0], outputRows),
      section("Parameter", parameters, lists[1], parameterRows),
    );
  }

  function update() {
    const wanted = [run.answer ?? run.history.calls.all.length, run.limits];
    if (wanted.some((part, at) => part !== drawn?.[at])) draw();
    drawn = wanted;
  }

  const element = card("Outputs and parameters", label, body);
  element.classList.add("values");
  return { element, update };
}

export function describeAnswer(run) {
  if (run.number !== undefined) return `Design ${run.number}`;
  if (run.hasDesigns)
    return run.bestDesign ? `At the best design, number ${run.bestDesign.design}` : "At the best design";
  if (!run.takesSteps) return "As analysed";
  if (run.answer.violation === null) return "At the last accepted step, not analysed in full";
  if (run.answer.outcome === "converged") return "At the solution";
  const isAtStart = ({ name, start }) => start && String(start) === String(named(run.answer.variables, name));
  const variables = variablesOf(run.wiring);
  return variables.length && variables.every(isAtStart)
    ? "At the start: nothing better was measured"
    : "At the best point measured";
}
