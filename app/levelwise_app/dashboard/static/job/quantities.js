// A job's named quantities, read from its document and wiring.

import { number } from "../lib/format.js";
import { extent, named } from "../lib/values.js";

const MOST_ENTRIES = 4;

const listed = (vector) => (Array.isArray(vector) ? vector : [vector]);

/** Each is {name, size, units, discipline, ownName}. */
export const outputsOf = (wiring) => wiring.disciplines.flatMap((discipline) => ports(discipline, "outputs"));

/** Each is {name, size, units, isFormula}. */
export const formulasOf = (wiring) =>
  Object.entries(wiring.formulas).map(([name, formula]) => ({ name, ...formula, isFormula: true }));

/** The unknowns that no discipline gives. Each is {name, size, units}. */
export const variablesOf = (wiring) =>
  Object.entries(wiring.unknowns).flatMap(([name, unknown]) => (unknown.coupling ? [] : { name, ...unknown }));

/** The inputs that stay fixed. `values` is missing where the discipline's default holds. */
export function parametersOf(wiring, job) {
  const inputs = wiring.disciplines.flatMap((discipline) => ports(discipline, "inputs"));
  const fixed = inputs.filter(({ source }) => source === "default").reverse();
  const stated = Object.entries(wiring.parameters).map(([name, parameter]) => ({ name, ...parameter }));
  const byDefault = new Map(fixed.map((input) => [input.name, input]));
  // The wiring leaves out a long vector, and the job document has it.
  const written = ({ name }) => {
    const given = named(job.parameters, name) ?? [];
    return listed(given.constructor === Object ? (given.value ?? given.mean ?? []) : given);
  };
  return [
    ...stated.map((one) => ({ ...one, values: one.values ?? written(one) })),
    ...[...byDefault.values()].reverse(),
  ];
}

const ports = (discipline, side) =>
  Object.entries(discipline[side]).map(([name, port]) => ({
    ...port,
    name,
    ownName: port.own_name,
    // The copies of a discipline in the scenarios share their calls' name.
    discipline: discipline.listed,
    isCopy: discipline.listed !== discipline.name,
  }));

/** Each is {sense, names, single}: `single` if it is one quantity as it stands, with no weights. */
export function objectivesOf(job) {
  return (job.study?.objectives ?? (job.objective ? [job.objective] : [])).map((objective) => {
    if (objective.fit) return { sense: "fit", names: Object.keys(objective.fit), single: false };
    const sense = objective.maximize ? "maximize" : "minimize";
    const weights = Object.values(objective[sense]);
    const single = weights.length === 1 && weights[0] === 1 && !objective.indices;
    return { sense, names: Object.keys(objective[sense]), single };
  });
}

/** The entries of a short vector, and the range of a long one. */
export function describeVector(values, digits = 6) {
  if (values.length <= MOST_ENTRIES) return values.map((value) => number(value, digits)).join(", ");
  const [least, greatest] = extent(values);
  return least === greatest ? `all ${number(least, digits)}` : `${number(least, 4)} to ${number(greatest, 4)}`;
}
