// A study's designs, and the selection that its panels share.

import { recall, remember } from "../lib/memory.js";
import { extent } from "../lib/values.js";
import { columnsOf } from "./columns.js";

const FIRST_COLUMNS = 8;
const FIRST_INPUTS = 4;
// What the result keeps of a study that runs more designs than it reports.
export const KEPT = { pareto: "on the front", multistart: "distinct optima", global: "distinct optima" };

export class Explorer {
  /** All the rows, by number. */
  designs = [];
  /** Those within every range and of the kind wanted. */
  selected = [];
  /** A column to its [least, greatest]. */
  ranges = new Map();
  /** "all", "kept", or a verdict. "feasible" takes in any design that is, also one that did not converge. */
  kind = "all";
  /** The number of the design that the user pointed out. */
  chosen = null;
  /** The numbers of the designs that the result names: its front, its distinct optima, or its best. */
  kept = new Set();
  /** Changes whenever the panels have something new to draw. */
  version = 0;
  #seen = null;
  #result = null;
  #values = new Map();
  #isSelected = new Set();

  constructor(run) {
    const { all, objectives } = columnsOf(run);
    Object.assign(this, { run, columns: all, objectives, shown: firstColumns(all) });
    const before = recall(`selection ${run.id}`);
    if (!before) return;
    const ranges = before.ranges.map(([key, range]) => [this.column(key), range]);
    const shown = new Set(before.shown.map(this.column));
    Object.assign(this, { kind: before.kind, chosen: before.chosen, ranges: new Map(ranges), shown });
  }

  column = (key) => this.columns.find((column) => column.key === key);
  isSelected = (design) => this.#isSelected.has(design);

  /** In the order of `designs`, with null where a design lacks it. */
  values(column) {
    if (!this.#values.has(column))
      this.#values.set(
        column,
        this.designs.map((design) => column.read(design) ?? null),
      );
    return this.#values.get(column);
  }

  extent = (column) => extent(this.values(column));

  /** Takes in the designs that have ended since the last time. */
  catchUp() {
    const { designs, designsVersion, result } = this.run;
    if (designsVersion === this.#seen && result === this.#result) return;
    [this.#seen, this.#result] = [designsVersion, result];
    this.designs = [...designs.values()].sort((a, b) => a.design - b.design);
    this.#values.clear();
    this.kept = new Set(keptOf(this.run, this.designs).map(({ design }) => design));
    this.#select();
  }

  /** Runs a change that the user asked for, and redraws. */
  change(edit) {
    edit(this);
    const ranges = [...this.ranges].map(([column, range]) => [column.key, range]);
    const shown = [...this.shown].map(({ key }) => key);
    remember(`selection ${this.run.id}`, { kind: this.kind, chosen: this.chosen, ranges, shown });
    this.#select();
    this.run.redraw.now();
  }

  choose(design) {
    this.change(() => (this.chosen = design?.design ?? null));
  }

  #select() {
    const tests = [...this.ranges].map(([column, range]) => [this.values(column), ...range]);
    const ofKind =
      {
        all: () => true,
        feasible: (design) => design.feasible,
        kept: (design) => this.kept.has(design.design),
      }[this.kind] ?? (({ verdict }) => verdict === this.kind);
    const within = (at) =>
      tests.every(([values, from, to]) => values[at] !== null && from <= values[at] && values[at] <= to);
    this.selected = this.designs.filter((design, at) => ofKind(design) && within(at));
    this.#isSelected = new Set(this.selected);
    this.version += 1;
  }
}

const keptOf = ({ bestDesign, document }, designs) =>
  KEPT[document.study?.kind] ? designs.filter(({ kept }) => kept) : bestDesign ? [bestDesign] : [];

/** Some inputs, the objectives, and then constraints and other outputs as far as there is room. */
function firstColumns(columns) {
  const major = columns.filter(({ minor }) => !minor);
  const inputs = major.filter(({ input }) => input).sort((a, b) => b.given - a.given);
  const outputs = major.filter(({ input }) => !input).sort((a, b) => b.limited - a.limited);
  const wanted = [...major.filter(({ sense }) => sense), ...inputs.slice(0, FIRST_INPUTS), ...outputs, ...inputs];
  const first = new Set([...new Set(wanted)].slice(0, FIRST_COLUMNS));
  return new Set(columns.filter((column) => first.has(column)));
}
