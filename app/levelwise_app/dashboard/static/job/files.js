// The files of the returned design, or of one design that a study has kept.

import { getFile } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { button, card, clipped, notice, table } from "../lib/widgets.js";
import { save } from "./actions.js";

export function filesPanel(view) {
  const body = h("div");
  const element = card("Files", null, body);
  const fetching = new Set();
  let trouble = null;

  function listed() {
    const result = view.job.result;
    const point = view.number === undefined ? result : result?.designs.find(({ design }) => design === view.number);
    return Object.entries(point?.files ?? {});
  }

  async function download({ name, sha256 }) {
    if (fetching.has(sha256)) return;
    fetching.add(sha256);
    trouble = null;
    update();
    try {
      save(await getFile(`${view.path}/files/${sha256}`), name.split("/").at(-1));
    } catch (error) {
      trouble = error.message;
    }
    fetching.delete(sha256);
    update();
  }

  const row = ([output, file]) =>
    h(
      "tr",
      h("th", { scope: "row" }, clipped(output)),
      h("td", clipped(file.name)),
      h("td.number", count(file.size)),
      h(
        "td",
        button(fetching.has(file.sha256) ? "Fetching…" : "Download", () => download(file)),
      ),
    );

  function update() {
    const files = listed();
    element.hidden = !files.length;
    render(body, trouble && notice("bad", trouble), files.length > 0 && table(["Output", "File", ">Bytes", " "], files.map(row)));
  }

  return { element, update };
}
