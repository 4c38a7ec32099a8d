// Cancel, resume, delete and download.

import { getFile, post, remove } from "../lib/api.js";
import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { jobTitle } from "../lib/widgets.js";

// Time for the browser to begin saving a file before its address is let go.
const SAVING_MS = 60_000;
const LIMITS = { max_iterations: "Most steps", max_calls: "Most values and Jacobians", max_seconds: "Most seconds" };

const asJson = (data) => new Blob([JSON.stringify(data, null, 2)], { type: "application/json" });

export const DOWNLOADS = [
  { label: "Report (HTML)", ending: "report.html", needsResult: true, content: (run) => getFile(`${run.path}/report`) },
  { label: "Result (JSON)", ending: "result.json", needsResult: true, content: (run) => asJson(run.job.result) },
  {
    label: "Designs (CSV)",
    ending: "designs.csv",
    needsDesigns: true,
    content: (run) => getFile(`${run.path}/rows?format=csv`),
  },
  { label: "Steps (CSV)", ending: "iterates.csv", content: (run) => getFile(`${run.path}/iterates?format=csv`) },
  { label: "Calls (CSV)", ending: "calls.csv", content: (run) => getFile(`${run.path}/calls?format=csv`) },
  { label: "Job file (JSON)", ending: "job.json", content: (run) => asJson(run.document) },
];

export async function download(run, { ending, content }) {
  const stem = jobTitle(run.job)
    .replace(/[^\p{L}\p{N}]+/gu, "-")
    .slice(0, 80);
  save(await content(run), `${stem}-${ending}`.replace(/^-+/, ""));
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVING_MS);
}

export const cancel = (run) => post(`${run.path}/cancel`);

/** Any other outcome would only be reached again. */
export const canResume = (job) => ["cancelled", "failed"].includes(job.status) || job.outcome === "limit";

/** A study that has ended, however it did, can run its failed designs again. */
export const canRetry = (run) => run.hasEnded && [...run.designs.values()].some(({ verdict }) => verdict === "failed");

export async function retryFailed(run) {
  await post(`${run.path}/resume`, JSON.stringify({ retry_failed: true }));
  run.feed.wake();
}

export function openResumeDialog(run) {
  const inputs = Object.keys(LIMITS).map((name) => {
    const range = name === "max_seconds" ? { min: 0, step: "any" } : { min: 1, step: 1 };
    return h("input", { type: "number", name, placeholder: run.document.options?.[name] ?? "unchanged", ...range });
  });
  const refresh = h("input", { type: "checkbox" });

  async function act() {
    const options = Object.fromEntries(inputs.filter(({ value }) => value).map((one) => [one.name, one.valueAsNumber]));
    await post(`${run.path}/resume`, JSON.stringify({ options, refresh: refresh.checked }));
    run.feed.wake();
  }

  const body = [
    h("p", "The job goes on from its journal and repeats no finished call. Limits count from the job's beginning."),
    run.job.outcome === "limit" && h("p.notice.warn", run.job.message),
    inputs.map((input) => h("label", h("span", LIMITS[input.name], " ", h("small", input.name)), input)),
    h("label.choice", refresh, "Use the disciplines' addresses and settings as now registered"),
  ];
  openDialog({ title: "Resume the job", body, verb: "Resume", act });
}

export function openDeleteDialog(run) {
  async function act() {
    await remove(run.path);
    location.hash = "#/";
  }
  const body = h("p", "Its result, history and journal of calls are removed for good.");
  openDialog({ title: `Delete ${jobTitle(run.job)}?`, body, verb: "Delete", kind: "danger", act });
}
