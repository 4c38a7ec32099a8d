// The job's name, status and connection, with its buttons.

import { openDraftEditor } from "../editor/editor.js";
import { h, render } from "../lib/dom.js";
import { plural } from "../lib/format.js";
import { button, clipped, jobAddress, jobBadge, jobTitle, notice, standing, TONES } from "../lib/widgets.js";
import { canResume, canRetry, cancel, download, DOWNLOADS } from "./actions.js";
import { openDeleteDialog, openResumeDialog, retryFailed } from "./actions.js";

const CONNECTIONS = {
  loading: ["idle", "Loading"],
  live: ["good", "Live"],
  polling: ["warn", "Polling"],
  reconnecting: ["bad", "Reconnecting"],
};

export function headingPanel(run) {
  const element = h("div");
  let refusal = null;

  const attempt = (action) => async () => {
    closeMenu();
    refusal = await action(run).then(
      () => null,
      (error) => ({ ...error, message: error.message, answers: run.feed.answers }),
    );
    run.redraw.now();
  };
  const closeMenu = () => document.querySelectorAll("details.menu").forEach((menu) => (menu.open = false));
  const leaving = { signal: run.signal };
  addEventListener("click", ({ target }) => target.closest("details.menu") || closeMenu(), leaving);
  addEventListener("keydown", ({ key }) => key === "Escape" && closeMenu(), leaving);

  const edit = () => button("Edit and submit", attempt(openDraftEditor));

  function designHeading() {
    const outcome = run.result?.verdict ?? (run.job.result ? "cut off" : "running");
    document.title = `Design ${run.number} of ${jobTitle(run.job)} · levelwise`;
    const study = h("a", { href: jobAddress(run.job.id) }, clipped(`← ${jobTitle(run.job)}`));
    const badge = h("span.badge", { class: TONES[outcome] ?? "idle" }, outcome);
    const title = h("div.title", h("h1", `Design ${run.number}`), badge, h("small.facts", study));
    return [h("div.heading", title, h("div.actions", run.answer && edit())), refusal && notice("bad", refusal.message)];
  }

  function update() {
    // A server that could not be reached has answered since.
    if (refusal?.status === 0 && run.feed.answers > refusal.answers) refusal = null;
    if (run.number !== undefined) return render(element, designHeading());
    const { wiring, feed } = run;
    const job = { ...run.job, status: run.status };
    const isLost = feed.state === "reconnecting";
    document.title = `${jobTitle(job)}: ${standing(job)} · levelwise`;
    const [tone, connection] = isLost && run.hasEnded ? ["idle", "Offline"] : (CONNECTIONS[feed.state] ?? []);
    const facts = [
      run.document.study?.kind,
      job.method,
      plural(wiring.size.unknowns, "unknown"),
      wiring.size.equalities && plural(wiring.size.equalities, "equality", "equalities"),
      wiring.size.inequalities && plural(wiring.size.inequalities, "inequality", "inequalities"),
      plural(run.history.events, "event"),
      job.id,
    ];
    const offered = ({ needsResult, needsDesigns }) =>
      (job.result || !needsResult) && (run.hasDesigns || !needsDesigns);
    const downloads = DOWNLOADS.filter(offered).map((file) =>
      h(
        "li",
        button(
          file.label,
          attempt(() => download(run, file)),
        ),
      ),
    );
    render(
      element,
      h(
        "div.heading",
        h(
          "div.title",
          h("h1", clipped(jobTitle(job))),
          jobBadge(job),
          h("small.facts", facts.filter(Boolean).join(" · ")),
        ),
        h(
          "div.actions",
          h("span.connection", { class: tone, role: "status", hidden: !connection }, connection),
          h("details.menu", h("summary", "Download"), h("ul", downloads)),
          edit(),
          canRetry(run) && button("Retry failed", attempt(retryFailed)),
          canResume(job) && button("Resume", () => openResumeDialog(run), "primary"),
          run.hasEnded ? button("Delete", () => openDeleteDialog(run)) : button("Cancel", attempt(cancel)),
        ),
      ),
      isLost && connectionNotice(run),
      refusal && notice("bad", refusal.message),
    );
  }

  return { element, update };
}

/** `levelwise run` stops its server as soon as the job has ended, and that is no fault. */
function connectionNotice({ hasEnded, result, trouble }) {
  if (!hasEnded) return notice("bad", "The connection is lost. This page will catch up when it is back.");
  const shown = result && !trouble ? "This page keeps what it has." : "This page may lack the last figures.";
  return notice(
    "idle",
    `The job has ended, and its server is gone. ${shown} With levelwise run, --keep-open leaves it up.`,
  );
}
