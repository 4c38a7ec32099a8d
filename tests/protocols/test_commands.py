"""Several programs in turn, in one folder."""

import json

import pytest

from levelwise.errors import JobError
from levelwise.protocols.executable.service import ExecutableService
from tests.support.programs import chained
from tests.support.remote import ask


def test_each_program_finds_what_the_one_before_left(tmp_path):
    assert ask(ExecutableService(chained(tmp_path)), {"x": 3}).outputs == {"cells": 3, "y": 3}


@pytest.mark.parametrize(
    ("x", "words"), [(-1, "(command 1 of 2) exited with status 4"), (-2, "(command 2 of 2) exited with status 5")]
)
def test_the_first_that_fails_ends_the_run_and_is_named(tmp_path, x, words):
    failure = ask(ExecutableService(chained(tmp_path)), {"x": x}).failure
    assert words in failure
    assert ("solving" in failure) == (x == -2)


def test_one_timeout_holds_for_all(tmp_path):
    config = chained(tmp_path, commands=[["sleep", "0.1"]] * 30, timeout=0.3)
    assert "timeout of 0.3 s" in ask(ExecutableService(config), {"x": 1}).failure


def test_an_edit_of_any_command_or_its_script_counts(tmp_path):
    config = chained(tmp_path)
    fingerprints = {ExecutableService(config).description.fingerprint}
    (tmp_path / "solve.sh").write_text("echo Y = 1")
    fingerprints.add(ExecutableService(config).description.fingerprint)
    config.write_text(config.read_text().replace('"solve.sh"', '"solve.sh", "--fine"'))
    assert len(fingerprints | {ExecutableService(config).description.fingerprint}) == 3


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"command": ["true"]}, "not both"),
        ({"commands": None}, "give 'command'"),
        ({"commands": ["gmsh -2 coil.geo"]}, "list the arguments"),
        ({"commands": [["true"], []]}, "commands.1"),
        ({"commands": [["true"], ["absent-solver"]]}, "'absent-solver' is not an executable"),
    ],
)
def test_wrong_commands_are_named(tmp_path, fields, words):
    config = chained(tmp_path)
    config.write_text(json.dumps(json.loads(config.read_text()) | fields))
    with pytest.raises(JobError, match=words):
        ExecutableService(config)
