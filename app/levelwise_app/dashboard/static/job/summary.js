// Is the run going well? One sentence and six figures.

import { serverNow } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count, duration, number, percent, plural, residual } from "../lib/format.js";
import { extent } from "../lib/values.js";
import { clipped, shortList, TONES } from "../lib/widgets.js";
import { objectivesOf } from "./quantities.js";

// A trust region rejects a step or two as a matter of course; a longer run of them deserves a look.
const WORRYING_REJECTIONS = 5;
const RECENT_CALLS = 20;
// A run crawls if this many accepted steps halve neither its violation nor its optimality.
const CRAWLING_STEPS = 30;
// Silence is worth a word when it is well beyond the longest call so far, and long for a person too.
const WORRYING_SILENCE = { timesLongestCall: 3, seconds: 30 };

export function summaryPanel(run) {
  const element = h("div.card.flush");
  function update() {
    const [kind, words] = assessment(run);
    const waiting = run.job.status === "running" && run.waiting && h("p.waits", describeWaiting(run.waiting));
    render(element, h("p.verdict", { class: kind }, words), h("dl.figures", figures(run)), waiting);
  }
  return { element, update };
}

const describeWaiting = ({ message, since }) => [
  message,
  " ",
  h("small", `For ${duration(serverNow() - since)} so far.`),
];

function assessment(run) {
  const { job, history, feed } = run;
  // An analysis converges whether or not its limits hold.
  if (
    run.result?.outcome === "converged" &&
    !run.takesSteps &&
    !run.hasDesigns &&
    (run.result.verdict === "infeasible" || run.limits.areBroken)
  )
    return ["warn", `This design does not keep the limits. ${run.result.message}`];
  if (run.result) return [TONES[run.result.verdict ?? run.result.outcome] ?? "idle", run.result.message];
  if (job.result) return ["idle", "The study ended before this design did."];
  if (run.hasEnded) return ["idle", "The job has ended."];
  if (job.status === "queued") return ["idle", (run.waiting ?? job.waiting)?.message ?? "Waiting for a free worker."];
  if (history.freshWarning) return ["warn", history.freshWarning];
  const { steps, accepted, calls } = history;
  const silence = serverNow() - history.lastTime;
  const longestCall = calls.all.reduce((longest, call) => Math.max(longest, call.seconds), 0);
  const usual = Math.max(WORRYING_SILENCE.seconds, WORRYING_SILENCE.timesLongestCall * longestCall);
  if (feed.state === "live" && calls.all.length && silence > usual) {
    return [
      "warn",
      `Nothing has happened for ${duration(silence)}; the longest call so far took ${duration(longestCall)}.`,
    ];
  }
  const recent = calls.all.slice(-RECENT_CALLS);
  const failed = recent.filter((call) => call.failure);
  if (failed.length > recent.length / 4) {
    const names = shortList([...new Set(failed.map((call) => call.discipline))]);
    return ["warn", `${failed.length} of the last ${recent.length} calls failed, in ${names}.`];
  }
  if (run.hasDesigns)
    return ["busy", `Running: ${plural(run.designs.size, "design has", "designs have")} ended so far.`];
  if (["uncertainty", "importance"].includes(job.study))
    return ["busy", "Refining and testing the models of the disciplines."];
  if (!run.takesSteps) return ["busy", "Converging the couplings."];
  if (!steps.length) return ["busy", "Measuring the start and working out the first step."];
  const rejections = steps.length - 1 - steps.findLastIndex((step) => step.accepted);
  if (rejections >= WORRYING_REJECTIONS) {
    return ["warn", `The last ${count(rejections)} steps were rejected. Noise or a wrong derivative can cause this.`];
  }
  if (crawls(run)) {
    return ["warn", `Slow progress: the last ${CRAWLING_STEPS} accepted steps came little closer to the tolerances.`];
  }
  return ["busy", `Running: ${count(accepted.length)} of ${plural(steps.length, "step")} accepted so far.`];
}

