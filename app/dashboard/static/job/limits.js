// The constraints and bounds on which the point rests, with their multipliers.

import { h, render } from "../lib/dom.js";
import { count, entryLabel, number } from "../lib/format.js";
import { entry, named } from "../lib/values.js";
import { card, clipped, nothing, Shortener, shortList, table } from "../lib/widgets.js";
import { describePoint } from "./variables.js";

const FIRST_ROWS = 8;
const RELATIONS = { lower: "≥", upper: "≤", equals: "=" };

export function limitsPanel(run) {
  const [label, body] = [h("small"), h("div")];
  const list = new Shortener(FIRST_ROWS, draw);
  let drawn;

  function draw() {
    drawn = run.point;
    render(label, drawn && describePoint(run));
    render(body, content(run, list));
  }

  const update = () => (run.point !== drawn || !drawn) && draw();
  return { element: card("Active constraints", label, body), update };
}

function content(run, list) {
  const { point } = run;
  if (!point) return nothing(run.job.result ? "No point was measured by every discipline" : "No steps yet");
  if (!point.active) return nothing("Not reported for this point");
  const groups = limitGroups(run);
  const limits = groups.flatMap((group) => group.limits);
  limits.sort((a, b) => Math.abs(b.multiplier) - Math.abs(a.multiplier));
  const slack = groups.filter((group) => group.kind === "constraint" && !group.limits.length).map(({ name }) => name);
  const tally = groups.filter((group) => group.size > 1 && group.limits.length);
  const remarks = [
    tally.length > 0 &&
      `Active: ${shortList(tally.map(({ name, size, limits }) => `${count(limits.length)} of ${count(size)} in ${name}`))}.`,
    slack.length > 0 && `Not active: ${shortList(slack)}.`,
  ];
  if (!limits.length) return nothing("The point rests on no constraint or bound");

  const priced = Boolean(point.multipliers && run.document.objective);
  const largest = Math.abs(limits[0].multiplier) || 1;
  const bar = (multiplier) => h("td.share", h("i", { style: { width: `${(100 * Math.abs(multiplier)) / largest}%` } }));
  const row = ({ label, kind, side, limit, multiplier }) =>
    h(
      "tr",
      h("th", { scope: "row" }, h("code", clipped(label))),
      h("td.limit", `${RELATIONS[side]} ${number(limit)} `, kind === "bound" && h("small", "bound")),
      priced && [h("td.number", number(multiplier, 4)), bar(multiplier)],
    );
  const meaning = priced
    ? `A multiplier is the objective's change per unit change of the limit${point === run.answer ? "" : "; these are estimates"}.`
    : run.document.objective && point === run.answer && "Multipliers are known only at a solution.";
  return [
    table(["Name", "Limit", ...(priced ? [">Multiplier", ""] : [])], list.first(limits).map(row)),
    h("div", list.more(limits)),
    h("p.caption", [...remarks, meaning].filter(Boolean).join(" ")),
  ];
}

/** One group for each constraint, each unknown, and the linear rows, with those of its entries that are active. */
function limitGroups({ point: { active, multipliers }, document: job }) {
  function group(kind, name, sides, prices, limitAt) {
    const limits = sides.flatMap((side, index) => {
      if (!side) return [];
      const label = entryLabel(name, index, sides.length);
      return { label, kind, side, limit: limitAt(side, index), multiplier: prices?.[index] ?? null };
    });
    return { kind, name, size: sides.length, limits };
  }
  // Equal lower and upper limits make an equality too.
  const stated = (limits, side, index) => entry(limits?.[side] ?? limits?.lower, index);
  const byName = (kind, key, documents) =>
    Object.entries(active[key]).map(([name, sides]) =>
      group(kind, name, sides, named(multipliers?.[key], name), (side, index) =>
        stated(named(documents, name), side, index),
      ),
    );
  return [
    ...byName("constraint", "constraints", job.constraints),
    ...byName("bound", "bounds", job.variables),
    group("linear", "linear", active.linear, multipliers?.linear, (side, index) =>
      stated(job.linear?.[index], side, 0),
    ),
  ];
}
