"""Disciplines joined by files, in one process."""

import hashlib
import json
import shutil
import tempfile
from collections import namedtuple

import pytest

from levelwise import Discipline, JobError, call_folder, solve
from levelwise.files.depot import Holding
from levelwise.files.export import layout, write_files
from levelwise.model.description import Description
from tests.files.parts import ANALYSIS, FILE, JOB, Parts, kept_in, program, programs
from tests.support.mock_slurm import MockSlurm


def test_a_chain_is_optimized_by_its_numbers_and_no_step_is_run_twice(tmp_path):
    parts = Parts()
    result = solve(JOB, parts.all, files=tmp_path / "out", journal=tmp_path / "journal")
    assert result.outcome == "converged"
    [a], [b] = result.variables["a"], result.variables["b"]
    assert (a, b) == pytest.approx((0.5, 1.5), abs=1e-5)
    assert [parts.repeats(name) for name in parts.runs] == [0, 0, 0]
    assert {name: counts["values"] for name, counts in result.calls.items()} == {
        name: len(runs) for name, runs in parts.runs.items()
    }
    assert len(parts.runs["mesher"]) < len(parts.runs["stress"])
    field = (tmp_path / "out" / "field.txt").read_bytes()
    assert json.loads(field) == [a, b]
    assert json.loads((tmp_path / "out" / "part.msh").read_text())[0] == a
    assert result.files["field"] == {
        "name": "field.txt",
        "size": len(field),
        "sha256": hashlib.sha256(field).hexdigest(),
    }
    assert len(kept_in(tmp_path / "journal-files")) == 2


def test_disk_use_does_not_grow_with_the_calls(tmp_path):
    def valley(given):
        a, b = json.loads(given["mesh"].read_text())[0], given["b"][0]
        (path := call_folder() / "field").write_text(f"{a} {b}")
        return {"cost": 100 * (b - a * a) ** 2 + (1 - a) ** 2, "field": path}

    parts, held = Parts(), []
    stress = Discipline("stress", {"mesh": FILE, "b": 1}, {"cost": 1, "field": FILE}, valley)
    job = JOB | {"disciplines": ["mesher", "stress"], "constraints": {}}
    job["variables"] = {"a": {"start": -1.2}, "b": {"start": 1}}
    folder = tmp_path / "j-files"
    result = solve(
        job, [parts.all[0], stress], journal=tmp_path / "j", on_event=lambda _: held.append(len(kept_in(folder)))
    )
    assert result.outcome == "converged" and result.calls["stress"]["values"] > 80
    assert max(held) <= 25
    assert parts.repeats("mesher") == 0


def test_a_solver_in_a_loop_does_not_mesh_again():
    parts = Parts()
    coil = Discipline("coil", {"warmth": 1}, {"b": 1}, lambda given: {"b": given["warmth"] / 2})
    job = {"disciplines": ["mesher", "heat", "coil"], "parameters": {"a": 3}, "variables": {"b": {"start": 0}}}
    result = solve(job | {"study": {"kind": "analysis"}}, [parts.all[0], parts.all[2], coil])
    assert result.outputs["warmth"] == pytest.approx([6])
    assert len(parts.runs["mesher"]) == 1 and len(parts.runs["heat"]) > 2
    assert list(result.files) == ["mesh"]


def test_a_loop_may_pass_through_a_file_if_it_has_numbers_too(tmp_path):
    parts = Parts()
    heat = Discipline(
        "heat", {"mesh": FILE}, {"a": 1}, lambda given: {"a": 1 + json.loads(given["mesh"].read_text())[0] / 2}
    )
    job = {"disciplines": ["mesher", "heat"], "variables": {"a": {"start": 0}}, "study": {"kind": "analysis"}}
    assert solve(job, [parts.all[0], heat], files=tmp_path).outputs["a"] == pytest.approx([2])
    assert json.loads((tmp_path / "part.msh").read_text())[0] == pytest.approx(2, abs=1e-5)


