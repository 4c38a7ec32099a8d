// A job's limits, entry by entry, as the server lists them.

import { entry } from "../lib/values.js";
import { describeVector } from "./quantities.js";

export const RELATIONS = { lower: "≥", upper: "≤", equals: "=" };

export class Limits {
  #byName = new Map();
  #unjudged = null;

  constructor(listed) {
    for (const limit of listed) this.#byName.set(`${limit.kind} ${limit.name}`, limit);
  }

  /** Without what they say of a design. */
  get unjudged() {
    return (this.#unjudged ??= new Limits([...this.#byName.values()].map((one) => ({ ...one, met: null }))));
  }

  get areBroken() {
    return [...this.#byName.values()].some(({ met }) => met === false);
  }

  of = (kind, name) => this.#byName.get(`${kind} ${name}`);
  constraint = (name) => this.of("constraints", name);
  bounds = (name) => this.of("bounds", name);
}

/** The limit on a side that a point reports for an entry. Null if the job has none there, as when a study holds it. */
export function limitAt(limit, side, index) {
  const [lower, upper] = [entry(limit?.lower, index), entry(limit?.upper, index)];
  return side === "upper" ? upper : side === "lower" || lower === upper ? lower : null;
}

/** Such as "≥ 0, ≤ 300 MPa". The units are left out where they are those of the quantity. */
export function describeLimit(limit, ownUnits) {
  const { lower, upper, units, size } = limit;
  const isEquality = JSON.stringify(lower) === JSON.stringify(upper);
  const sides = Object.entries(isEquality ? { equals: lower } : { lower, upper }).flatMap(([side, values]) => {
    const at = [...values.keys()].filter((index) => values[index] !== null);
    const words = `${RELATIONS[side]} ${describeVector(at.map((index) => values[index]))}`;
    const where = at.length < values.length && (at.length === 1 ? `at [${at}]` : `at ${at.length} of ${size}`);
    return at.length ? [words, units !== ownUnits && units, where].filter(Boolean).join(" ") : [];
  });
  return sides.join(", ");
}

/** The limits that hold for every entry, in the quantity's own units. */
export const commonLimits = (limit) =>
  [limit?.lower, limit?.upper].flatMap((side) =>
    side?.length === 1 && side[0] !== null ? limit.scale * side[0] + limit.offset : [],
  );
