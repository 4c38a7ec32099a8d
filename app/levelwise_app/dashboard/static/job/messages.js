// Warnings, and failed analyses in the discipline's own words, newest first. Repeats are counted.

import { h, render } from "../lib/dom.js";
import { count, describeCall, number, plural } from "../lib/format.js";
import { card, clipped, nothing, Shortener, shortList } from "../lib/widgets.js";

const FIRST_MESSAGES = 5;
const FIRST_FAILURES = 5;
const MOST_VALUES = 8;
const MOST_INPUTS = 40;
// Enough to tell a probe for a derivative from the point beside it.
const DIGITS = 10;

export function messagesPanel({ history }) {
  const [label, body] = [h("small"), h("div")];
  const list = new Shortener(FIRST_MESSAGES, draw);
  /** The list of failed calls of each message. */
  const failures = new Map();
  let drawn = null;

  function listOf({ key }) {
    if (!failures.has(key)) failures.set(key, new Shortener(FIRST_FAILURES, draw));
    return failures.get(key);
  }

  function draw() {
    // However many analyses fail, they must not bury a warning.
    const newestFirst = [...history.messages.values()].reverse();
    const messages = ["warning", "failure"].flatMap((kind) => newestFirst.filter((message) => message.kind === kind));
    render(
      label,
      messages.length > 0 && `${plural(history.warnings, "warning")}, ${plural(history.calls.failures, "failed call")}`,
    );
    render(
      body,
      messages.length
        ? [
            h(
              "ul.messages",
              list.first(messages).map((one) => item(one, listOf(one))),
            ),
            list.more(messages),
          ]
        : nothing("None"),
    );
  }

  function update() {
    const total = history.warnings + history.calls.failures;
    if (total !== drawn) draw();
    drawn = total;
  }

  return { element: card("Warnings and failed analyses", label, body), update };
}

function item({ kind, words, events }, list) {
  const [times, event] = [events.length, events.at(-1)];
  const failed = kind === "failure";
  const when = failed && describeCall(event);
  const remark = [times > 1 && `${count(times)} times`, when && (times > 1 ? `last ${when}` : when)].filter(Boolean);
  return h(
    "li",
    { class: failed ? "bad" : "warn" },
    h(
      "div.source",
      h("span.badge", failed ? "failed" : "warning"),
      event.discipline && h("b", clipped(event.discipline)),
      h("small", remark.join(", ")),
    ),
    h("p.words", { class: failed && "verbatim" }, words),
    failed &&
      h(
        "details",
        h("summary", "Inputs"),
        list.first(events).map((call) => inputs(call, times > 1)),
        h("div", list.more(events)),
        h("small", "The download of calls has every input in full."),
      ),
  );
}

function inputs(call, labelled) {
  const given = Object.entries(call.inputs).map(
    ([name, values]) =>
      `${name} = ${shortList(
        values.map((value) => number(value, DIGITS)),
        MOST_VALUES,
      )}`,
  );
  const lines = [
    ...given.slice(0, MOST_INPUTS),
    call.omitted.length > 0 && `Too long to show: ${shortList(call.omitted)}`,
  ];
  return [labelled && h("small", describeCall(call)), h("p.words.verbatim", lines.filter(Boolean).join("\n"))];
}
