"""What a user does, with real disciplines and a real worker."""

import csv
import json
import re
import threading

import pytest
import yaml
from playwright.sync_api import expect

from examples import sellar
from levelwise import Discipline
from levelwise.model.job import Job
from tests.app.dashboard.reading import connection, download, editor, figure, panel, plotted, press, status
from tests.files.parts import Parts

BOWL_JOB = {"variables": {"x": {"start": 3}}, "disciplines": ["bowl"], "objective": {"minimize": "f"}}
SELLAR_TOML = """
disciplines = ["sellar1", "sellar2", "performance"]
objective.minimize = "f"
constraints = { y1.lower = 3.16, y2.upper = 24 }
[variables]
z = { start = [5, 2], lower = [-10, 0], upper = 10 }
x = { start = 1, lower = 0, upper = 10 }
y1 = { start = 1, lower = 0.001 }
y2.start = 1
"""


def bowl(before):
    def evaluate(v):
        before(v["x"][0])
        return {"f": (v["x"] - 1) ** 2 + (v["x"] - 1) ** 4}

    return Discipline(
        "bowl", {"x": 1}, {"f": 1}, evaluate, lambda v: {"f": {"x": 2 * (v["x"] - 1) + 4 * (v["x"] - 1) ** 3}}
    )


def open_job(page, service, job):
    job_id = service.submit(job)
    page.goto(f"{service.url}/#/jobs/{job_id}")
    return job_id


def submit_file(page, name, text, encoding="utf-8"):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode(encoding)}
    page.get_by_label("Open a file").set_input_files(file)
    expect(editor(page)).to_have_value(text.replace("\r", ""))
    press(page.get_by_role("dialog"), "Submit")


def test_a_wrong_file_is_mended_beside_its_error_and_every_format_runs(page, service):
    page.goto(service.url)
    press(page, "Submit job")
    alert, marked = page.get_by_role("alert"), page.locator(".editor mark")
    submit_file(page, "job.yaml", "# maillage raté\r\nname: a\r\nname: b\r\n", "cp1252")
    expect(alert).to_have_text("Line 3: duplicate key 'name'")
    expect(marked).to_have_text("3")

    text = yaml.dump(sellar.job, default_flow_style=None, sort_keys=False)
    wrong = "# constraints on y1 and y2\n" + text.replace("upper: 24", "uper: 24")
    line = 1 + wrong[: wrong.index("uper")].count("\n")
    submit_file(page, "job.txt", wrong, "utf-16")
    expect(alert).to_have_text(f"Line {line}: constraints.y2: unknown key 'uper'; did you mean 'upper'?")
    page.keyboard.press("Escape")
    page.reload()
    press(page, "Submit job")
    expect(editor(page)).to_have_value(wrong)

    url = service.http.get("/v1/disciplines/sellar1").json()["url"]
    editor(page).fill(text.replace("sellar1", "selar1") + f"register: {{sellar1: '{url}'}}")
    press(page.get_by_role("dialog"), "Submit")
    expect(alert).to_contain_text("'sellar1' is not under disciplines, which has 'selar1'")
    editor(page).fill(text + f"register: {{sellar1: {{url: '{url}', timeout: 77}}}}")
    press(page.get_by_role("dialog"), "Submit")
    expect(alert).to_have_text(re.compile(r"it is registered with timeout .*, not 77.0$"))
    page.get_by_label("Replace what is registered").check()
    press(page.get_by_role("dialog"), "Submit")
    expect(figure(page, "Objective")).to_contain_text("3.18339")
    assert service.http.get("/v1/disciplines/sellar1").json()["timeout"] == 77

    for name, text in {"a.json": json.dumps(sellar.job), "c.toml": SELLAR_TOML}.items():
        page.get_by_role("link", name="Jobs").click()
        press(page, "Submit job")
        expect(editor(page)).to_have_value("")
        submit_file(page, name, text)
        expect(status(page)).to_have_text("converged")
        expect(figure(page, "Objective")).to_contain_text("3.18339")