def test_units_formulas_and_sensitivities_reach_through_two_files():
    def passing(output, read):
        def run(given):
            (path := call_folder() / output).write_text(repr(float(read(given))))
            return {output: path}

        return run

    parts = [
        Discipline(
            "cad",
            {"span": {"size": 1, "units": "mm"}, "p": 1},
            {"step": FILE},
            passing("step", lambda g: g["span"][0] / 1000 - g["p"][0]),
        ),
        Discipline("mesher", {"step": FILE}, {"mesh": FILE}, passing("mesh", lambda g: g["step"].read_text())),
        Discipline(
            "solver", {"mesh": FILE, "x": 1}, {"f": 1}, lambda g: {"f": float(g["mesh"].read_text()) ** 2 + g["x"] ** 2}
        ),
    ]
    job = {
        "disciplines": ["solver", "mesher", "cad"],
        "variables": {"x": {"start": 3, "units": "m"}},
        "parameters": {"p": 5},
        "formulas": {"span": "2 * x"},
        "objective": {"minimize": "f"},
        "sensitivities": ["p"],
    }
    result = solve(job, parts)
    # The least of (2x - p)^2 + x^2 is p^2 / 5.
    assert result.variables["x"] == pytest.approx([2], abs=1e-5)
    assert result.sensitivities["p"] == pytest.approx([2], rel=1e-4)


def test_scenarios_share_a_mesh_and_each_has_its_own_field(tmp_path):
    parts = Parts()
    job = {
        "disciplines": ["mesher", "stress"],
        "parameters": {"a": 1},
        "scenarios": {"low": {"b": 1}, "high": {"b": 2}},
    }
    result = solve(job | {"study": {"kind": "analysis"}}, parts.all[:2], files=tmp_path)
    assert set(result.files) == {"mesh", "low.field", "high.field"} and len(parts.runs["mesher"]) == 1
    assert json.loads((tmp_path / "high.field" / "field.txt").read_text()) == [1, 2]
    assert len(kept_in(tmp_path)) == 3


def test_each_design_of_a_study_keeps_its_files(tmp_path):
    parts = Parts()
    job = {"disciplines": ["mesher", "stress"], "study": {"kind": "grid", "over": {"a": [1, 2], "b": list(range(12))}}}
    result = solve(job, parts.all[:2], files=tmp_path)
    assert [len(runs) for runs in parts.runs.values()] == [2, 24, 0]
    for row in result.designs:
        written = json.loads((tmp_path / f"design-{row.design}" / "field.txt").read_text())
        assert written == row.parameters["a"] + row.parameters["b"]


class Killed(BaseException):
    pass


def killed_at(name, run):
    seen = []

    def before(running):
        seen.append(running)
        if running == name and seen.count(name) == run:
            raise Killed

    return before


@pytest.mark.parametrize("is_disk_lost", [False, True])
def test_a_job_killed_in_mid_chain_goes_on(tmp_path, is_disk_lost):
    whole, parts, options = Parts(stamped=True), Parts(True, killed_at("stress", 4)), {"threads": False}
    expected = solve(JOB, whole.all, **options)
    options |= {"journal": tmp_path / "j", "files": tmp_path / "out"}
    with pytest.raises(Killed):
        solve(JOB, parts.all, **options)
    if is_disk_lost:
        shutil.rmtree(tmp_path / "j-files")
    result = solve(JOB, parts.all, **options)
    assert (result.variables, result.warnings) == (expected.variables, [])
    assert parts.runs["stress"] == whole.runs["stress"]
    assert bool(parts.repeats("mesher")) == is_disk_lost
    assert result.calls["mesher"]["values"] == len(parts.runs["mesher"])


def test_a_damaged_file_is_made_again_and_never_read(tmp_path):
    def damage(event):
        if event["type"] == "call" and event["discipline"] == "mesher" and not damaged:
            damaged.extend(kept_in(tmp_path / "j-files"))
            damaged[0].write_text(damaged[0].read_text().replace("3", "7"))

    parts, damaged = Parts(stamped=True), []
    result = solve(ANALYSIS, parts.all, journal=tmp_path / "j", on_event=damage, files=tmp_path / "out")
    assert result.outputs["warmth"] == [6] and parts.runs["mesher"] == [(3,), (3,)]
    assert json.loads((tmp_path / "out" / "part.msh").read_text()) == [3, 2]


