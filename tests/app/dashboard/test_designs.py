"""Outputs, studies, comparing and editing, with real disciplines and a real worker."""

import csv
import threading

import pytest
import yaml
from playwright.sync_api import expect

from examples import sellar
from levelwise import Discipline
from tests.app.dashboard.reading import (
    chart,
    download,
    editor,
    figure,
    has_red,
    overflows,
    panel,
    press,
    status,
    traces,
)

MARKUP = "<b>cost</b>"


def evaluate(v):
    width, depth, load = (v[name][0] for name in ("width", "depth", "load"))
    if width == 4 and depth == 1:
        raise ValueError("the mesh folds")
    return {MARKUP: width * depth, "stress": load / (width * depth**2), "shape": [depth * k for k in range(10)]}


INPUTS = {
    "width": {"size": 1, "units": "cm"},
    "depth": 1,
    "load": {"size": 1, "units": "N"},
    "spare": {"size": 1, "default": 7},
}
OUTPUTS = {MARKUP: {"size": 1, "units": "kg"}, "stress": {"size": 1, "units": "MPa"}, "shape": 10}
BAR = Discipline("bar", INPUTS, OUTPUTS, evaluate)
BAR_JOB = {
    "name": "bar",
    "disciplines": ["bar"],
    "parameters": {"load": {"value": 0.036, "units": "kN"}},
    "variables": {"width": {"start": 2, "lower": 1, "upper": 3}, "depth": {"start": 2, "lower": 1, "upper": 9}},
    "objective": {"minimize": MARKUP},
    "constraints": {"stress": {"upper": 4}},
}


@pytest.fixture
def solved(page, service, register):
    register(BAR)

    def solved(job):
        ended = service.ended(service.submit(job))
        page.goto(f"{service.url}/#/jobs/{ended['id']}")
        expect(page.locator(".facts")).to_contain_text(f" {ended['events']:,} events")
        return ended

    return solved


def rows(scope):
    return [" ".join(row.split()) for row in scope.locator("tbody tr").all_inner_texts()]


def drag(scope, start, end):
    """Between shares of the chart's width and height."""
    area = scope.locator(".area")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    start, end = ({"x": x * box["width"], "y": y * box["height"]} for x, y in (start, end))
    area.drag_to(area, source_position=start, target_position=end, steps=2)


def test_a_result_shows_every_value_and_is_edited_submitted_again_searched_and_compared(page, service, solved):
    first = solved(BAR_JOB)
    values = panel(page, "Outputs and parameters")
    assert rows(values) == [
        f"{MARKUP} 3 kg minimized",
        "stress 4 MPa ≤ 4 active",
        "shape 0 to 27 10 values",
        "load 0.036 kN",
        "spare 7 its default",
    ]
    size = page.viewport_size
    page.set_viewport_size(size | {"width": 400})
    assert values.locator("td.limit").evaluate_all("cells => cells.every(td => td.scrollWidth <= td.clientWidth)")
    page.set_viewport_size(size)
    press(values, MARKUP)
    course = panel(page, "Over the run")
    expect(course.get_by_label("Quantity")).to_have_value(MARKUP)
    expect(course.locator(".mark.tolerance")).to_have_count(0)
    steps = service.events(first["id"], "iterates")
    drawn = zip(steps, traces(course, "line")[0]["y"], strict=True)
    measured = {step["objective"]: value for step, value in drawn if step["accepted"] and not step["estimated"]}
    assert measured and list(measured.values()) == pytest.approx(list(measured), rel=1e-12)

    press(page, "Edit and submit")
    edited = yaml.safe_load(editor(page).input_value())
    assert [edited["variables"]["depth"]["start"]] == first["result"]["variables"]["depth"]
    editor(page).fill(yaml.dump(edited | {"objective": {"minimize": "strss"}}))
    press(page.get_by_role("dialog"), "Submit")
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'stress'?")
    editor(page).fill(yaml.dump(edited | {"name": "Bar, gently", "constraints": {"stress": {"upper": 1}}}))
    press(page.get_by_role("dialog"), "Submit")
    expect(page.locator("h1")).to_have_text("Bar, gently")
    expect(status(page)).to_have_text("converged")

    page.get_by_role("link", name="Jobs").click()
    for text, name in ((first["id"], "bar"), ("GENTL", "Bar, gently")):
        page.get_by_label("Search").fill(text)
        expect(page.locator("tbody a")).to_have_text([name])
        page.get_by_role("checkbox").check()
    press(page, "Compare 2 jobs")
    expect(page.locator(".compared")).to_contain_text("load")
    page.go_back()
    page.reload()
    expect(page.locator("tbody a")).to_have_text(["Bar, gently"])
    press(page, "Compare 2 jobs")
    page.get_by_label("Only what differs").check()
    expect(page.locator(".compared")).to_contain_text("Constraints")
    assert {f"{MARKUP} 3 kg 6 kg +100%", "stress ≤ 4 MPa 1 MPa -75%"} <= set(rows(page))
    assert not any(row.startswith("load") for row in rows(page))
    assert len(traces(chart(page, "Objective"), "line")) == 2


