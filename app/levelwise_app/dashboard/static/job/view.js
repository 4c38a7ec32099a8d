// What the panels look at: a whole job or one design of a study, and the step that the user chose in it.

import { get } from "../lib/api.js";
import { History } from "./history.js";
import { Limits } from "./limits.js";

const DEFAULT_TOLERANCE = 1e-6;

/** A subclass gives `job`, `document`, `wiring`, `limits`, `feed`, `result`, `path`, `redraw` and `signal`. */
export class View {
  history = new History();
  /** The step that the user chose; null to follow the newest point. */
  chosen = null;

  /** The result, if it has a point to show. */
  get answer() {
    const { variables, outputs, files } = this.result ?? {};
    return Object.keys({ ...variables, ...outputs, ...files }).length ? this.result : null;
  }

  /** The answer, or else the newest accepted step. Both have variables, figures, active limits and multipliers. */
  get newest() {
    return this.answer ?? this.history.accepted.at(-1) ?? null;
  }

  get point() {
    return this.chosen ?? this.newest;
  }

  /** False if designs are only analysed, with no steps. */
  get takesSteps() {
    return this.wiring.optimizes;
  }

  /** A trade-off's steps lower a scaled mix of its objectives, which is none of the user's figures. */
  get isScaled() {
    return this.document.study?.kind === "pareto";
  }

  tolerance(kind) {
    return this.document.options?.[`${kind}_tolerance`] ?? DEFAULT_TOLERANCE;
  }

  choose(step) {
    this.chosen = step;
    this.redraw.now();
  }

  /** Fetches the vectors that an event left out for their size. */
  async complete(event) {
    Object.assign(event, await get(`${this.path}/events/${event.seq}`));
    this.redraw.soon();
  }
}

/** One design's own run. Its clock starts with its first call. */
export class DesignView extends View {
  #run;
  #taken = 0;
  /** The row whose limits were last asked for, and those limits once they have come. */
  #judged = null;
  #limits = null;
  #lastCallTime = null;
  #counts = { iterate: { before: 0, last: -1 }, call: { before: 0, last: -1 } };

  constructor(run, number, signal) {
    super();
    this.#run = run;
    const { document, wiring, feed, path, redraw } = run;
    Object.assign(this, { number, document, wiring, feed, path, redraw, signal });
  }

  get job() {
    return this.#run.job;
  }

  get result() {
    return this.#run.designs.get(this.number) ?? null;
  }

  get limits() {
    return this.#limits ?? this.#run.limits.unjudged;
  }

  get exists() {
    return Boolean(this.result) || this.#run.eventsByDesign.has(this.number);
  }

  /** Takes in its events since the last time. */
  catchUp() {
    if (this.result && this.result !== this.#judged) this.#judge();
    const events = this.#run.eventsByDesign.get(this.number) ?? [];
    for (; this.#taken < events.length; this.#taken++) {
      const event = events[this.#taken];
      if (!this.#taken)
        this.history.add({ type: "status", status: "running", time: event.time - (event.seconds ?? 0) });
      this.history.add(this.#renumbered(event));
    }
    if (this.history.running && (this.result || this.job.result))
      this.history.add({ type: "status", status: "finished", time: this.#lastCallTime ?? this.history.lastTime });
  }

  /** Asks how it stands against the limits. */
  async #judge() {
    const row = (this.#judged = this.result);
    const found = await get(`${this.path}/limits?design=${this.number}`).catch(() => null);
    if (row !== this.#judged) return;
    if (!found) return void (this.#judged = null);
    this.#limits = new Limits(found.limits);
    this.redraw.soon();
  }

  /** A design may take several optimizations, each of which counts its steps from the start. */
  #renumbered(event) {
    if (event.type === "call") this.#lastCallTime = event.time;
    const count = this.#counts[event.type];
    if (!count) return event;
    if (event.iteration < count.last + (event.type === "iterate")) count.before += count.last;
    count.last = event.iteration;
    return { ...event, iteration: count.before + event.iteration };
  }
}
