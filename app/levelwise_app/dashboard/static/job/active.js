// The constraints and bounds on which the point rests, with their multipliers.

import { h, render } from "../lib/dom.js";
import { count, entryLabel, number } from "../lib/format.js";
import { extent, named } from "../lib/values.js";
import { card, clipped, nothing, Shortener, shortList, table } from "../lib/widgets.js";
import { limitAt, RELATIONS } from "./limits.js";
import { describePoint } from "./variables.js";

const FIRST_GROUPS = 12;
const FIRST_ENTRIES = 50;

export function activePanel(run) {
  const [label, body] = [h("small"), h("div")];
  const list = new Shortener(FIRST_GROUPS, draw);
  /** The list of entries of each group that the user has opened. */
  const opened = new Map();
  let drawn;

  function draw() {
    drawn = run.point;
    render(label, drawn && describePoint(run));
    render(body, content(run.point));
  }

  function content(point) {
    if (!point) return nothing(run.result ? "No point was measured by every discipline" : "No steps yet");
    const hint = point === run.answer && run.history.steps.at(-1)?.active ? "; choose a step to see its own" : "";
    if (!point.active) return nothing(`Not reported for this point${hint}`);
    const groups = activeGroups(point, run.limits);
    if (!groups.length) return nothing("The point rests on no constraint or bound");
    const priced = Boolean(point.multipliers && run.document.objective && !run.isScaled);
    const slack = Object.entries(point.active.constraints).filter(([, sides]) => !sides.some(Boolean));
    const remarks = [
      slack.length > 0 && `Not active: ${shortList(slack.map(([name]) => name))}.`,
      priced && "A multiplier is the objective's change per unit change of the limit.",
      priced && point !== run.answer && "These are estimates.",
      !priced &&
        run.document.objective &&
        run.number === undefined &&
        point === run.answer &&
        "Multipliers are known only at a solution.",
    ];
    const columns = [
      "Name",
      "Limit",
      groups.some(({ entries }) => entries.length > 1) ? "Entries" : "",
      ...(priced ? [">Multiplier"] : []),
    ];
    return [
      table(
        columns,
        list.first(groups).map((group) => rows(group, priced)),
      ),
      h("div", list.more(groups)),
      h("p.caption", remarks.filter(Boolean).join(" ")),
    ];
  }

  /** A group of several entries has the sum of their multipliers: the price of moving all their limits together. */
  function rows({ key, name, size, side, units, isBound, entries }, priced) {
    function row(title, some, remark) {
      const [least, greatest] = extent(some.map(({ limit }) => limit));
      const limit = least < greatest ? `${number(least, 3)} to ${number(greatest, 3)}` : number(some[0].limit);
      return [
        h("th", { scope: "row" }, title),
        h("td.limit", `${RELATIONS[side]} ${limit} `, units && `${units} `, isBound && h("small", "bound")),
        h("td.limit", remark),
        priced &&
          h(
            "td.number",
            number(
              some.reduce((sum, { multiplier }) => sum + multiplier, 0),
              4,
            ),
          ),
      ];
    }
    const code = (text) => h("code", clipped(text));
    const single = (one) => row(code(entryLabel(name, one.index, size)), [one]);
    if (entries.length === 1) return h("tr", single(entries[0]));

    function onclick() {
      if (!opened.delete(key)) opened.set(key, new Shortener(FIRST_ENTRIES, draw));
      draw();
    }
    const shown = opened.get(key);
    const toggle = h(
      "button.link",
      { type: "button", onclick, "aria-expanded": String(Boolean(shown)) },
      `${count(entries.length)} of ${count(size)}`,
    );
    return [
      h("tr", row(code(name), entries, toggle)),
      shown?.first(entries).map((one) => h("tr.entry", single(one))),
      shown?.more(entries) && h("tr.entry", h("th", { colspan: 3 }, shown.more(entries))),
    ];
  }

  const update = () => (run.point !== drawn || !drawn) && draw();
  return { element: card("Active constraints", label, body), update };
}

/** For each constraint, linear row and unknown, and each side of it, the entries that rest there. */
function activeGroups({ active, multipliers }, limits) {
  function groups(kind, name, sides, prices) {
    const stated = limits.of(kind, name);
    return Object.keys(RELATIONS).flatMap((side) => {
      const entries = sides.flatMap((found, index) => {
        const limit = found === side ? limitAt(stated, side, index) : null;
        return limit === null ? [] : { index, limit, multiplier: prices?.[index] };
      });
      const [key, isBound] = [`${kind} ${side} ${name}`, kind === "bounds"];
      return entries.length ? { key, name, size: sides.length, side, units: stated.units, isBound, entries } : [];
    });
  }
  const byName = (kind) =>
    Object.entries(active[kind]).flatMap(([name, sides]) =>
      groups(kind, name, sides, named(multipliers?.[kind], name)),
    );
  const linear = active.linear.flatMap((side, row) =>
    groups("linear", `linear[${row}]`, [side], [multipliers?.linear[row]]),
  );
  return [...byName("constraints"), ...linear, ...byName("bounds")];
}
