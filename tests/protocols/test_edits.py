"""An edited file is noticed, and its results are never mixed with the old ones."""

import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from levelwise.errors import DisciplineError
from levelwise.protocols import remote
from levelwise.protocols.executable.service import ExecutableService
from levelwise.protocols.guard import Guard
from levelwise.protocols.loaded import Loaded
from levelwise.protocols.loading import load_service
from tests.support.disciplines import serving, serving_file
from tests.support.processes import PATIENCE
from tests.support.programs import Gated
from tests.support.remote import ask, connected, registered

FILES = {
    "run.sh": '#!/bin/sh\necho run >> "$1"; sh step.sh\n',
    "step.sh": "echo Y = $(cat deck)1\n",
    "deck.template": "{{x:d}}1",
    "data/table": "1",
    "library": "1",
}
CONFIG = {
    "command": ["./run.sh"],
    "files": ["step.sh", "data"],
    "watch": ["library"],
    "templates": {"deck": "deck.template"},
    "environment": {"LEVEL": "1"},
    "inputs": {"x": 1},
    "outputs": {"y": {"after": "Y ="}},
}


@pytest.fixture
def config(tmp_path):
    (home := tmp_path / "home" / "data").mkdir(parents=True)
    (home.parent / "tally").touch()
    document = CONFIG | {"command": ["./run.sh", str(home.parent / "tally")]}
    for name, text in (FILES | {"code.json": json.dumps(document)}).items():
        (home.parent / name).write_text(text)
    (home.parent / "run.sh").chmod(0o755)
    return home.parent / "code.json"


def edit(path, old="1", new="2"):
    path.write_text(new.join(path.read_text().rsplit(old, 1)))


@pytest.mark.parametrize("name", [*FILES, "code.json"])
def test_a_job_stops_at_an_edit_and_goes_on_when_it_is_undone(config, name):
    direct, path = ExecutableService(config), config.parent / name
    with serving(ExecutableService(config)) as url, connected(url) as service:
        assert ask(service, {"x": 3}).outputs["y"] == 311
        before = path.read_text()
        edit(path)
        for stale in (service, direct):
            with pytest.raises(DisciplineError, match="edited"):
                ask(stale, {"x": 4})
        assert (config.parent / "tally").read_text() == "run\n"
        path.write_text(before)
        assert ask(service, {"x": 4}).outputs["y"] == ask(direct, {"x": 4}).outputs["y"] == 411


def test_an_edit_is_served_to_new_jobs_with_no_restart(config):
    with serving(ExecutableService(config)) as url:
        edit(config.parent / "deck.template", "{{x:d}}", "{{xx}}")
        with pytest.raises(DisciplineError, match="no input 'xx'"), connected(url):
            pass
        edit(config.parent / "deck.template", "{{xx}}1", "{{x:d}}7")
        with connected(url) as service:
            assert ask(service, {"x": 3}).outputs["y"] == 371


def test_another_place_or_time_limit_is_no_edit(config, tmp_path):
    copy = shutil.copytree(config.parent, tmp_path / "elsewhere") / config.name
    copy.write_text(json.dumps(CONFIG | {"command": ["./run.sh", str(copy.parent / "tally")], "timeout": 5}))
    assert ExecutableService(copy).description.identity() == ExecutableService(config).description.identity()


def test_a_script_that_is_edited_while_it_runs_in_place_gives_no_result(tmp_path):
    program = Gated(tmp_path, command=["sh", str(tmp_path / "gated.sh"), "{{x}}"])
    with ThreadPoolExecutor() as threads:
        call = threads.submit(ask, ExecutableService(program.config), {"x": 2})
        program.wait_for_runs(1)
        with program.script.open("a") as script:
            script.write("echo Y = 5\n")
        program.go()
        assert "edited while it ran" in str(call.exception(PATIENCE))


def test_a_python_file_and_its_neighbours_count(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "edited_package").mkdir()
    (tmp_path / "edited_package" / "slopes.py").write_text("from .constants import SLOPE")
    (constants := tmp_path / "edited_package" / "constants.py").write_text("SLOPE = 1")
    (part := tmp_path / "part.py").write_text(
        "from edited_package.slopes import SLOPE\nfrom levelwise import Discipline\n"
        "line = Discipline('line', {'x': 1}, {'y': 1}, lambda v: {'y': SLOPE * v['x'] + 1})"
    )

    def loaded():
        return Loaded.by(lambda: load_service(f"{part}:line"), f"{part}:line").description

    first = loaded()
    assert first == loaded()
    edit(constants)
    assert "edited" in first.change_in(second := loaded())
    edit(part)
    assert "edited" in second.change_in(loaded())
    assert second.identity() != loaded().identity()
    with serving_file(f"{part}:line", "--ignore-edits") as served:
        assert first.change_in(remote.describe(registered(served.url), Guard(), PATIENCE)) is None
