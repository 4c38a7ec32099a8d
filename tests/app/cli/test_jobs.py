"""submit, watch, jobs, cancel, resume, delete and export."""

import codecs
import csv
import io
import json
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from levelwise import Discipline
from tests.end_to_end.parts import SELLAR, SELLAR_OPTIMUM, Relay, held_job
from tests.support.disciplines import serving
from tests.support.processes import ROOT, free_port, wait_until

OPTIMUM = pytest.approx(SELLAR_OPTIMUM, abs=1e-5)


@pytest.fixture
def sellar_with_urls(tmp_path):
    """The example's file under other names, as Notepad saves it."""
    text = (ROOT / "examples/sellar.yaml").read_text()
    with ExitStack() as running:
        for port, discipline in enumerate(SELLAR, 8101):
            text = text.replace(f"http://127.0.0.1:{port}", running.enter_context(serving(discipline)))
            text = text.replace(discipline.name, f"{discipline.name}_{tmp_path.name[-30:]}")
        (path := tmp_path / "mon étude.yaml").write_text(text, encoding="utf-16", newline="\r\n")
        yield path


def test_one_submit_registers_posts_and_shows_the_answer(levelwise, sellar_with_urls):
    ran = levelwise("submit", sellar_with_urls)
    assert (ran.code, ran.err) == (0, "")
    assert float(re.search(r"^objective +(\S+)", ran.out, re.M)[1]) == OPTIMUM
    assert float(re.search(r"^y1 +lower +(\S+)", ran.out, re.M)[1]) == pytest.approx(0.987, abs=2e-3)
    assert re.search(r"^ +1 +\d", ran.out, re.M)
    assert levelwise("submit", sellar_with_urls, "--json").json["result"]["objective"] == OPTIMUM


def test_a_dry_run_changes_nothing(levelwise, job_file, sellar_with_urls):
    def everything():
        return [job["id"] for job in levelwise("jobs", "--json").json], levelwise("discipline", "list").out

    before = everything()
    ran = levelwise("submit", job_file(), "--dry-run")
    for line in ("unknowns     5 (2 in couplings)", "sellar1 -> sellar2 -> performance", "in   y2 <- sellar2"):
        assert line in ran.out
    for server in ((), ("--url", f"127.0.0.1:{free_port()}")):
        wiring = levelwise("submit", sellar_with_urls, "--dry-run", "--json", *server).json
        assert wiring["size"] == {"unknowns": 5, "equalities": 2, "inequalities": 2}
    assert everything() == before


def test_submit_from_standard_input_and_detach(levelwise, job_file, monkeypatch, service):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(job_file().read_bytes())))
    assert service.ended(levelwise("submit", "-", "--detach").out.strip())["objective"] == OPTIMUM


def test_start_from_a_job_or_an_exported_result(levelwise, job_file, finished):
    levelwise("export", finished["id"], "--what", "result", "-o", "best.json")
    for source in (finished["id"], "best.json"):
        wiring = levelwise("submit", job_file(), "--start-from", source, "--dry-run", "--json").json
        assert {name: entry["start"] for name, entry in wiring["unknowns"].items()} == finished["result"]["variables"]
    warm = levelwise("submit", job_file(), "--start-from", "best.json", "--json").json["result"]
    assert warm["iterations"] < finished["result"]["iterations"]
    assert "is not a job's result" in levelwise("submit", job_file(), "--start-from", job_file()).err


def test_a_limit_and_then_resume(levelwise, job_file):
    stopped = levelwise("submit", job_file(options={"max_iterations": 2}), "--json")
    assert (stopped.code, stopped.json["outcome"]) == (1, "limit")
    resumed = levelwise("resume", stopped.json["id"], "--max-iterations", "3e2")
    assert resumed.code == 0
    assert re.search(r"^ +(\d+) ", resumed.out, re.M)[1] == "3"
    assert levelwise("resume", stopped.json["id"]).code == 2


def test_cancel_list_and_delete(levelwise, job_file, service):
    with held_job(service) as (job, _):
        job_id = levelwise("submit", job_file(job), "-d", "--json").json["id"]
        wait_until(lambda: job_id in levelwise("jobs", "--status", "running").out)
        assert "is cancelled" in levelwise("cancel", job_id).out
    assert levelwise("watch", job_id).code == 5
    assert re.search(rf"^{job_id} +sellar .* cancelled", levelwise("jobs", "--limit", 1).out, re.M)
    assert levelwise("delete", job_id).code == 0
    assert job_id not in levelwise("jobs", "--limit", 0).out


def test_watch_gives_one_event_a_line_even_where_websockets_do_not_pass(levelwise, finished, service):
    with Relay(service.url) as relay:
        relay.refuse = b"/stream"
        for url in (service.url, relay.url):
            ran = levelwise("watch", finished["id"], "--json", "--after", 4, "--url", url)
            assert (ran.code, [json.loads(line) for line in ran.out.splitlines()]) == (
                0,
                service.events(finished["id"])[4:],
            )


