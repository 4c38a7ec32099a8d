// The numbers of a design that can be sorted, plotted and brushed.

import { formulasOf, objectivesOf, outputsOf, parametersOf, variablesOf } from "../job/quantities.js";
import { entryLabel } from "../lib/format.js";
import { extent, named } from "../lib/values.js";

// A longer vector has a column for its least entry and one for its greatest.
const MOST_ENTRIES = 8;

/**
 * Each is {key, name, label, units, group, read(design)}. An objective's also has its `sense`, a constraint's is
 * `limited`, and those that the study itself sets are `given`.
 */
export function columnsOf({ wiring, limits, document: job }) {
  const { over = {}, cases = [], kind, optimize } = job.study ?? {};
  const set = new Set([over, ...cases].flatMap((values) => Object.keys(values)));
  const moves = ({ name }) =>
    set.has(name) ? named(over, name)?.length !== 1 : optimize || !["grid", "cases"].includes(kind);
  const parameters = parametersOf(wiring, job).filter(({ name }) => set.has(name));
  const columns = [
    ...parameters.flatMap((one) => ofQuantity(one, "parameters", "Parameters", !moves(one))),
    ...variablesOf(wiring).flatMap((one) => ofQuantity(one, "variables", "Variables", !moves(one))),
    ...[...formulasOf(wiring), ...outputsOf(wiring)].flatMap((one) => ofQuantity(one, "outputs", "Outputs")),
  ].map((column) => ({
    ...column,
    given: set.has(column.name),
    limited: Boolean(limits.constraint(column.name)),
  }));
  const objectives = objectivesOf(job).map(({ sense, names, single }, at) => {
    const same = single && columns.find(({ name, label }) => name === names[0] && label === name);
    if (same) return Object.assign(same, { sense });
    const label = `objective (${names.join(", ")})`;
    const column = { key: `objective ${at}`, label, group: "Objectives", sense, read: (one) => one.objectives[at] };
    columns.push(column);
    return column;
  });
  const others = [
    { key: "violation", label: "violation", read: (design) => design.violation },
    { key: "design", label: "design number", read: (design) => design.design },
  ];
  return { all: [...columns, ...others.map((one) => ({ ...one, group: "Other", minor: true }))], objectives };
}

function ofQuantity({ name, size, units }, section, group, minor = false) {
  const column = (label, pick) => ({
    key: `${section} ${label}`,
    name,
    label,
    units,
    group,
    minor,
    input: section !== "outputs",
    read(design) {
      const values = named(design[section], name);
      return values ? pick(values) : null;
    },
  });
  if (size <= MOST_ENTRIES)
    return Array.from({ length: size }, (_, index) => column(entryLabel(name, index, size), (values) => values[index]));
  return [column(`max ${name}`, (values) => extent(values)[1]), column(`min ${name}`, (values) => extent(values)[0])];
}

export const titleOf = ({ label, units }) => (units ? `${label} (${units})` : label);

export const optionOf = (column) => ({ value: column.key, label: titleOf(column), group: column.group });
