// The selected designs, sorted by any column, a page at a time.

import { h, render } from "../lib/dom.js";
import { count, number } from "../lib/format.js";
import { button, card, clipped, designAddress, nothing, TONES } from "../lib/widgets.js";

const PAGE_SIZE = 15;
const NUMBER = { label: "Design", read: (design) => design.design };
const OUTCOME = { label: "Outcome", read: (design) => design.verdict, words: true };

export function tablePanel(run, explorer) {
  const [pager, body] = [h("div.actions"), h("div")];
  const element = card("Designs", pager, body);
  element.classList.add("designs");
  let [order, sign, page] = [NUMBER, 1, 0];
  let [drawn, followed] = [null, null];

  function sortBy(column) {
    [order, sign, page] = [column, column === order ? -sign : 1, 0];
    draw();
  }

  function turn(pages) {
    page += pages;
    draw();
  }

  /** Designs that lack the value come last, either way. */
  function sorted() {
    const keyed = explorer.selected.map((design) => [order.read(design) ?? null, design]);
    keyed.sort(([a], [b]) => (a === null) - (b === null) || sign * (a < b ? -1 : a > b ? 1 : 0));
    return keyed.map(([, design]) => design);
  }

  function heading(column) {
    const sort = column === order && (sign > 0 ? "ascending" : "descending");
    const label = [clipped(column.label), column.units && h("small", clipped(`(${column.units})`))];
    const attributes = { scope: "col", "aria-sort": sort, class: column !== NUMBER && !column.words && "number" };
    return h(
      "th",
      attributes,
      button(label, () => sortBy(column), "sorter"),
    );
  }

  function row(design) {
    const { verdict } = design;
    const onclick = ({ target }) => target.closest("a") || explorer.choose(design);
    return h(
      "tr",
      { onclick, "aria-current": design.design === explorer.chosen && "true" },
      h(
        "th",
        { scope: "row" },
        h("a", { href: designAddress(run.id, design.design), title: "Open its run" }, String(design.design)),
        explorer.kept.has(design.design) && h("i.mark.kept", { title: "In the result" }),
      ),
      h("td", h("span.badge", { class: TONES[verdict] ?? "idle", title: design.message }, verdict)),
      [...explorer.shown].map((column) => h("td.number", number(column.read(design)))),
      h("td.cause", design.outcome !== "converged" && h("small", clipped(design.message))),
    );
  }

  function draw() {
    const designs = sorted();
    const at = designs.findIndex(({ design }) => design === explorer.chosen);
    if (explorer.chosen !== followed && at >= 0) page = Math.floor(at / PAGE_SIZE);
    followed = explorer.chosen;
    page = Math.min(page, Math.max(0, Math.ceil(designs.length / PAGE_SIZE) - 1));
    const [from, to] = [page * PAGE_SIZE, Math.min((page + 1) * PAGE_SIZE, designs.length)];
    const step = (label, pages, disabled) =>
      h("button", { type: "button", disabled, onclick: () => turn(pages) }, label);
    render(
      pager,
      designs.length > PAGE_SIZE && [
        h("small", `${count(from + 1)} to ${count(to)} of ${count(designs.length)}`),
        step("Previous", -1, from === 0),
        step("Next", 1, to === designs.length),
      ],
    );
    const head = h("thead", h("tr", [NUMBER, OUTCOME, ...explorer.shown].map(heading), h("td")));
    render(
      body,
      designs.length
        ? h("div.scrolls", h("table", head, h("tbody", designs.slice(from, to).map(row))))
        : nothing(explorer.designs.length ? "No design is selected" : "No design has ended yet"),
    );
  }

  function update() {
    if (explorer.version !== drawn) draw();
    drawn = explorer.version;
  }

  return { element, update };
}
