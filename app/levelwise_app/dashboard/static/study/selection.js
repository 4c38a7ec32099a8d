// Says what is selected, lets go of it, and picks the columns that the table and the parallel axes show.

import { h, render } from "../lib/dom.js";
import { count, number, plural } from "../lib/format.js";
import { button, clipped, designAddress, picker } from "../lib/widgets.js";
import { titleOf } from "./columns.js";
import { KEPT } from "./explorer.js";

export function selectionPanel(run, explorer) {
  const kind = picker("Designs shown", () => explorer.change(() => (explorer.kind = kind.value)));
  const kept = KEPT[run.document.study?.kind];
  const kinds = [["all", "all designs"], ...(kept ? [["kept", kept]] : []), ["feasible"], ["infeasible"], ["failed"]];
  kind.offer(kinds.map(([value, label = value]) => ({ value, label })));
  const offered = new Set(kinds.map(([value]) => value));
  const [state, chosen] = [h("div.chips", { role: "status" }), h("span")];
  const menu = h("details.menu.columns", h("summary", "Columns"), h("ul", explorer.columns.map(box)));
  const element = h("section.selection", { "aria-label": "Selection" }, kind, state, chosen, menu);

  function box(column) {
    const input = h("input", { type: "checkbox", checked: explorer.shown.has(column) });
    input.onchange = () => {
      const wanted = explorer.columns.filter((one) => (one === column ? input.checked : explorer.shown.has(one)));
      if (wanted.length) explorer.change(() => (explorer.shown = new Set(wanted)));
      else input.checked = true;
    };
    return h("li", h("label.choice", input, clipped(titleOf(column))));
  }

  function chip([column, [from, to]]) {
    const onclick = () => explorer.change(({ ranges }) => ranges.delete(column));
    const words = `${column.label} from ${number(from, 4)} to ${number(to, 4)}`;
    return h("button.chip", { type: "button", onclick, title: "Let go of this range" }, clipped(words));
  }

  function update() {
    const { designs, selected, ranges } = explorer;
    for (const value of new Set([explorer.kind, ...designs.map(({ verdict }) => verdict)]))
      if (!offered.has(value)) (offered.add(value), kind.offer([{ value, label: value }]));
    if (kind.value !== explorer.kind) kind.value = explorer.kind;
    const all = plural(designs.length, "design");
    render(
      state,
      h("b", selected.length < designs.length ? `${count(selected.length)} of ${all}` : all),
      [...ranges].map(chip),
      ranges.size > 1 && button("Clear", () => explorer.change(() => ranges.clear()), "link"),
    );
    const href = designAddress(run.id, explorer.chosen);
    render(chosen, explorer.chosen !== null && h("a", { href }, `Open design ${explorer.chosen}`));
  }

  return { element, update };
}
