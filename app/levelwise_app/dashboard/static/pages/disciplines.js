// The registered disciplines: health, inputs, outputs and timings.

import { get } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count, duration, plural, UNKNOWN } from "../lib/format.js";
import { paced, repeat } from "../lib/timing.js";
import { clipped, emptyState, nothing, notice, shortList, troubleNotice } from "../lib/widgets.js";

// Each round asks every service to describe itself, so rounds are rare.
const REFRESH_MS = 10_000;
// A browser opens six connections to one server, and a hung service holds one for seconds.
const PROBES_AT_ONCE = 3;
const MOST_QUANTITIES = 200;

export function disciplinesPage(parent, signal) {
  document.title = "Disciplines · levelwise";
  const healths = new Map();
  let [disciplines, trouble] = [null, null];

  const { soon: redraw } = paced(() => {
    const down = disciplines?.filter(({ name }) => healths.get(name)?.healthy === false).map(({ name }) => name) ?? [];
    render(
      parent,
      h(
        "div.heading",
        h("h1", "Disciplines"),
        disciplines?.length > 0 && h("small", `${disciplines.length} registered`),
      ),
      h("div", troubleNotice(trouble) || (down.length > 0 && notice("bad", `In trouble: ${shortList(down)}.`))),
      content(),
    );
  }, signal);

  function content() {
    if (!disciplines) return nothing("Loading…");
    if (!disciplines.length) return firstSteps();
    return h(
      "div.disciplines",
      disciplines.map((one) => disciplineCard(one, healths.get(one.name))),
    );
  }

  async function probe(waiting) {
    for (const { name } of waiting) {
      if (signal.aborted) return;
      healths.set(name, await get(`v1/disciplines/${encodeURIComponent(name)}/health`).catch(() => undefined));
      redraw();
    }
  }

  async function refresh() {
    try {
      [{ disciplines }, trouble] = [await get("v1/disciplines"), null];
    } catch (error) {
      trouble = error;
      healths.clear();
      return redraw();
    }
    redraw();
    const waiting = disciplines.values();
    await Promise.all(Array.from({ length: PROBES_AT_ONCE }, () => probe(waiting)));
  }

  redraw();
  repeat(refresh, REFRESH_MS, signal);
}

function disciplineCard({ name, url, protocol, replicas, concurrency, description }, health) {
  const [tone, word] = !health ? ["idle", "checking"] : health.healthy ? ["good", "healthy"] : ["bad", "in trouble"];
  const traits = [
    protocol,
    description.version && `version ${description.version}`,
    description.hessian ? "Jacobians and Hessians" : description.jacobian ? "Jacobians" : "no derivatives",
    replicas.length > 0 && plural(replicas.length, "replica"),
    concurrency > 1 && `${concurrency} calls at once`,
  ];
  const figure = (label, value) => h("div", h("dt", label), h("dd", value));
  return h(
    "section.card.discipline",
    { "aria-label": name },
    h("header", h("h2", clipped(name)), h("span.badge", { class: tone }, word)),
    h("small", clipped(url), traits.filter(Boolean).join(" · ")),
    h("div", health?.detail && h("p.notice", { class: health.healthy ? "warn" : "bad" }, health.detail)),
    h(
      "dl.timings",
      figure("Calls", count(health?.calls)),
      figure("Failed", count(health?.failures)),
      figure("Mean call", health?.calls ? duration(health.call_seconds / health.calls) : UNKNOWN),
      figure("Total", duration(health?.call_seconds)),
      figure("Ping", health?.healthy ? duration(health.seconds) : UNKNOWN),
    ),
    h("div.ports", quantities("Inputs", description.inputs), quantities("Outputs", description.outputs)),
  );
}

function quantities(title, byName) {
  const all = Object.entries(byName);
  const item = ([name, { size, units, kind }]) =>
    h(
      "li",
      h("code", clipped(name)),
      h("small", clipped([kind, size > 1 && `[${count(size)}]`, units].filter(Boolean).join(" "))),
    );
  const rest = all.length > MOST_QUANTITIES && h("li", h("small", `and ${count(all.length - MOST_QUANTITIES)} more`));
  return h("div", h("h3", title), h("ul", all.slice(0, MOST_QUANTITIES).map(item), rest));
}

const firstSteps = () =>
  emptyState(
    "No disciplines yet",
    h("p", "Serve each analysis code, then register its address:"),
    h("code.command", "levelwise discipline serve model.py:aero --port 9001"),
    h("code.command", "levelwise discipline add aero http://127.0.0.1:9001"),
  );
