"""Designs as coroutines on one scheduler: what waits for what, and what the order of calls may not change."""

import contextvars
import signal
import threading
import time
from collections import Counter

import numpy as np
import pytest

from benchmarks.studies.models import box
from benchmarks.studies.problems import DISCRETE, SELLAR, TRADE_OFFS
from levelwise import Discipline, solve
from levelwise.evaluation.calls import scheduler
from tests.support.formulas import altered

PATIENCE = 60


def bowl(evaluate, concurrency):
    def outputs(v):
        evaluate(v["x"][0], v["p"][0])
        return {"f": (v["x"] - v["p"]) ** 2}

    def jacobian(v):
        return {"f": {"x": [2 * (v["x"] - v["p"])]}}

    return Discipline("bowl", {"x": 1, "p": 1}, {"f": 1}, outputs, jacobian, concurrency=concurrency)


def grid(count, **more):
    study = {"kind": "grid", "over": {"p": list(range(count))}, **more}
    return {
        "disciplines": ["bowl"],
        "variables": {"x": box(-1, 99, 0.5)},
        "objective": {"minimize": "f"},
        "study": study,
    }


@pytest.fixture
def every_call_is_slow(monkeypatch):
    monkeypatch.setattr(scheduler, "QUICK_SECONDS", 0)


def test_a_slow_design_holds_up_only_its_neighbours(every_call_is_slow):
    """Of 65 designs, 2 is in the last layer but one. The far end of the last layer has no use for it."""
    far_end, waited = threading.Event(), []

    def evaluate(x, p):
        if p == 63:
            far_end.set()
        if p == 2:
            waited.append(far_end.wait(PATIENCE))

    result = solve(grid(65, optimize=True), [bowl(evaluate, 2)])
    assert all(waited) and [design.variables["x"][0] for design in result.designs] == pytest.approx(range(65), abs=1e-4)


def test_a_start_is_begun_while_an_earlier_one_is_under_way(every_call_is_slow):
    starts, third = [], threading.Event()

    def on_event(event):
        if event["design"] == 2:
            third.set()

    def evaluate(x, p):
        if x != 0.5 and not starts and abs(x - p) > 10:
            starts.append(x)
            starts.append(third.wait(PATIENCE))

    job = grid(1) | {"parameters": {"p": 1}, "study": {"kind": "multistart", "count": 3}}
    assert solve(job, [bowl(evaluate, 2)], on_event=on_event).outcome == "converged" and starts[1]


def test_designs_have_no_threads_of_their_own(every_call_is_slow):
    before, counts, meeting = set(threading.enumerate()), [], threading.Barrier(8)

    def evaluate(x, p):
        meeting.wait(PATIENCE)
        counts.append(len(set(threading.enumerate()) - before))

    assert solve(grid(32), [bowl(evaluate, 8)]).outcome == "converged" and max(counts) == 8


@pytest.mark.parametrize("threads", [0, 2])
def test_it_goes_on_with_the_threads_that_it_gets(threads, monkeypatch, every_call_is_slow):
    start, started, calls = threading.Thread.start, [], Counter()

    def scarce(thread):
        if len(started) >= threads:
            raise RuntimeError("can't start new thread")
        started.append(start(thread))

    monkeypatch.setattr(threading.Thread, "start", scarce)
    result = solve(grid(20), [bowl(lambda x, p: calls.update([p]), 8)])
    assert [design.objective for design in result.designs] == [(p - 0.5) ** 2 for p in range(20)]
    assert calls == Counter(range(20))


def test_a_discipline_on_the_callers_thread_has_the_callers_context():
    uses, seen = contextvars.ContextVar("uses", default=0), []

    def evaluate(x, p):
        uses.set(uses.get() + 1)
        seen.append((threading.current_thread(), np.geterr()["under"]))

    with np.errstate(under="raise"):
        solve(grid(5), [bowl(evaluate, 4)], threads=False)
    assert uses.get() == 5 and set(seen) == {(threading.current_thread(), "raise")}


def test_a_designs_arithmetic_ignores_overflow_as_a_jobs_does():
    seen = set()
    solve(
        grid(3),
        [bowl(lambda x, p: None, 1)],
        on_event=lambda e: e["type"] == "design" and seen.add(np.geterr()["over"]),
    )
    assert seen == {"ignore"}


def test_ctrl_c_ends_a_study_at_once_and_begins_no_other_call(every_call_is_slow):
    meeting, release, calls, before = threading.Barrier(3), threading.Event(), [], set(threading.enumerate())

    def evaluate(x, p):
        calls.append(p)
        if meeting.wait(PATIENCE) == 0:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait(PATIENCE)

    # A shell's background jobs ignore the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(grid(50), [bowl(evaluate, 3)])
    finally:
        signal.signal(signal.SIGINT, handler)
        release.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(PATIENCE)
    assert sorted(calls) == [0, 1, 2] and set(threading.enumerate()) <= before


SHUFFLED = {
    "grid": SELLAR.having(study={"kind": "grid", "over": {"feedback": np.linspace(0.1, 0.3, 7)}, "optimize": True}),
    "multistart": SELLAR.having(study={"kind": "multistart", "count": 6}),
    "pareto": TRADE_OFFS[0][0].having(study={"kind": "pareto", "objectives": TRADE_OFFS[0][1], "count": 6}),
    "discrete": DISCRETE[1][0],
}


@pytest.mark.parametrize("kind", SHUFFLED)
def test_a_resumed_study_ends_as_an_undisturbed_one_in_whatever_order_calls_end(kind, tmp_path, every_call_is_slow):
    model, random, calls = SHUFFLED[kind], np.random.default_rng(0), Counter()

    def uneven(discipline):
        def evaluate(inputs):
            calls[discipline.name, *np.concatenate(list(inputs.values()))] += 1
            time.sleep(random.choice([0, 0, 0.002, 0.01]))
            return discipline.evaluate(inputs)

        return altered(discipline, evaluate=evaluate, concurrency=3)

    disciplines = [uneven(discipline) for discipline in model.disciplines]
    whole = solve(model.job, disciplines)
    paid = sum(sum(counts.values()) for counts in whole.calls.values())
    calls.clear()
    limited = model.job | {"options": {"max_calls": paid // 2}}
    assert solve(limited, disciplines, journal=tmp_path / "journal").outcome == "limit"
    resumed = solve(model.job, disciplines, journal=tmp_path / "journal")
    assert (resumed.designs, resumed.message) == (whole.designs, whole.message) and max(calls.values()) == 1