def test_a_grids_panels_share_one_selection_and_a_design_opens_its_run(page, solved):
    variables = {"width": {"start": 2, "lower": 1, "upper": 4}, "depth": {"start": 2, "lower": 1, "upper": 9}}
    study = {"kind": "grid", "over": {"width": [1, 2, 4], "depth": [4, 1, 2, 3]}}
    solved(BAR_JOB | {"variables": variables, "study": study})
    table, grid, selection = panel(page, "Designs"), panel(page, "Grid"), panel(page, "Selection")
    numbers = table.locator("tbody th")
    expect(figure(page, "Feasible")).to_have_text("7")
    expect(table.get_by_role("row", name="failed")).to_contain_text("the mesh folds")
    assert [line["y"] for line in traces(grid, "line")] == [[1, 2, 3, 4], [2, 4, 6, 8], [None, 8, 12, 16]]
    grid.get_by_label("Style").select_option("contours")
    expect(grid.locator(".shades")).to_be_visible()
    assert traces(grid, "contour")[0]["z"] == [[1, 2, 3, 4], [2, 4, 6, 8], [None, 8, 12, 16]]

    for _ in range(2):
        press(table, "stress (MPa)")
    expect(numbers.first).to_have_text("1")
    expect(numbers.last).to_have_text("9")
    # The first axis is the width, and its upper two thirds hold 2 and 4.
    drag(panel(page, "Parallel coordinates"), (0.08, 0.01), (0.08, 0.8))
    expect(selection).to_contain_text("8 of 12 designs")
    # The right half of the grid holds the depths 3 and 4.
    drag(grid, (0.5, 0.001), (0.999, 0.8))
    expect(numbers).to_have_text(["7", "4", "11", "8"])

    table.get_by_role("link", name="7", exact=True).click()
    expect(page.locator("h1")).to_have_text("Design 7")
    expect(figure(page, "Calls")).to_have_text("1")
    assert rows(panel(page, "Outputs and parameters"))[:2] == [f"{MARKUP} 6 kg minimized", "stress 2 MPa ≤ 4"]
    page.go_back()
    expect(numbers).to_have_text(["7", "4", "11", "8"])
    page.reload()
    expect(numbers).to_have_text(["4", "7", "8", "11"])
    press(selection, "Clear")
    selection.get_by_label("Designs shown").select_option("failed")
    expect(numbers).to_have_text(["9"])
    expect(panel(page, "Scatter")).to_contain_text("1 failed without a value here")
    assert has_red(panel(page, "Scatter"))
    assert len(list(csv.DictReader(download(page, "Designs (CSV)")[1].splitlines()))) == 12
    expect(page.locator("main b", has_text="cost")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 700})
    expect(grid.locator(".main-svg").first).to_have_attribute("width", "302")
    assert not overflows(page)

    page.goto(page.url + "/designs/1")
    expect(status(page)).to_have_text("infeasible")
    expect(page.locator(".verdict.warn")).to_contain_text("does not keep the limits")
    expect(panel(page, "Outputs and parameters")).to_contain_text("not met")


def test_a_trade_off_draws_its_front_and_each_design_has_its_own_steps(page, service, solved):
    study = {"kind": "pareto", "objectives": [{"minimize": "f"}, {"maximize": "y2"}], "count": 4}
    job = solved({key: value for key, value in sellar.job.items() if key != "objective"} | {"study": study})
    designs = job["result"]["designs"]
    (front,) = traces(panel(page, "Scatter"), "front")
    assert {tuple(design["objectives"]) for design in designs} <= set(zip(front["x"], front["y"], strict=True))
    panel(page, "Selection").get_by_label("Designs shown").select_option("on the front")
    expect(panel(page, "Designs").locator("tbody tr")).to_have_count(len(designs))

    number = designs[1]["design"]
    page.goto(f"{service.url}/#/jobs/{job['id']}/designs/{number}")
    expect(page.locator("h1")).to_have_text(f"Design {number}")
    own = [step for step in service.events(job["id"], "iterates") if step["design"] == number]
    assert len(traces(chart(page, "Trust radius"), "line")[0]["x"]) == len(own) > 0
    scaled = chart(page, "Scaled mix of the objectives")
    assert not any(trace["x"] for trace in traces(scaled, "result"))
    page.get_by_label("Step shown").press("Home")
    expect(panel(page, "Variables")).to_contain_text("Step 1,")
    press(page, "Edit and submit")
    alone = yaml.safe_load(editor(page).input_value())
    assert ("study" in alone, alone["constraints"]["y2"]) == (
        False,
        {"lower": designs[1]["outputs"]["y2"][0], "upper": 24},
    )
    page.keyboard.press("Escape")
    page.goto(f"{service.url}/#/jobs/{job['id']}/designs/999")
    expect(page.get_by_role("heading", name="No design 999 so far")).to_be_visible()