def test_a_job_that_reuses_calls_gets_their_files_or_makes_them_again(tmp_path):
    parts = Parts(version="1")
    solve(ANALYSIS, parts.all, journal=tmp_path / "j")
    assert solve(ANALYSIS | {"constraints": {}}, parts.all, journal=tmp_path / "j").files
    assert [len(runs) for runs in parts.runs.values()] == [1, 1, 1]
    shutil.rmtree(tmp_path / "j-files")
    solve(
        ANALYSIS | {"constraints": {"warmth": {"upper": 9}}}, parts.all, journal=tmp_path / "j", files=tmp_path / "out"
    )
    assert [len(runs) for runs in parts.runs.values()] == [2, 2, 1]
    assert len(kept_in(tmp_path / "out")) == 2


@pytest.mark.parametrize("cause", ["allows 3", "too full"])
def test_a_file_that_cannot_be_kept_fails_the_job_until_there_is_room(tmp_path, monkeypatch, cause):
    with monkeypatch.context() as patch:
        if cause == "too full":
            patch.setattr(shutil, "disk_usage", lambda _: namedtuple("usage", "free")(1000))
        else:
            patch.setenv("LEVELWISE_MAX_FILE_BYTES", "3")
        result = solve(JOB, Parts().all, journal=tmp_path / "j")
    assert result.outcome == "failed" and cause in result.message and "part.msh" in result.message
    assert solve(JOB, Parts().all, journal=tmp_path / "j").outcome == "converged"


@pytest.mark.parametrize("on_slurm", [False, True])
def test_programs_pass_a_file(tmp_path, monkeypatch, on_slurm):
    (home := tmp_path / "home").mkdir()
    if on_slurm:
        MockSlurm(tmp_path / "slurm").install(monkeypatch)
    # Left from a run by hand.
    (home / "in.msh").write_text("99")
    configs, log = programs(home, **{"slurm": {}} if on_slurm else {})
    job = {
        "disciplines": ["mesher", "solver"],
        "parameters": {"a": 4},
        "study": {"kind": "grid", "over": {"b": [1, 2]}},
    }
    result = solve(job, configs, files=tmp_path / "out")
    assert [row.outputs["size"] for row in result.designs] == [[4], [4]] and log.read_text() == "\n"
    assert (tmp_path / "out/design-1/out/part.msh").read_text() == "4.0\n"
    assert (tmp_path / "out/design-1/field.txt").read_text() == "2.0\n"


@pytest.mark.parametrize(
    ("script", "words"),
    [("true", "did not write part.msh"), ("ln -s $OUTSIDE part.msh", "leads out of the run's folder")],
)
def test_a_file_that_is_not_made_is_a_failed_analysis(tmp_path, script, words):
    (outside := tmp_path / "outside").write_text("[3]")
    outputs, environment = {"mesh": FILE | {"file": "part.msh"}}, {"OUTSIDE": str(outside)}
    mesher = program(tmp_path, "mesher", script, inputs={"a": {}}, outputs=outputs, environment=environment)
    parts = Parts()
    result = solve(ANALYSIS, [mesher, *parts.all[1:]])
    assert result.outcome == "failed" and words in result.message and not parts.runs["stress"]


def passes(name, inputs, outputs):
    return Discipline(name, inputs, outputs, lambda given: {})


@pytest.mark.parametrize(
    ("changes", "more", "words"),
    [
        ({"disciplines": ["stress", "heat"]}, [], "reads the file 'mesh', which no discipline makes"),
        ({"constraints": {"field": {"upper": 1}}}, [], "constraints: 'field' is a file"),
        ({"formulas": {"twice": "2 * mesh"}}, [], "formulas: 'mesh' is a file"),
        ({}, [passes("other", {"mesh": 1}, {"z": 1})], "'other': 'mesh' is a file"),
        ({}, [passes("other", {}, {"mesh": FILE})], "file 'mesh' has two producers"),
        ({}, [passes("p", {"u": FILE}, {"v": FILE}), passes("q", {"v": FILE}, {"u": FILE})], "form a cycle"),
    ],
)
def test_refusals(changes, more, words):
    job = JOB | {"disciplines": [*JOB["disciplines"], *(one.name for one in more)]} | changes
    with pytest.raises(JobError, match=words):
        solve(job, [*Parts().all, *more])