function crawls(run) {
  const recent = run.history.accepted.slice(-CRAWLING_STEPS);
  const before = run.history.accepted.slice(-2 * CRAWLING_STEPS, -CRAWLING_STEPS);
  if (before.length < CRAWLING_STEPS) return false;
  function falls(key, tolerance) {
    const [then, now] = [before, recent].map((steps) => extent(steps.map((step) => step[key]))[0]);
    return then > tolerance && now < then / 2;
  }
  return !falls("violation", run.tolerance("feasibility")) && !falls("optimality", run.tolerance("optimality"));
}

function figures(run) {
  const { calls, warnings, lastTime } = run.history;
  const seconds = run.history.runningSeconds(Math.max(lastTime, serverNow()));
  const busyShare = calls.busy.seconds / run.history.runningSeconds() || 0;
  const { reused } = calls;
  const remarks = [
    `${count(calls.failures)} failed`,
    reused > 0 && `${count(reused)} reused`,
    warnings > 0 && plural(warnings, "warning"),
  ];
  return [
    run.hasDesigns ? studyFigures(run) : pointFigures(run),
    figure("Calls", count(calls.all.length - reused), remarks.filter(Boolean).join(" · ")),
    figure("Running time", duration(seconds), busyShare > 0 && `${percent(busyShare)} in disciplines`),
  ];
}

function pointFigures(run) {
  const { newest, takesSteps } = run;
  const { steps, accepted } = run.history;
  // A step may lack its optimality; a result's figures are its own alone.
  const optimality =
    run.answer && "optimality" in newest
      ? newest.optimality
      : accepted.findLast((step) => step.optimality !== null)?.optimality;
  const against = (label, value, tolerance) =>
    figure(label, residual(value), `tolerance ${number(tolerance)}`, value != null && value <= tolerance && "good");
  const stepCount = run.result?.iterations ?? steps.at(-1)?.iteration ?? 0;
  const objectives = objectivesOf(run.document);
  const objective = (one, at) =>
    run.isScaled
      ? figure(`Objective ${at + 1}`, number(run.answer?.objectives[at], 7), goal(one))
      : figure(
          newest?.estimated ? "Objective (estimated)" : "Objective",
          number(newest?.objective, 7),
          goal(one, run.answer),
        );
  return [
    objectives.map(objective),
    against("Violation", newest?.violation, run.tolerance("feasibility")),
    takesSteps && objectives.length > 0 && against("Optimality", optimality, run.tolerance("optimality")),
    takesSteps && figure("Steps", count(stepCount), `${count(steps.length - accepted.length)} rejected`),
  ];
}

function studyFigures({ designs, wiring, document, result, answer }) {
  const ended = [...designs.values()].filter(({ verdict }) => verdict !== "cut off");
  const cutOff = designs.size > ended.length && `${count(designs.size - ended.length)} cut off`;
  const feasible = ended.filter((design) => design.feasible);
  const judged = ended.filter(({ verdict }) => verdict !== "not needed").length;
  const failed = ended.filter(({ outcome }) => outcome === "failed").length;
  const objectives = objectivesOf(document);
  const best = (one, at) => {
    const [least, greatest] = extent(
      [...designs.values()].map((design) => (design.feasible ? design.objectives[at] : null)),
    );
    const label = objectives.length > 1 ? `Best of objective ${at + 1}` : "Best objective";
    return figure(
      label,
      number(least > greatest ? null : one.sense === "maximize" ? greatest : least, 7),
      goal(one, answer),
    );
  };
  const planned =
    result?.outcome !== "converged" && wiring.size.designs >= ended.length && `of ${count(wiring.size.designs)}`;
  return [
    figure("Designs", count(ended.length), [planned, cutOff, `${count(failed)} failed`].filter(Boolean).join(" · ")),
    figure("Feasible", count(feasible.length), judged > 0 && percent(feasible.length / judged)),
    objectives.map(best),
  ];
}

function goal({ sense, names }, answer) {
  const doubt = answer?.uncertainty != null ? `± ${number(answer.uncertainty, 2)} · ` : "";
  const worst = answer?.governing?.objective.length ? `, worst in ${shortList(answer.governing.objective, 2)}` : "";
  return `${doubt}${sense} ${shortList(names, 2)}${worst}`;
}

const figure = (label, value, remark, kind) =>
  h("div", h("dt", label), h("dd.value", { class: kind }, value), h("dd", h("small", clipped(remark || ""))));
