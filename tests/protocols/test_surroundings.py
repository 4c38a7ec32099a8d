"""Whatever a discipline names is part of it, but for what its own runs write."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from levelwise import solve
from levelwise.errors import DisciplineError
from levelwise.protocols import surroundings
from levelwise.protocols.executable.service import ExecutableService
from levelwise.protocols.loaded import Loaded
from levelwise.protocols.loading import load_service
from tests.support.disciplines import serving, serving_file
from tests.support.processes import PATIENCE, wait_until
from tests.support.programs import Gated
from tests.support.remote import ask, connected

PARTS = """
from pathlib import Path
from levelwise import Discipline

def scaled(factor):
    def evaluate(v):
        with Path(__file__).with_name("calls.txt").open("a") as calls:
            print(factor, file=calls)
        return {"y": factor * float(Path(__file__).with_name("k.dat").read_text()) * v["x"]}
    return Discipline("part", {"x": 1}, {"y": 1}, evaluate)

coarse, fine = scaled(1), scaled(2)

if __name__ == "__main__":
    Path(__file__).with_name("notes.txt").write_text("")
"""


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text.replace("ROOT", str(root)))


def program(root, command, **fields):
    config = {"command": command, "inputs": {"x": 1}, "outputs": {"y": {"after": "Y ="}}} | fields
    write(root, {"case/code.json": json.dumps(config)})
    return ExecutableService(root / "case/code.json")


def loaded(target):
    return Loaded.by(partial(load_service, target), target)


@pytest.mark.parametrize(
    ("command", "fields", "script", "named"),
    [
        (["cat", "../data/k.dat"], {}, "", "data/k.dat"),
        (["cat", "--mesh=ROOT/my data/mesh"], {}, "", "my data/mesh"),
        (["cat", "ROOT/data"], {}, "", "data/deep/k"),
        (["cat", "ROOT/data/beam"], {}, "", "data/beam.inp"),
        (["cat", "ROOT/data/mesh{{x:d}}.dat"], {}, "", "data/mesh2.dat"),
        (["sh", "-c", "cat ROOT/data/k.dat | head"], {}, "", "data/k.dat"),
        (["cat"], {"environment": {"TABLES": "ROOT/data"}}, "", "data/k.dat"),
        (["cat", "-m", "pack.run"], {"environment": {"PYTHONPATH": "ROOT/lib"}}, "", "lib/pack/run.py"),
        (["cat"], {"templates": {"deck": "../code/deck"}}, "{{x}}\n*INCLUDE, INPUT=ROOT/data/m.inp", "data/m.inp"),
        (["cat"], {"watch": ["."]}, "", "case/anything"),
        (["cat", "../code/run.py"], {}, "import helper", "code/helper.py"),
        (["cat", "../code/run.py"], {}, "from pack.inner import K", "code/pack/inner.py"),
        (["cat", "../code/run.py"], {}, "importlib.import_module(name)", "code/any.py"),
        (["cat", "../code/run.py"], {}, "open(HERE.parent / 'data' / 'k.dat')", "data/k.dat"),
        (["cat", "../code/run.py"], {}, "open(HERE / f'polar_{n}.csv')", "code/polar_3.csv"),
        (["cat", "../code/run.sh"], {}, '. "$(dirname "$0")/lib.sh"', "code/lib.sh"),
        (["cat", "../code/run.sh"], {}, "cat ${HERE}/../data/k.dat", "data/k.dat"),
        (["cat", "../code/run.m"], {}, "y = stiffness(x);", "code/stiffness.m"),
    ],
)
def test_what_a_config_a_command_or_a_script_names_counts(tmp_path, command, fields, script, named):
    write(tmp_path, {f"code/{name}": script for name in ("run.py", "run.sh", "run.m", "deck")} | {named: "K = 1"})
    before = (service := program(tmp_path, command, **fields)).description
    write(tmp_path, {"case/.levelwise/job.yaml/code.log": "noise", "case/runs/store/owner.lock": "noise"})
    assert service.current().description == before
    write(tmp_path, {named: "K = 2"})
    assert "edited" in before.change_in(service.current().description)
    assert program(tmp_path, command, **fields).description.identity() != before.identity()


def test_a_path_counts_by_its_content_or_else_by_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(surroundings, "MOST_FILES", 2)
    write(tmp_path, {f"{name}/all/mesh.dat": text for name, text in zip("abc", "112", strict=True)})
    write(tmp_path, {f"{name}/all/more": "" for name in "abc"})

    def identities(*paths):
        return [program(tmp_path, ["cat", path]).description.identity() for path in paths]

    same, replica, other = identities(*(f"ROOT/{name}/all/mesh.dat" for name in "abc"))
    assert same == replica != other
    assert len(set(identities("ROOT/a/all", "ROOT/b/all", "/nodes/a/mesh.dat", "/nodes/b/mesh.dat"))) == 4


def test_what_is_not_named_does_not_count_and_is_listed(tmp_path):
    write(tmp_path, {"case/run.py": '"""See plot.py."""\nprint("Y = 1")  # and job.yaml'})
    before = program(tmp_path, [sys.executable, "run.py"]).description
    write(tmp_path, {"case/plot.py": "1", "case/job.yaml": "1"})
    service = program(tmp_path, [sys.executable, "run.py"])
    assert service.description == before
    listed = service.unwatched()["files beside it that it does not name"]
    assert listed == [str(tmp_path / "case" / name) for name in ("job.yaml", "plot.py")]


@pytest.mark.parametrize("writes", ["echo $1 >> $0", "echo $1 > $0", "mkdir -p $0.d; echo 1 > $0.d/$1"])
@pytest.mark.parametrize("at_first", ["", "old"])
def test_a_file_that_the_runs_write_stops_no_job_even_after_a_restart(tmp_path, writes, at_first):
    write(tmp_path, {"out/tally": at_first, "out/tally.d/old": at_first})
    command = ["sh", "-c", f"{writes}; echo Y = $1", "ROOT/out/tally", "{{x}}", "ROOT/out/tally.d"]
    service = program(tmp_path, command)
    assert [ask(service, {"x": x}).outputs["y"] for x in (1, 2, 3)] == [1, 2, 3]
    assert (restarted := program(tmp_path, command)).description == service.description
    assert "tally" in restarted.unwatched()["files that its runs write to"][0]


@pytest.mark.parametrize("runs_before", [0, 1])
def test_data_that_are_edited_during_a_run_are_not_taken_for_its_log(tmp_path, runs_before):
    write(tmp_path, {"k.dat": "1"})
    (tmp_path / "case").mkdir()
    gated = Gated(tmp_path / "case", command=["sh", "gated.sh", "{{x}}", "../k.dat"])
    service = ExecutableService(gated.config)
    if runs_before:
        gated.go()
        ask(service, {"x": 1})
        (gated.folder / "go").unlink()
    with ThreadPoolExecutor() as threads, pytest.raises(DisciplineError, match=r"k\.dat was edited"):
        call = threads.submit(ask, service, {"x": 2})
        gated.wait_for_runs(runs_before + 1)
        write(tmp_path, {"k.dat": "2"})
        gated.go()
        call.result(PATIENCE)
        assert not runs_before
        ask(service, {"x": 3})
    assert service.description.change_in(ExecutableService(gated.config).description)


def test_a_log_that_another_discipline_of_the_same_script_is_writing_is_no_edit(tmp_path):
    write(tmp_path, {"calls.txt": "old\n"})
    (tmp_path / "case").mkdir()
    gated = Gated(
        tmp_path / "case",
        command=["sh", "-c", "echo new >> $1; . ./gated.sh", "sh", "../calls.txt"],
        files=["gated.sh"],
    )
    reader = program(tmp_path, ["sh", "-c", "echo Y = 1", "../calls.txt"])
    ask(reader, {"x": 1})
    with ThreadPoolExecutor() as threads:
        threads.submit(ask, ExecutableService(gated.config), {"x": 1})
        wait_until(lambda: "new" in (tmp_path / "calls.txt").read_text())
        try:
            assert ask(reader, {"x": 2}).outputs["y"] == 1
        finally:
            gated.go()


def test_a_python_target_counts_with_its_name_and_its_data(tmp_path):
    write(tmp_path, {"parts.py": PARTS, "k.dat": "1"})
    coarse = loaded(f"{tmp_path}/parts.py:coarse")
    assert coarse.description.change_in(loaded(f"{tmp_path}/parts.py:fine").description)
    with serving(coarse) as url, connected(url) as service:
        assert ask(service, {"x": 3}).outputs["y"] == 3
        write(tmp_path, {"notes.txt": "1"})
        assert loaded(f"{tmp_path}/parts.py:coarse").description == coarse.description
        write(tmp_path, {"k.dat": "2"})
        with pytest.raises(DisciplineError, match="edited"):
            ask(service, {"x": 4})
        with connected(url) as anew:
            assert ask(anew, {"x": 3}).outputs["y"] == 6
            # It might have read the data once, so this is not what a restart serves either.
            assert anew.description.change_in(loaded(f"{tmp_path}/parts.py:coarse").description)


def test_a_python_target_may_name_its_data_from_the_working_folder(tmp_path, monkeypatch):
    write(tmp_path, {"code/parts.py": PARTS, "k.dat": "1"})
    monkeypatch.chdir(tmp_path)
    before = loaded("code/parts.py:fine").description
    write(tmp_path, {"k.dat": "2"})
    assert before.change_in(loaded("code/parts.py:fine").description)


def test_a_module_that_is_edited_between_two_solves_is_read_again(tmp_path):
    line = "line = Discipline('line', {'x': 1}, {'y': 1}, lambda v: {'y': GAIN * v['x']})"
    write(tmp_path, {"parts.py": f"from levelwise import Discipline\nfrom twice_read import GAIN\n{line}"})
    job = {"disciplines": ["line"], "variables": {"x": {"start": 1}}, "study": {"kind": "analysis"}}
    for gain in (2, 30):
        write(tmp_path, {"twice_read.py": f"GAIN = {gain}"})
        assert solve(job, [f"{tmp_path}/parts.py:line"], journal=tmp_path / "journal").outputs["y"] == [gain]


def test_with_ignore_edits_a_run_counts_though_its_script_is_edited_and_it_ends_with_its_server(tmp_path):
    gated = Gated(tmp_path, command=["sh", str(tmp_path / "gated.sh"), "{{x}}"])
    with (
        serving_file(gated.config, "--ignore-edits") as served,
        ThreadPoolExecutor() as threads,
        connected(served.url) as service,
    ):
        call = threads.submit(ask, service, {"x": 2})
        gated.wait_for_runs(1)
        with gated.script.open("a") as script:
            script.write("# a remark\n")
        gated.go()
        assert call.result(PATIENCE).outputs["y"] == 2
        (tmp_path / "go").unlink()
        threads.submit(ask, service, {"x": 3})
        gated.wait_for_runs(2)
        assert gated.alive() == [3]
        served.process.kill()
        wait_until(lambda: not gated.alive())
