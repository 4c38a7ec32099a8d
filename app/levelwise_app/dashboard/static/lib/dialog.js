// A modal form that stays open, with the reason, when its action is refused.

import { h, render } from "./dom.js";
import { button, notice } from "./widgets.js";

/** The reason goes below the body, unless the body has a place for it: `refusal`. */
export function openDialog({ title, body, verb, kind = "primary", act, wide, refusal = h("div") }) {
  const confirm = h("button", { type: "submit", class: kind }, verb);
  const footer = h(
    "footer",
    button("Close", () => dialog.close()),
    confirm,
  );
  const dialog = h(
    "dialog",
    { "aria-label": title, class: wide && "wide" },
    h("form", { onsubmit }, h("h2", title), body, ![body].flat().includes(refusal) && refusal, footer),
  );

  async function onsubmit(event) {
    event.preventDefault();
    confirm.disabled = true;
    render(refusal);
    try {
      await act();
      dialog.close();
    } catch (error) {
      render(refusal, notice("bad", error.message));
    }
    confirm.disabled = false;
  }

  dialog.onclose = () => dialog.remove();
  // Inside <main>, it goes when the page does.
  document.querySelector("main").append(dialog);
  dialog.showModal();
}
