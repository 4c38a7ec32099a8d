// The one editor, for a new job and for one made from another. What the user typed stays until it is submitted.

import { freshKey, getText, post } from "../lib/api.js";
import { openDialog } from "../lib/dialog.js";
import { h, render } from "../lib/dom.js";
import { forget, recall, remember } from "../lib/memory.js";
import { button, jobAddress, notice, shortList } from "../lib/widgets.js";
import { textField } from "./field.js";
import { exchangeStarts } from "./starts.js";
import { explain, mediaTypeOf, readFile } from "./text.js";

const EXAMPLE = `Open a job file, or write one here in YAML, JSON or TOML:

disciplines: [beam]
variables:
  width: {start: 3, lower: 1, upper: 5}
objective: {minimize: mass}`;

export const openSubmitEditor = () => openEditor({ title: "Submit a job", source: "new", plain: "" });

/** For a job, or for one design of a study. */
export async function openDraftEditor({ job, path, number, answer, document }) {
  const draft = (query) => getText(`${path}/draft?format=yaml&${query}`);
  if (number !== undefined) {
    const title = `Submit design ${number} as a job of its own`;
    return openEditor({
      title,
      source: `${job.id} ${number}`,
      plain: await draft(`design=${number}`),
      earlier: job.id,
    });
  }
  const [plain, started] = await Promise.all([draft("start=job"), answer && draft("start=result")]);
  const title = "Edit, and submit as a new job";
  openEditor({ title, source: job.id, plain, started, earlier: started && job.id, atResult: !document.study });
}

/** `plain` is the text to begin with, and `started` the same with the starts of the result of the job `earlier`. */
function openEditor({ title, source, plain, started, earlier, atResult }) {
  const memory = `draft ${source}`;
  const field = textField("Job", EXAMPLE, changed);
  const fromResult = h("input", { type: "checkbox", onchange: exchange });
  const replace = h("input", { type: "checkbox", onchange: () => (key = freshKey()) });
  const replacing = h(
    "label.choice",
    { hidden: true },
    replace,
    "Replace what is registered, for everyone's later jobs",
  );
  const file = h("input", { type: "file", accept: ".json,.yaml,.yml,.toml", onchange: () => open(file.files[0]) });
  const [remark, refusal] = [h("small", { role: "status" }), h("div")];
  const discard = button("Discard my edits", () => (begin(null), changed()), "link");
  // One key for each text: if an answer is lost, submitting again starts no second job.
  let key = freshKey();
  /** The server's two texts, as they were when the user's edits began. */
  let texts;

  function begin(draft) {
    texts = { plain: draft?.texts.plain ?? plain, started: draft?.texts.started ?? started };
    fromResult.checked = Boolean(started && (draft?.fromResult ?? atResult));
    field.text = draft?.text ?? unedited();
    discard.hidden = !draft;
    render(remark, draft && "These are your edits from before.");
    render(refusal);
  }

  const unedited = () => (fromResult.checked ? texts.started : texts.plain);

  function changed() {
    key = freshKey();
    discard.hidden = field.text === unedited();
    if (discard.hidden) forget(memory);
    else remember(memory, { text: field.text, fromResult: fromResult.checked, texts });
  }

  function exchange() {
    const { text, own } = exchangeStarts(field.text, fromResult.checked ? texts.plain : texts.started, unedited());
    field.text = text;
    const whose = own ? `the start of ${shortList(own)}` : "every start";
    render(remark, own?.length !== 0 && `Your own text stays as it is for ${whose}.`);
    changed();
  }

  async function open(chosen) {
    if (!chosen) return;
    try {
      [field.text, fromResult.checked] = [await readFile(chosen), false];
      render(remark, chosen.name);
      render(refusal);
      changed();
    } catch {
      render(refusal, notice("bad", `${chosen.name} cannot be read.`));
    }
    // Otherwise the browser reports no change when the same file, since mended, is chosen again.
    file.value = "";
  }

  async function act() {
    if (!field.text.trim()) throw new Error("Open a job file, or write a job.");
    // With `earlier`, the new job's models learn from that one's calls.
    const query = new URLSearchParams({ earlier: started && !fromResult.checked ? "" : earlier || "" });
    if (replace.checked) query.set("replace", true);
    try {
      const headers = { "Content-Type": mediaTypeOf(field.text), "Idempotency-Key": key };
      const job = await post(`v1/jobs?${query}`, field.text, headers);
      forget(memory);
      location.hash = jobAddress(job.id);
    } catch (error) {
      const { words, line, replaceable } = explain(error, field.text);
      if (replaceable) replacing.hidden = false;
      if (line) field.goTo(line);
      throw new Error(words);
    }
  }

  field.element.ondrop = (event) => {
    if (event.dataTransfer.files.length) (event.preventDefault(), open(event.dataTransfer.files[0]));
  };
  const tools = h(
    "div.editor-tools",
    h("label.file", "Open a file", file),
    started && h("label.choice", fromResult, "Start from this result"),
    discard,
    remark,
  );
  begin(recall(memory));
  openDialog({ title, body: [tools, field.element, refusal, replacing], refusal, verb: "Submit", act, wide: true });
}
