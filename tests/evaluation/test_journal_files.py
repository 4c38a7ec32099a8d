"""`solve(journal=)`: files that a release wrote, failed designs, and two runs at once."""

import json
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from levelwise import Discipline, solve
from tests.evaluation.keep_journal import JOB, JOBS, KEPT, write_files
from tests.support.processes import PATIENCE, wait_until


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def solved(job, disciplines, journal, **options):
    """The result, and the calls that were paid for now."""
    events = []
    result = solve(job, disciplines, journal=journal, on_event=events.append, **options)
    return result, [event for event in events if event["type"] == "call" and not event["reused"]]


def outcomes(result):
    return [row.outcome for row in result.designs]


def total(counts):
    return sum(sum(kinds.values()) for kinds in counts.values())


@pytest.mark.parametrize("kept", sorted(KEPT.glob("*.journal")), ids=lambda path: path.stem)
def test_a_releases_journal_gives_its_results_goes_on_and_then_notices_edited_data(kept, tmp_path):
    journal, given = shutil.copy(kept, tmp_path), write_files(tmp_path)
    stored = json.loads(kept.with_suffix(".json").read_text())
    for name in ("converged", "study"):
        result, calls = solved(JOBS[name], given, journal)
        assert (result.model_dump()["outputs"], result.message, calls) == (
            stored[name]["outputs"],
            stored[name]["message"],
            [],
        )
    result, calls = solved(JOB, given, journal)
    assert result.variables["x"] == pytest.approx([2], abs=1e-3)
    assert total(result.calls) == total(stored["limit"]["calls"]) + len(calls)
    assert {"x": [0.0]} not in [call["inputs"] for call in calls]
    result, calls = solved(JOBS["study"], given, journal, retry_failed=True)
    assert (outcomes(result), [call["inputs"] for call in calls]) == (["converged"] * 3, [{"y": [8.0]}])
    (tmp_path / "goal.dat").write_text("7\n")
    assert solved(JOBS["converged"], given, journal)[0].variables["x"] == pytest.approx([3], abs=1e-3)


def test_designs_that_timed_out_are_run_again_once_the_timeout_is_raised(tmp_path):
    config = {"command": ["sh", "-c", "[ $0 = 2.0 ] && [ ! -e $D/quick ] && sleep 99; echo Y = $0", "{{x}}"]}
    config |= {
        "version": "1",
        "environment": {"D": str(tmp_path)},
        "inputs": {"x": 1},
        "outputs": {"y": {"after": "Y ="}},
    }
    job = {"disciplines": ["slow"], "study": {"kind": "grid", "over": {"x": [1, 2, 3]}}}

    def run(timeout):
        (tmp_path / "slow.json").write_text(json.dumps(config | {"timeout": timeout}))
        result, calls = solved(job, [tmp_path / "slow.json"], tmp_path / "journal")
        return outcomes(result)[1], [call["inputs"]["x"][0] for call in calls]

    assert run(1) == ("failed", [1, 2, 3])
    (tmp_path / "quick").touch()
    assert run(1) == ("failed", [])
    assert 2 in (paid := run(60))[1] and paid[0] == "converged" and len(paid[1]) == 1
    assert run(60) == ("converged", [])


def test_a_retry_spares_an_optimized_design_that_converged_in_spite_of_a_failure(tmp_path):
    broken, seen = [True], []

    def evaluate(v):
        seen.append(v["p"][0])
        if broken and (v["p"][0] == 2 or seen.count(1) == 3 * (v["p"][0] == 1)):
            raise RuntimeError("no licence")
        return {"f": (v["x"] - v["p"]) ** 2}

    bowl = Discipline("bowl", {"x": 1, "p": 1}, {"f": 1}, evaluate, version="1")
    job = JOB | {"disciplines": ["bowl"], "study": {"kind": "grid", "over": {"p": [1, 2]}, "optimize": True}}
    first, calls = solved(job, [bowl], tmp_path / "journal")
    assert outcomes(first) == ["converged", "failed"] and {call["design"] for call in calls if call["failure"]} == {
        0,
        1,
    }
    broken.clear()
    other, _ = solved(
        job | {"name": "b", "options": {"optimality_tolerance": 1e-5}},
        [bowl],
        shutil.copy(tmp_path / "journal", tmp_path / "b"),
    )
    assert outcomes(other) == ["converged"] * 2
    second, calls = solved(job, [bowl], tmp_path / "journal", retry_failed=True)
    assert (outcomes(second), {call["design"] for call in calls}) == (["converged"] * 2, {1})
    assert second.designs[0] == first.designs[0]
    assert solved(job, [bowl], tmp_path / "journal", retry_failed=True)[1] == []


def test_two_runs_of_one_job_at_once_make_each_call_once(tmp_path, caplog):
    points, go = [], threading.Event()

    def evaluate(v):
        points.append(v["x"][0])
        go.wait(PATIENCE)
        return {"f": (v["x"] - 2) ** 2}

    bowl = Discipline("bowl", {"x": 1}, {"f": 1}, evaluate)
    with ThreadPoolExecutor() as threads:
        runs = [
            threads.submit(solve, JOB | {"disciplines": ["bowl"]}, [bowl], journal=tmp_path / "j") for _ in range(3)
        ]
        wait_until(lambda: caplog.text.count("Another solve()") + len(points) == 3)
        go.set()
    assert len(points) == len(set(points))
    assert runs[0].result() == runs[1].result() == runs[2].result()
    assert not list(tmp_path.glob("*.lock"))
