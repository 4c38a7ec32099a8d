// The N² diagram: the optimizer and the disciplines on the diagonal, in sweep order.
// What one of them sends is in its row, and what it receives is in its column.

import { seriesColour } from "../charts/plot.js";
import { h, render } from "../lib/dom.js";
import { count, plural } from "../lib/format.js";
import { card, clipped, shortList } from "../lib/widgets.js";
import { named } from "../lib/values.js";
import { objectivesOf } from "./quantities.js";

// Beyond this, names no longer fit in the cells, and stand beside the rows.
const MOST_NAMED_CELLS = 6;
// Beyond this, the cells would be too many stops for the Tab key, and the rows' names tell the same.
const MOST_FOCUSABLE_CELLS = 40;
const KINDS = {
  design: "design variables",
  forward: "fed forward",
  back: "fed back",
  goal: "objective and constraints",
};

export function couplingPanel({ wiring, limits, document: job }) {
  const names = ["optimizer", ...wiring.disciplines.map(({ name }) => name)];
  const links = findLinks(wiring, job, limits);
  const compact = names.length > MOST_NAMED_CELLS;
  const caption = h("p.caption", { "aria-live": "polite" });
  const explains = (words, focusable = true) => {
    const explain = () => render(caption, words);
    return { onpointerenter: explain, onfocus: explain, "aria-label": words, role: "img", tabindex: focusable && 0 };
  };
  // A compact diagram's first column holds the names.
  const area = (row, column, rows = 1, columns = 1) => ({
    "grid-area": `${row + 1} / ${column + (compact ? 2 : 1)} / span ${rows} / span ${columns}`,
  });

  function wires(name, at) {
    const reach = (ends) => [Math.min(at, ...ends), Math.max(at, ...ends) - Math.min(at, ...ends) + 1];
    const [left, columns] = reach(links.filter(({ from }) => from === at).map(({ to }) => to));
    const [top, rows] = reach(links.filter(({ to }) => to === at).map(({ from }) => from));
    return [
      h("i.wire.across", { style: { ...area(at, left, 1, columns), "--cells": columns } }),
      h("i.wire.down", { style: { ...area(top, at, rows, 1), "--cells": rows } }),
    ];
  }

  function node(name, at) {
    const style = { ...area(at, at), "--tone": `var(${at ? seriesColour(at - 1) : "--muted"})` };
    const words = describeNode(at, names, links, wiring);
    return [
      compact && h("div.row-name", { style: area(at, -1), ...explains(words) }, clipped(name)),
      h("div.node", { style, ...explains(words, !compact) }, !compact && clipped(name)),
    ];
  }

  function cell({ from, to, kind, quantities }) {
    const sized = quantities.map(({ name, size }) => (size > 1 ? `${name} [${count(size)}]` : name));
    const words = `${names[from]} → ${names[to]}: ${shortList(sized, 12)}`;
    const shown =
      quantities.length > 2
        ? [quantities[0].name, `+${quantities.length - 1} more`]
        : quantities.map(({ name }) => name);
    const attributes = { class: kind, style: area(from, to), ...explains(words, links.length <= MOST_FOCUSABLE_CELLS) };
    return h("div.link", attributes, !compact && shown.map((text) => h("span.clipped", text)));
  }

  const grid = h(
    "div.n2",
    { class: compact && "compact", style: { "--size": names.length } },
    names.map(wires),
    names.map(node),
    links.map(cell),
  );
  const present = Object.entries(KINDS).filter(([kind]) => links.some((link) => link.kind === kind));
  const key = h(
    "div.key",
    present.map(([kind, words]) => h("span", h("i.mark.link", { class: kind }), words)),
  );
  const rest = () => render(caption, "Each sends along its row and receives along its column.");
  grid.onpointerleave = rest;
  rest();
  const element = card(
    "Coupling (N²)",
    h("small", plural(wiring.couplings.length, "coupling")),
    h("div.scrolls", grid),
    caption,
    key,
  );
  element.classList.add("coupling");
  return { element, update() {} };
}

/** Each link is {from, to, kind, quantities}, between places on the diagonal. Place 0 is the optimizer. */
function findLinks(wiring, job, limits) {
  const places = new Map(wiring.disciplines.map(({ name }, at) => [name, at + 1]));
  const producers = new Map(wiring.couplings.map(({ name, producer }) => [name, places.get(producer)]));
  const judged = objectivesOf(job).flatMap(({ names }) => names);
  const isJudged = (name) => judged.includes(name) || Boolean(limits.constraint(name));
  const read = Object.entries(wiring.formulas).flatMap(([name, { reads }]) =>
    isJudged(name) || name.startsWith("worst(") ? reads : [],
  );
  const isGoal = (name) => isJudged(name) || read.includes(name);
  const origins = (name, source) =>
    source === "formula"
      ? named(wiring.formulas, name).reads.flatMap((one) =>
          named(wiring.unknowns, one) ? (producers.get(one) ?? 0) : [],
        )
      : source === "variable"
        ? [0]
        : source === "coupling"
          ? [producers.get(name)]
          : [];
  const links = new Map();
  function connect(from, to, name, size) {
    const kind = from === 0 ? "design" : to === 0 ? "goal" : from < to ? "forward" : "back";
    const key = `${from} ${to}`;
    if (!links.has(key)) links.set(key, { from, to, kind, quantities: [] });
    links.get(key).quantities.push({ name, size });
  }
  wiring.disciplines.forEach(({ inputs, outputs }, at) => {
    for (const [name, { source, size }] of Object.entries(inputs)) {
      for (const from of new Set(origins(name, source))) if (from !== at + 1) connect(from, at + 1, name, size);
    }
    for (const [name, { size }] of Object.entries(outputs)) if (isGoal(name)) connect(at + 1, 0, name, size);
  });
  for (const { name, producer, consumers } of wiring.files)
    for (const consumer of consumers) connect(places.get(producer), places.get(consumer), name, 1);
  return [...links.values()];
}

function describeNode(at, names, links, wiring) {
  const sources = links.filter(({ to }) => to === at).map(({ from }) => names[from]);
  const targets = links.filter(({ from }) => from === at).map(({ to }) => names[to]);
  const discipline = wiring.disciplines[at - 1];
  const own = wiring.couplings.filter(
    ({ producer, consumers }) => at && producer === names[at] && consumers.includes(producer),
  );
  const facts = [
    sources.length > 0 && `receives from ${shortList(sources)}`,
    targets.length > 0 && `sends to ${shortList(targets)}`,
    own.length > 0 && `feeds itself ${shortList(own.map(({ name }) => name))}`,
    discipline?.jacobian === false && "gives no derivatives",
    discipline?.swept === false && "is called only at the end",
  ];
  return `${names[at]} ${facts.filter(Boolean).join("; ")}`;
}
