"""`levelwise run`: it goes on after any end, and pays for nothing twice."""

import json
import signal
from collections import Counter

import pytest

from levelwise_app.cli import main
from tests.end_to_end.commands import command, ran
from tests.support.processes import wait_until

# It notes each call that it finishes. The files `hold` and `crash` say at which call it hangs, or kills its server.
BOWL = """
import os, time
from pathlib import Path
from levelwise import Discipline

print("chatter on standard output")

def due(name):
    return Path(name).exists() and int(Path(name).read_text()) <= len(Path("paid").read_text().splitlines())

def evaluate(v):
    while due("hold"):
        Path("held").touch()
        time.sleep(0.02)
    if due("crash"):
        if Path("once").exists():
            Path("crash").unlink()
        os._exit(9)
    with open("paid", "a") as paid:
        print(v["x"].tolist(), file=paid)
    return {"f": ((v["x"] - CENTRE) ** 2 + (v["x"] - CENTRE) ** 4).sum()}

CENTRE = 1.0
bowl = Discipline("bowl", {"x": 2}, {"f": 1}, evaluate)
"""
JOB = {
    "serve": {"bowl": "parts.py:bowl"},
    "disciplines": ["bowl"],
    "variables": {"x": {"start": [3, -2]}},
    "objective": {"minimize": "f"},
}


@pytest.fixture
def folder(tmp_path):
    """The commands run from its parent, since a job file's paths are relative to the file."""
    (folder := tmp_path / "my case").mkdir()
    (folder / "parts.py").write_text(BOWL)
    (folder / "paid").touch()
    write_job(folder)
    return folder


def write_job(folder, **changes):
    (folder / "job.json").write_text(json.dumps(JOB | changes))


def run(folder, *flags):
    return ran(folder.parent, "run", "my case/job.json", *flags)


def paid(folder):
    return (folder / "paid").read_text().splitlines()


def test_it_goes_on_after_ctrl_c_a_kill_a_limit_and_a_crash_and_starts_anew_after_an_edit(folder):
    write_job(folder, options={"max_calls": 14})
    for calls, number, code in ((4, signal.SIGINT, 130), (9, signal.SIGKILL, -signal.SIGKILL)):
        (folder / "hold").write_text(str(calls))
        with command(folder.parent, "run", "my case/job.json") as process:
            process.line_with("dashboard: http://127.0.0.1:")
            wait_until((folder / "held").exists)
            if number == signal.SIGINT:
                second = run(folder)
                assert (second.returncode, "another levelwise is using" in second.err) == (3, True)
            process.send_signal(number)
        assert (process.returncode, len(process.started) >= 4, len(paid(folder))) == (code, True, calls)
        (folder / "held").unlink()
    (folder / "hold").unlink()

    limited = run(folder)
    assert (limited.returncode, "\nlimit: " in limited.out) == (1, True)
    assert "warning" not in limited.out
    assert "9 calls are not repeated" in limited.out
    write_job(folder)
    (folder / "crash").write_text("16")
    (folder / "once").touch()
    finished = run(folder, "--json")
    assert finished.err.count("restarting it") == 1
    job = json.loads(finished.out)
    assert job["result"]["variables"]["x"] == pytest.approx([1, 1], abs=1e-4)
    assert Counter(paid(folder)).most_common(1)[0][1] == 1
    assert len(paid(folder)) == job["result"]["calls"]["bowl"]["values"]

    (folder / "parts.py").write_text(BOWL.replace("CENTRE = 1.0", "CENTRE = 2.0"))
    assert json.loads(run(folder, "--json").out)["result"]["variables"]["x"] == pytest.approx([2, 2], abs=1e-4)


def test_an_answer_from_earlier_calls_says_what_was_not_watched_and_fresh_sets_them_aside(folder, tmp_path):
    config = {"command": ["sh", "-c", "echo F = $GAIN"], "version": "1", "keep": "all", "inputs": {"x": 2}}
    (folder / "bowl.json").write_text(json.dumps(config | {"outputs": {"f": {"after": "F ="}}}))
    write_job(folder, serve={"bowl": "bowl.json"}, study={"kind": "analysis"})

    def answer(gain, *flags):
        done = ran(folder.parent, "run", "my case/job.json", "-o", "f.json", *flags, GAIN=gain, TMPDIR=str(tmp_path))
        return json.loads((tmp_path / "f.json").read_text())["outputs"]["f"], done.out

    value, out = answer("1")
    [kept] = tmp_path.glob("levelwise-call-*")
    assert (value, f"kept its last run in {kept};" in out, "--fresh" in out) == ([1], True, False)
    assert answer("2", "--fresh")[0] == [2]
    write_job(folder, serve={"bowl": "bowl.json"}, study={"kind": "analysis"}, name="another job")
    value, out = answer("3")
    assert (value, "inherited environment variables" in out) == ([2], True)
    assert "does not name: my case/paid, my case/parts.py\n" in out
    assert "To run afresh: levelwise run 'my case/job.json' --fresh" in out


def test_a_code_that_always_kills_its_server_is_named(folder):
    (folder / "crash").write_text("5")
    stopped = run(folder)
    assert stopped.returncode == 3
    assert "the server of 'bowl' ended with status 9" in stopped.err.splitlines()[-1]


def test_a_file_that_cannot_load_is_named_with_its_error(folder):
    (folder / "parts.py").write_text("import my_missing_solver")
    failed = run(folder)
    assert failed.returncode == 2
    assert "serve.bowl: parts.py:bowl ended with status 1: ModuleNotFoundError" in failed.err


@pytest.mark.parametrize(
    ("changes", "flags", "words"),
    [
        ({"serve": {}}, [], "say where the discipline 'bowl' is"),
        ({"serve": {"bowel": "parts.py:bowl"}}, [], "which has 'bowl'"),
        ({"register": {"bowl": "http://127.0.0.1:1"}}, [], "under both `serve` and `register`"),
        ({}, ["-o", "result.xlsx"], "does not write .xlsx"),
        ({}, ["--cases", "missing.csv"], "missing.csv"),
    ],
)
def test_a_wrong_file_or_flag_starts_nothing(folder, capsys, monkeypatch, changes, flags, words):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    write_job(folder, **changes)
    assert main(["run", str(folder / "job.json"), *flags]) == 2
    assert words in capsys.readouterr().err
    assert not (folder / ".levelwise").exists()
