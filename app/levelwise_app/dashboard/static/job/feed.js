// Delivers a job's events in order, each once, whatever happens to the connection.

import { get, jobPath, openSocket } from "../lib/api.js";
import { sleep } from "../lib/timing.js";

const PAGE_SIZE = 2000;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4000;
// An ended job may be resumed from elsewhere.
const ENDED_CHECK_MS = 2000;
// A socket can die without closing, as when a laptop changes network. After this long a silence, REST checks it.
const SILENCE_MS = 15_000;

export class Feed {
  /** "loading", "live", "polling" (REST works but sockets do not), "reconnecting", "ended" or "gone". */
  state = "loading";
  /** How often the server has answered. */
  answers = 0;
  #seq = 0;
  #retry = FIRST_RETRY_MS;
  #failedSockets = 0;
  #pause = new AbortController();

  constructor(id, { onEvent, onState, signal }) {
    Object.assign(this, { path: jobPath(id), onEvent, onState, signal });
  }

  /** The past comes over REST, in pages; what follows comes over the socket. */
  async run() {
    while (!this.signal.aborted) {
      try {
        if (await this.#catchUp()) {
          this.#enter("ended");
          await this.#wait(ENDED_CHECK_MS);
          continue;
        }
        if (this.#failedSockets > 1) this.#enter("polling");
        if (await this.#listen()) continue;
      } catch (error) {
        if (error.status === 404) return this.#enter("gone");
        this.#failedSockets = 0;
        this.#enter("reconnecting");
      }
      await this.#wait(this.#retry);
      this.#retry = Math.min(2 * this.#retry, LONGEST_RETRY_MS);
    }
  }

  /** Looks for events at once, if it was waiting to. */
  wake() {
    this.#pause.abort();
  }

  #wait(milliseconds) {
    this.#pause = new AbortController();
    return sleep(milliseconds, this.#pause.signal);
  }

  #enter(state) {
    if (state === this.state) return;
    this.state = state;
    this.onState();
  }

  /** False if the event leaves a gap, in which case it is dropped and asked for again. */
  #take(event) {
    if (event.seq > this.#seq + 1) return false;
    if (event.seq === this.#seq + 1) {
      this.#seq = event.seq;
      this.onEvent(event);
    }
    return true;
  }

  async #page(limit) {
    const page = await get(`${this.path}/events?after=${this.#seq}&limit=${limit}`);
    this.answers += 1;
    this.onState();
    return page;
  }

  /** True if the job has ended. */
  async #catchUp() {
    while (!this.signal.aborted) {
      const { events, ended } = await this.#page(PAGE_SIZE);
      for (const event of events) this.#take(event);
      if (ended || events.length < PAGE_SIZE) return ended;
    }
    return true;
  }

  /** Resolves when the socket is of no more use: true if it closed after the job's last event. */
  #listen() {
    return new Promise((resolve) => {
      const socket = openSocket(`${this.path}/stream?after=${this.#seq}`);
      let heard = this.#seq;
      const watchdog = setInterval(async () => {
        if (heard === this.#seq) {
          const missed = await this.#page(1).then(
            ({ events }) => events[0]?.seq > this.#seq,
            () => true,
          );
          if (missed) finish(false);
        }
        heard = this.#seq;
      }, SILENCE_MS);
      const leave = () => finish(false);
      const finish = (complete) => {
        if (!socket.onclose) return;
        clearInterval(watchdog);
        this.signal.removeEventListener("abort", leave);
        socket.onopen = socket.onmessage = socket.onclose = null;
        socket.close();
        if (!complete) this.#failedSockets += 1;
        if (!complete && this.state !== "polling") this.#enter("reconnecting");
        resolve(complete);
      };
      this.signal.addEventListener("abort", leave);
      socket.onopen = () => {
        [this.#retry, this.#failedSockets] = [FIRST_RETRY_MS, 0];
        this.#enter("live");
      };
      socket.onmessage = ({ data }) => this.#take(JSON.parse(data)) || finish(false);
      socket.onclose = ({ code }) => finish(code === 1000);
    });
  }
}