def test_sellar_shows_its_answer_its_wiring_and_its_downloads(page, service):
    job_id = open_job(page, service, sellar.job)
    job = service.ended(job_id)
    expect(status(page)).to_have_text("converged")
    expect(page.locator(".facts")).to_contain_text(f" {job['events']} events")
    steps = service.events(job_id, "iterates")
    assert plotted(page, "Objective")[1] == [step["objective"] if step["accepted"] else None for step in steps]

    limits = panel(page, "Active constraints")
    assert sorted(limits.locator("tbody th").all_inner_texts()) == ["x", "y1", "z[1]"]
    _, limit, _, multiplier = limits.get_by_role("row", name="y1").locator("th, td").all_inner_texts()
    assert limit.strip() == "≥ 3.16"
    assert float(multiplier) == pytest.approx(job["result"]["multipliers"]["constraints"]["y1"][0], rel=1e-3)
    expect(limits).to_contain_text("Not active: y2.")

    links = panel(page, "Coupling (N²)").locator(".n2 .link")
    assert dict(links.evaluate_all("all => all.map(link => [link.ariaLabel, link.classList[1]])")) == {
        "optimizer → sellar1: z [2], x": "design",
        "optimizer → sellar2: z [2]": "design",
        "optimizer → performance: z [2], x": "design",
        "sellar1 → sellar2: y1": "forward",
        "sellar1 → performance: y1": "forward",
        "sellar2 → performance: y2": "forward",
        "sellar2 → sellar1: y2": "back",
        "sellar1 → optimizer: y1": "goal",
        "sellar2 → optimizer: y2": "goal",
        "performance → optimizer: f": "goal",
    }
    expect(page.locator(".lane-names li")).to_have_text(sellar.job["disciplines"])

    press(page, "Edit and submit")
    starts = yaml.safe_load(editor(page).input_value())["variables"]
    assert [starts["z"]["start"], [starts["y1"]["start"]]] == [job["result"]["variables"][name] for name in ("z", "y1")]
    edited = re.sub(r"x: {start: [^,]*", "x: {start: 7", editor(page).input_value()).replace(
        "lower: 0.001", "lower: 0.5"
    )
    editor(page).fill("# mine\n" + edited)
    page.get_by_label("Start from this result").uncheck()
    expect(page.get_by_role("dialog")).to_contain_text("stays as it is for the start of x.")
    page.keyboard.press("Escape")
    press(page, "Edit and submit")
    expect(editor(page)).to_have_value(re.compile("^# mine"))
    mine = {"x": sellar.job["variables"]["x"] | {"start": 7}, "y1": {"start": 1, "lower": 0.5}}
    assert yaml.safe_load(editor(page).input_value())["variables"] == sellar.job["variables"] | mine
    page.get_by_label("Start from this result").check()
    expect(editor(page)).to_have_value("# mine\n" + edited)
    press(page, "Discard my edits")
    expect(editor(page)).to_have_value(re.compile('^name: "sellar, edit 1"'))
    page.keyboard.press("Escape")

    name, text = download(page, "Result (JSON)")
    assert (name, json.loads(text)) == ("sellar-result.json", job["result"])
    assert Job.parse(json.loads(download(page, "Job file (JSON)")[1])) == Job.parse(sellar.job)
    assert len(list(csv.DictReader(download(page, "Steps (CSV)")[1].splitlines()))) == len(steps)
    assert len(list(csv.DictReader(download(page, "Calls (CSV)")[1].splitlines()))) == job["calls"]


def test_cancel_in_a_long_call_then_resume_then_delete(page, service, register):
    gate = threading.Event()
    register(bowl(lambda x: x == 3 or gate.wait(120)))
    job_id = open_job(page, service, BOWL_JOB)
    expect(connection(page)).to_have_text("Live")
    expect(figure(page, "Calls")).not_to_have_text("0")
    press(page, "Cancel")
    expect(status(page)).to_have_text("cancelled")
    gate.set()

    for steps, outcome in (("1", "limit"), ("200", "converged")):
        press(page, "Resume")
        page.get_by_label("Most steps").fill(steps)
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_have_count(0)
        expect(status(page)).to_have_text(outcome)
    expect(page.locator(".facts")).to_contain_text(f" {service.ended(job_id)['events']} events")

    press(page, "Delete")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_role("heading", name="Jobs", exact=True)).to_be_visible()
    assert service.http.get(f"/v1/jobs/{job_id}").status_code == 404


def test_a_failed_analysis_appears_in_its_own_words_and_in_the_disciplines_count(page, service, register):
    def crash(x):
        raise ValueError("negative cell volume\n  in block 7")

    register(bowl(crash))
    job_id = open_job(page, service, BOWL_JOB)
    expect(status(page)).to_have_text("failed")
    calls = service.events(job_id, "calls")
    messages = panel(page, "Warnings and failed analyses")
    expect(messages).to_contain_text("negative cell volume\n  in block 7")
    messages.get_by_text("Inputs").click()
    assert len(calls) > 1
    expect(messages.locator("details .words")).to_have_text(
        [f"x = {call['inputs']['x'][0]:.10g}" for call in calls[:5]]
    )
    expect(messages).not_to_contain_text("the start")
    expect(panel(page, "Variables")).to_contain_text("No point was measured")

    page.get_by_role("link", name="Disciplines").click()
    expect(panel(page, "bowl").locator(".badge")).to_have_text("healthy")
    assert panel(page, "bowl").locator("dd").all_inner_texts()[1] == str(len(calls))
    expect(panel(page, "sellar2").get_by_role("listitem")).to_have_text(["z[2]", "y1", "y2"])


def test_a_kept_design_hands_over_its_files(page, service, register, tmp_path, monkeypatch):
    monkeypatch.setenv("LEVELWISE_FILES_DIR", str(tmp_path))
    register(Parts().all[0])
    job_id = open_job(page, service, {"disciplines": ["mesher"], "study": {"kind": "grid", "over": {"a": [1, 2]}}})
    service.ended(job_id)
    page.goto(f"{service.url}/#/jobs/{job_id}/designs/1")
    with page.expect_download() as saved:
        press(panel(page, "Files"), "Download")
    assert (saved.value.suggested_filename, json.loads(saved.value.path().read_text())[0]) == ("part.msh", 2)
