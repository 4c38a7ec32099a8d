"""Resuming a job is running it again over its journal."""

import sqlite3
from contextlib import closing
from itertools import count
from types import SimpleNamespace

import pytest

from levelwise import engine, resumption, solve
from levelwise.errors import JobError
from levelwise.evaluation.calls.disk import FORMAT, DiskJournal
from levelwise.evaluation.calls.journal import Cancelled
from levelwise.evaluation.calls.kept import Checkpoint, Past
from levelwise.model.job import Job
from levelwise.protocols.function import FunctionService
from tests.support.formulas import altered, box, chain, evaluator_of, every_way, formula, job_of


class PowerCut(Exception):
    pass


class Run:
    """One run over a journal's file. It raises `stop` in place of the call after the first `calls`."""

    def __init__(self, way, path, calls=None, stop=None, version=None, **options):
        self.fresh, self.iterates, self.warnings, self.result = [], [], [], None
        problem, services = fragile_chain(way, version, options)

        def check():
            if len(self.fresh) == calls:
                raise stop

        with closing(DiskJournal(path, problem, self._hear)) as journal:
            journal.check = check
            try:
                self.result = engine.run(problem, journal.shared(services), journal, overlap=False)
            except PowerCut:
                return
            journal.finish(self.result)

    @property
    def paid(self):
        return sum(values + jacobian for *_, values, jacobian in self.fresh)

    def _hear(self, event):
        if event.type == "call" and not event.reused:
            self.fresh.append((event.discipline, str(event.inputs), event.values, event.jacobian))
        elif event.type == "iterate":
            self.iterates.append(event.model_dump(exclude={"seq", "time"}))
        elif event.type == "warning":
            self.warnings.append(event.message)


@pytest.fixture
def files(tmp_path):
    """Each `next` gives a new journal's path."""
    return (tmp_path / f"{number}.journal" for number in count())


def total(counts):
    return sum(sum(by_kind.values()) for by_kind in counts.values())


def forget_path(path):
    """As if another version had written it."""
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("UPDATE reports SET digest = randomblob(12)")


def fragile_chain(way, version, options):
    job, (a, b, f) = chain()

    def fragile(v):
        """Fails on one point in five, but never near the start or the answer."""
        if hash(tuple(v["x"].round(1))) % 5 == 0 and 0.5 < f.evaluate(v)["f"] < 3:
            raise RuntimeError("mesh failed")
        return a.evaluate(v)

    changes = {"version": version} | ({} if way.derivatives else {"jacobian": None})
    services = {d.name: FunctionService(altered(d, **changes)) for d in (altered(a, evaluate=fragile), b, f)}
    job = Job.parse(
        job | {"options": {"schedule": way.schedule, "save": "calls" if way.is_sampled else "time", **options}}
    )
    return engine.prepare(job, {name: service.description for name, service in services.items()}), services


@every_way
def test_after_a_crash_the_job_makes_exactly_the_calls_that_were_left(way, files):
    whole = Run(way, next(files))
    for share in (0.02, 0.5, 0.98):
        cut = Run(way, path := next(files), calls=int(share * len(whole.fresh)), stop=PowerCut())
        resumed = Run(way, path)
        assert (cut.result, resumed.result) == (None, whole.result)
        assert (cut.fresh + resumed.fresh, resumed.iterates) == (whole.fresh, whole.iterates)
    again = Run(way, path)
    assert (again.result, again.fresh) == (whole.result, [])


@every_way
def test_a_cancelled_job_keeps_a_point_and_can_go_on(way, files):
    cut = Run(way, path := next(files), calls=15, stop=Cancelled())
    assert (cut.result.outcome, len(cut.fresh)) == ("cancelled", 15)
    assert cut.result.objective == cut.result.outputs["f"][0]
    assert Run(way, path).result == Run(way, next(files)).result


@every_way
@pytest.mark.parametrize("limit", [{"max_iterations": 3}, {"max_calls": 26}], ids=lambda limit: next(iter(limit)))
def test_a_job_at_a_limit_goes_on_and_counts_all_that_it_paid(way, files, limit):
    stopped, whole = Run(way, path := next(files), **limit), Run(way, next(files))
    resumed = Run(way, path)
    assert stopped.result.outcome == "limit"
    assert (resumed.result.variables, resumed.iterates) == (whole.result.variables, whole.iterates)
    assert set(resumed.fresh) == set(whole.fresh) - set(stopped.fresh)
    assert total(resumed.result.calls) == stopped.paid + resumed.paid