@pytest.mark.parametrize("name", ["../up", "/root", "a/../../b", "a\\..\\b", "C:x", "", "a\0"])
def test_no_name_leaves_its_folder(tmp_path, name):
    with pytest.raises(JobError, match=r"outputs\.mesh"):
        solve(JOB, [program(tmp_path, "mesher", "true", inputs={}, outputs={"mesh": FILE | {"file": name}})])
    with pytest.raises(JobError, match="files: "):
        layout({"files": {"mesh": {"name": name, "size": 0, "sha256": "0" * 64}}})


def test_names_that_clash_go_into_subfolders_and_damage_is_not_written(tmp_path):
    names = {"../x": "a.txt", "y": "A.txt", "z": "b", "w": "b/c", "v": "design-0/d", "u": "alone"}
    files = {
        output: {"name": name, "size": 0, "sha256": hashlib.sha256().hexdigest()} for output, name in names.items()
    }
    assert list(layout({"files": files})) == ["_x/a.txt", "y/A.txt", "z/b", "b/c", "v/design-0/d", "alone"]
    with pytest.raises(JobError, match="damaged; nor 5 more"):
        write_files(layout({"files": files}), tmp_path, lambda file: [b"other"])
    assert not kept_in(tmp_path)


def test_a_description_keeps_its_files_and_an_older_kind_is_still_ignored():
    stated = {"inputs": {"x": {"size": 1, "kind": "file"}, "mesh": FILE}, "outputs": {"field": FILE}}
    description = Description.model_validate(stated)
    assert (list(description.inputs), description.file_inputs) == (["x"], ("mesh",))
    assert Description.model_validate_json(description.model_dump_json()) == description
    other = Description.model_validate(stated | {"outputs": {"plot": FILE}})
    assert other.identity() != description.identity() and "field" in description.change_in(other)


def test_long_couplings_are_eliminated_around_a_chain(tmp_path):
    def structure(given):
        a = json.loads(given["mesh"].read_text())[0]
        (path := call_folder() / "shape").write_text(repr(a))
        return {"bend": a + given["load"] / 2, "cost": (given["load"].mean() - 1) ** 2, "shape": path}

    parts = Parts()
    solvers = [
        Discipline("structure", {"mesh": FILE, "load": 40}, {"bend": 40, "cost": 1, "shape": FILE}, structure),
        Discipline("air", {"bend": 40}, {"load": 40}, lambda given: {"load": given["bend"] / 2}),
    ]
    variables = {"a": {"start": 3}, "load": {"start": 0}}
    job = {"disciplines": ["mesher", "structure", "air"], "variables": variables, "objective": {"minimize": "cost"}}
    result = solve(job, [parts.all[0], *solvers], files=tmp_path)
    # The load is 2a / 3.
    assert result.variables["a"] == pytest.approx([1.5], abs=1e-4)
    assert [float((tmp_path / "shape").read_text())] == result.variables["a"]
    assert parts.repeats("mesher") == 0 and result.calls["structure"]["values"] < 40


def test_a_result_outlasts_a_folder_that_refuses_its_files(tmp_path, monkeypatch):
    (tmp_path / "out" / "part.msh").mkdir(parents=True)
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    solve(ANALYSIS, Parts().all)
    assert not list(temporary.iterdir())
    result = solve(ANALYSIS, Parts().all, files=tmp_path / "out")
    assert "cannot write" in result.warnings[0] and str(temporary) in result.warnings[0]
    assert result.files["mesh"]["sha256"] in [path.name for path in kept_in(temporary)]


def test_clearing_spares_a_file_that_is_arriving(tmp_path):
    holding, digest = Holding(tmp_path, "job"), hashlib.sha256(b"mesh").hexdigest()
    with holding.receiving("part.msh", 4, digest) as draft:
        draft.write(b"mesh")
        holding.release_all_but([digest])
    assert b"".join(holding.read(digest)) == b"mesh"
