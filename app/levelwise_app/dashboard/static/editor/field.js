// A text field with line numbers, one of which may be marked.

import { h, render } from "../lib/dom.js";

export function textField(label, placeholder, oninput) {
  const input = h("textarea", { rows: 20, spellcheck: "false", wrap: "off", "aria-label": label, placeholder });
  const numbers = h("pre", { "aria-hidden": "true" });
  const follow = () => (numbers.scrollTop = input.scrollTop);
  input.onscroll = follow;
  input.oninput = () => (mark(null), oninput());

  function mark(line) {
    const all = input.value.split("\n").map((_, index) => `${index + 1}\n`);
    const parts = line ? [all.slice(0, line - 1).join(""), h("mark", all[line - 1]), all.slice(line).join("")] : [];
    // The empty lines let the numbers scroll as far as the text does above its scroll bar.
    render(numbers, line ? parts : all.join(""), "\n\n");
    follow();
  }

  return {
    element: h("div.editor", h("div", numbers), input),
    get text() {
      return input.value;
    },
    set text(text) {
      input.value = text;
      mark(null);
    },
    /** Puts the cursor there, and selects nothing: the next key must not replace the line. */
    goTo(line) {
      const before = input.value.split("\n").slice(0, line);
      const end = before.join("\n").length;
      input.focus();
      input.setSelectionRange(end, end);
      input.scrollTop = (line - 1) * parseFloat(getComputedStyle(input).lineHeight) - input.clientHeight / 2;
      input.scrollLeft = 0;
      mark(line);
    },
  };
}