def test_export_as_csv_and_json(levelwise, finished, service):
    for what, route in (("history", "iterates"), ("calls", "calls")):
        events = service.events(finished["id"], route)
        assert levelwise("export", finished["id"], "--what", what, "-o", "out.JSON").code == 0
        assert json.loads(Path("out.JSON").read_text()) == events
        rows = list(csv.DictReader(levelwise("export", finished["id"], "--what", what).out.splitlines()))
        group = "variables" if what == "history" else "inputs"
        assert [float(row[f"{group}.z[0]"]) for row in rows] == [event[group]["z"][0] for event in events]
    assert levelwise("export", finished["id"], "--what", "events").json == service.events(finished["id"])
    levelwise("export", finished["id"], "--what", "job", "-o", "again.json")
    assert levelwise("submit", "again.json", "--json").json["result"] == finished["result"]


def test_export_refuses_the_ending_of_another_format_and_leaves_the_file(levelwise, finished):
    for name, flags, words in [
        ("x.xlsx", [], ".xlsx; --what history comes as .csv or .json"),
        ("x.csv.GZ", ["--format", "csv"], ".gz; --what history comes as .csv or .json"),
        ("x.toml", ["--what", "job"], ".toml; --what job comes as .json"),
        ("x.pdf", ["--what", "report"], "print that page"),
    ]:
        Path(name).write_text("mine")
        ran = levelwise("export", finished["id"], "-o", name, *flags)
        assert (ran.code, Path(name).read_text()) == (2, "mine") and words in ran.err
    assert levelwise("export", finished["id"], "-o", "page.html").code == 0
    assert Path("page.html").read_text() == levelwise("export", finished["id"], "--what", "report").out
    table = levelwise("export", finished["id"]).out.splitlines()
    for name in ("history", "history.txt", "history.2"):
        assert levelwise("export", finished["id"], "-o", name).code == 0
        assert Path(name).read_text().splitlines() == table


def test_exports_hold_large_vectors_whole_and_no_formula(levelwise, job_file):
    def fail(v):
        raise RuntimeError

    with serving(Discipline("wide", {"é": 600}, {"f": 1}, fail)) as url:
        use, start = {"use": "wide", "as": "=1+1"}, np.arange(600.0).tolist()
        job = {"variables": {"é": {"start": start}}, "disciplines": [use], "objective": {"minimize": "f"}}
        ran = levelwise("submit", job_file(job, register={"wide": url}), "--json")
    assert ran.code == 4
    assert levelwise("export", ran.json["id"], "--what", "calls", "--json").json[0]["inputs"]["é"] == start
    levelwise("export", ran.json["id"], "--what", "calls", "-o", "calls.csv")
    assert Path("calls.csv").read_bytes().startswith(codecs.BOM_UTF8)
    row = next(csv.DictReader(Path("calls.csv").read_text("utf-8-sig").splitlines()))
    assert (row["discipline"], row["inputs.é[599]"]) == ("'=1+1", "599.0")


def test_a_json_export_holds_a_long_output_of_a_short_input(levelwise, job_file):
    with serving(Discipline("long", {"x": 1}, {"y": 600}, lambda v: {"y": np.arange(600)})) as url:
        job = {"parameters": {"x": 1}, "disciplines": ["long"], "study": {"kind": "analysis"}}
        job_id = levelwise("submit", job_file(job, register={"long": url}), "--json").json["id"]
    for what in ("calls", "events"):
        [call] = [one for one in levelwise("export", job_id, "--what", what, "--json").json if one["type"] == "call"]
        assert call["outputs"] == {"y": list(range(600))}


def test_each_kind_of_mistake_has_its_code_and_one_line(levelwise, job_file, finished):
    Path("twice.yaml").write_text("name: a\nname: b\n")
    for arguments, code, words in [
        (["submit", "absent.yaml"], 2, "absent.yaml: No such file"),
        (["submit", "twice.yaml"], 2, "twice.yaml, line 2: duplicate key 'name'"),
        (["submit", job_file(objective={"minimize": "ff"})], 2, "did you mean 'f'"),
        (["submit", "job.json", "--dry-run"], 2, "did you mean 'f'"),
        (["watch", "nothing"], 2, "nothing"),
        (["export", finished["id"], "--what", "events", "-o", "a.csv"], 2, "JSON only"),
        (["export", finished["id"], "-o", "no/folder.csv"], 2, "folder.csv: No such file"),
        (["jobs", "--token", "wrong"], 3, "refuses the token"),
        (["jobs", "--url", f"127.0.0.1:{free_port()}"], 3, "cannot reach"),
    ]:
        ran = levelwise(*arguments)
        assert (ran.code, ran.out, ran.err.count("\n")) == (code, "", 1), arguments
        assert words in ran.err