def test_an_analysis_a_discrete_search_and_a_grid_of_parameters_show_their_own_values(page, solved):
    values = panel(page, "Outputs and parameters")
    solved(BAR_JOB | {"study": {"kind": "analysis"}})
    assert rows(values)[1] == "stress 4.5 MPa ≤ 4 not met"
    expect(panel(page, "Convergence")).to_have_count(0)

    variables = BAR_JOB["variables"] | {"depth": {"start": 2, "choices": [2, 4]}}
    job = solved(BAR_JOB | {"variables": variables})
    expect(figure(page, "Designs")).to_have_text(str(len(job["result"]["designs"])))
    expect(figure(page, "Best objective")).to_have_text("4")

    over = {"depth": [1 + k / 2 for k in range(10)], "width": [1 + k / 5 for k in range(9)]}
    solved(BAR_JOB | {"study": {"kind": "grid", "over": over}})
    panel(page, "Grid").get_by_label("Style").select_option("lines")
    expect(panel(page, "Grid").locator(".key .swatch")).to_have_count(9)
    assert len({line["line"]["color"] for line in traces(panel(page, "Grid"), "line")}) == 9

    solved(BAR_JOB | {"study": {"kind": "grid", "over": {"load": [0.1, 0.016]}, "optimize": True}})
    assert {f"{MARKUP} 2 kg minimized", "load 0.016 kN"} <= set(rows(values))
    assert traces(panel(page, "Grid"), "line")[0]["y"] == pytest.approx([2, 5], rel=1e-5)


def test_designs_appear_as_they_end_and_the_page_says_what_the_study_waits_for(page, service, register):
    gate = threading.Semaphore(2)
    register(Discipline("slow", {"x": 1}, {"f": 1}, lambda v: gate.acquire(timeout=120) and {"f": v["x"] ** 2}))
    study = {"kind": "cases", "cases": [{"x": x} for x in range(4)]}
    job_id = service.submit({"disciplines": ["slow"], "variables": {"x": {"start": 0}}, "study": study})
    page.goto(f"{service.url}/#/jobs/{job_id}")
    listed = panel(page, "Designs").locator("tbody tr")
    expect(listed).to_have_count(2)
    expect(page.locator(".waits")).to_contain_text("'slow'")
    gate.release(2)
    expect(listed).to_have_count(4)
    expect(status(page)).to_have_text("converged")
    expect(page.locator(".waits")).to_have_count(0)


def test_scenarios_and_formulas_are_shown_and_failed_designs_run_again(page, service, register):
    faults = [ValueError("no licence")]

    def moody(v):
        if v["depth"][0] == 4 and faults:
            raise faults.pop()
        return evaluate(v)

    register(Discipline("bar", INPUTS, OUTPUTS, moody))
    job = BAR_JOB | {
        "scenarios": {"light": {}, "heavy": {"load": 0.072}},
        "formulas": {"reserve": "1 - stress / 10"},
        "constraints": {"reserve": {"lower": 0.5}},
        "study": {"kind": "cases", "cases": [{"depth": 2}, {"depth": 4}]},
    }
    page.goto(f"{service.url}/#/jobs/{service.submit(job)}")
    verdicts = panel(page, "Designs").locator(".badge")
    expect(verdicts).to_have_text(["infeasible", "failed"])
    press(page, "Retry failed")
    expect(verdicts).to_have_text(["infeasible", "feasible"])
    expect(page.get_by_role("button", name="Retry failed")).to_have_count(0)
    expect(page.locator(".lane-names li")).to_have_text(["bar"])
    panel(page, "Designs").get_by_role("link", name="0", exact=True).click()
    values = panel(page, "Outputs and parameters")
    expect(values).to_contain_text("not met")
    assert {"light.reserve 0.55 MPa ≥ 0.5", "heavy.reserve 0.1 MPa ≥ 0.5 not met", "heavy.load 0.072 kN"} <= set(
        rows(values)
    )
