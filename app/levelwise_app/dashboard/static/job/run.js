// One job as its page knows it: its documents, its history and its designs.

import { get, jobPath } from "../lib/api.js";
import { sleep } from "../lib/timing.js";
import { hasEnded } from "../lib/values.js";
import { Feed } from "./feed.js";
import { Limits } from "./limits.js";
import { View } from "./view.js";

const RETRY_MS = 2000;
// However fast designs end, their rows are asked for no more often than this.
const ROWS_REST_MS = 200;

/** True for a study of more than one design, and for a search among discrete values. */
const hasDesigns = ({ study, variables = {} }) =>
  study
    ? !["analysis", "uncertainty", "importance"].includes(study.kind)
    : Object.values(variables).some((one) => one.integer || one.choices);

export class Run extends View {
  job = null;
  document = null;
  wiring = null;
  limits = null;
  /** By number, the rows of those that have ended or were cut off. */
  designs = new Map();
  /** Changes whenever they do. */
  designsVersion = 0;
  /** The latest status event, which may be newer than `job`. */
  lastStatus = null;
  /** The design whose values are the result's own. Only it has the parameters that they belong to. */
  bestDesign = null;
  /** A design's number to the events of its own run. */
  eventsByDesign = new Map();
  /** The error that keeps the documents from loading. */
  trouble = null;
  /** Why the job is silent, if the server says. */
  waiting = null;
  #eventsWhenAsked = null;
  #stale = false;
  #loading = false;
  /** The seq of the last design event, and the one up to which the rows are current. */
  #lastDesign = 0;
  #rowsSeen = 0;

  constructor(id, redraw, signal) {
    super();
    Object.assign(this, { id, path: jobPath(id), redraw, signal });
    this.feed = new Feed(id, { onEvent: (event) => this.#add(event), onState: redraw.soon, signal });
    this.reload();
    this.feed.run();
  }

  get gone() {
    return this.feed.state === "gone" || this.trouble?.status === 404;
  }

  get result() {
    return this.job.result;
  }

  get hasDesigns() {
    return hasDesigns(this.document);
  }

  /** It has ended, whether or not the server has yet given its result. */
  get hasEnded() {
    return hasEnded(this.status);
  }

  get status() {
    return this.lastStatus?.seq > this.job.events ? this.lastStatus.status : this.job.status;
  }

  /** A study's steps belong to its designs. */
  get newest() {
    return this.hasDesigns ? this.answer : super.newest;
  }

  /** What a job waits for is no event, so it is asked whenever the job has been silent since the last time. */
  async askWhatItWaitsFor() {
    const { events } = this.history;
    const silent = events === this.#eventsWhenAsked;
    this.#eventsWhenAsked = events;
    if (!silent || !this.job || this.result) return;
    const job = await get(this.path).catch(() => null);
    if (events === this.history.events) this.waiting = job?.waiting ?? null;
    this.redraw.soon();
  }

  reload() {
    this.#stale = true;
    this.#load();
  }

  /** Fetches whatever has changed. Requests never overlap, so an old answer cannot replace a newer one. */
  async #load() {
    if (this.#loading) return;
    this.#loading = true;
    while ((this.#stale || this.#rowsSeen < this.#lastDesign) && !this.signal.aborted && !this.gone) {
      const whole = this.#stale;
      this.#stale = false;
      try {
        await (whole
          ? this.#loadJob()
          : get(`${this.path}/rows?after=${this.#rowsSeen}`).then((rows) => this.#take(rows)));
        this.trouble = null;
      } catch (error) {
        [this.trouble, this.#stale] = [error, true];
      }
      this.redraw.soon();
      if (this.trouble || !whole) await sleep(this.trouble ? RETRY_MS : ROWS_REST_MS, this.signal);
    }
    this.#loading = false;
  }

  async #loadJob() {
    const part = (name) => get(this.path + name);
    const [job, document, wiring] = await Promise.all([part(""), part("/document"), this.wiring ?? part("/wiring")]);
    // `levelwise run` may stop its server at any moment now, and the result matters most.
    if (this.job) this.job = job;
    // These are asked for after the job, so that they are no older than its result.
    const [{ limits }, rows] = await Promise.all([part("/limits"), hasDesigns(document) && part("/rows")]);
    Object.assign(this, { job, document, wiring, limits: new Limits(limits) });
    this.designs.clear();
    this.#take(rows || { rows: [], next: Infinity });
  }

  #take({ rows, best, next }) {
    for (const row of rows) this.designs.set(row.design, row);
    [this.bestDesign, this.#rowsSeen] = [this.designs.get(best) ?? null, next];
    this.designsVersion += 1;
  }

  #add(event) {
    this.history.add(event);
    this.waiting = null;
    if (event.type === "status") this.lastStatus = event;
    if (event.type === "design") {
      this.#lastDesign = event.seq;
      this.#load();
    } else if (event.design != null) {
      if (!this.eventsByDesign.has(event.design)) this.eventsByDesign.set(event.design, []);
      this.eventsByDesign.get(event.design).push(event);
    }
    if (event.type === "status" && !(event.seq <= this.job?.events)) this.reload();
    this.redraw.soon();
  }
}
