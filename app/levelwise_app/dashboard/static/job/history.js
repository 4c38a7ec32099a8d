// What the panels need of a job's events, gathered as they arrive.

import { Calls } from "./calls.js";

export class History {
  /** The iterate events. */
  steps = [];
  accepted = [];
  calls = new Calls();
  /** Warnings and failed analyses by their words, the most recently seen last. */
  messages = new Map();
  warnings = 0;
  /** The latest warning, until a step shows that the job has gone on. */
  freshWarning = null;
  events = 0;
  lastTime = null;
  #runningSince = null;
  #secondsBefore = 0;

  add(event) {
    if (event.type === "status") this.#changeStatus(event);
    else if (event.type === "iterate") this.#addStep(event);
    else if (event.type === "call") this.calls.add(event, this.runningSeconds(event.time));
    if (event.type === "warning") {
      this.warnings += 1;
      this.freshWarning = event.message;
      this.#addMessage("warning", event.message, event);
    } else if (event.failure) {
      this.#addMessage("failure", event.failure, event);
    }
    this.events += 1;
    this.lastTime = event.time;
  }

  get running() {
    return this.#runningSince !== null;
  }

  /** The job's own clock, which stands still while it is queued or stopped. */
  runningSeconds(time = this.lastTime) {
    return this.#secondsBefore + (this.running ? Math.max(0, time - this.#runningSince) : 0);
  }

  #changeStatus({ status, time }) {
    // A job whose worker died is queued again some time later, and did not run meanwhile.
    this.#secondsBefore = this.runningSeconds(status === "queued" ? this.lastTime : time);
    this.#runningSince = status === "running" ? time : null;
  }

  #addStep(step) {
    this.freshWarning = null;
    this.steps.push(step);
    if (step.accepted) this.accepted.push(step);
  }

  #addMessage(kind, words, event) {
    const key = JSON.stringify([kind, event.discipline, words]);
    const message = this.messages.get(key) ?? { key, kind, words, events: [] };
    message.events.push(event);
    this.messages.delete(key);
    this.messages.set(key, message);
  }
}