@every_way
def test_a_departed_job_goes_on_within_its_limit_and_its_best_point_never_worsens(way, files):
    stopped = Run(way, path := next(files), max_iterations=3)
    forget_path(path)
    cancelled = Run(way, path, calls=0, stop=Cancelled())
    assert "departed" in cancelled.warnings[0]
    assert cancelled.result.violation <= stopped.result.violation

    limited = Run(way, path, max_calls=stopped.paid + 7)
    assert total(limited.result.calls) == stopped.paid + limited.paid <= stopped.paid + 7
    assert limited.result.violation <= max(stopped.result.violation, 1e-6)

    resumed = Run(way, path)
    assert resumed.result.outcome == "converged"
    assert [words for words in resumed.result.warnings if "departed" in words] == cancelled.warnings[:1]
    assert resumed.result.objective == pytest.approx(Run(way, next(files)).result.objective, abs=1e-5)
    assert resumed.iterates[0]["iteration"] == 4
    assert not set(resumed.fresh) & set(stopped.fresh + limited.fresh)


@every_way
def test_a_replay_that_would_take_long_is_skipped(way, files, monkeypatch):
    Run(way, path := next(files), max_iterations=3)
    monkeypatch.setattr(resumption, "LONGEST_REPLAY_SECONDS", 0)
    monkeypatch.setattr(resumption, "RESTART_SHARE", 0)
    resumed = Run(way, path)
    assert "s of arithmetic" in resumed.warnings[0]
    assert (resumed.result.outcome, resumed.iterates[0]["iteration"]) == ("converged", 4)


@every_way
def test_jobs_in_one_file_share_the_calls_of_one_version(way, files):
    def another_job(version, **options):
        return Run(way, path, version=version, **options)

    first = Run(way, path := next(files), version="1")
    second = another_job("1", check_derivatives=False)
    assert (second.fresh, second.result.variables) == ([], first.result.variables)
    assert (total(second.result.calls), second.result.reused) == (0, first.result.calls)
    for apart in (another_job("2"), another_job("1", reuse=False), another_job(None), another_job(None, reuse=True)):
        assert (apart.fresh, total(apart.result.reused)) == (first.fresh, 0)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (f"PRAGMA user_version = {FORMAT + 1}", "upgrade"),
        ("PRAGMA application_id = 7", "another program"),
        (None, "not a database"),
    ],
)
def test_a_file_that_is_not_our_journal_is_refused_and_left_alone(files, spoil, cause):
    problem, _ = fragile_chain(every_way.args[1][0], None, {})
    DiskJournal(path := next(files), problem).close()
    if spoil:
        with closing(sqlite3.connect(path)) as file:
            file.execute(spoil)
    else:
        path.write_text("A user's notes.\n" * 100)
    before = path.read_bytes()
    with pytest.raises(JobError, match=f"journal: .*{cause}"):
        DiskJournal(path, problem)
    assert path.read_bytes() == before


def test_a_stored_best_point_is_ranked_as_the_points_of_one_run_are():
    disciplines = [formula("stress", lambda x: 1e6 * x), formula("gap", lambda y: y)]
    limits = {"stress": {"upper": 1e6}, "gap": {"upper": 1}, "x": {"upper": 4}}
    job = job_of(disciplines, box(x=0, y=0), "y", constraints=limits)

    def at(x, y):
        start = job | {"variables": box(x=x, y=y), "options": {"max_calls": 2}}
        return solve(start, disciplines)

    problem, nearly, far = evaluator_of(job, disciplines).problem, at(1.001, 1), at(1, 3)
    assert nearly.violation > far.violation
    for stored, new in ((nearly, far), (far, nearly)):
        journal = SimpleNamespace(past=Past(best=stored), checkpoint=Checkpoint())
        assert resumption.with_past(problem, journal, new, "").variables == nearly.variables
