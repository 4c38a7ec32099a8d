"""The report, as its reader opens it: with no server and no script."""

import io
import re
from contextlib import closing

import numpy as np
import pypdf
import pytest
from playwright.sync_api import expect

from examples import sellar
from levelwise import Discipline
from levelwise_app.report.plots import Plot, Series
from levelwise_worker.release import release
from tests.app.dashboard.reading import download, overflows, panel, traces
from tests.app.dashboard.stage import BEAM_JOB
from tests.support.service import refusal

MARKUP = """</pre></title><img src=x onerror=alert(1)>"'&amp;{{7*7}}"""
TIMES = np.arange(12.0)
ROD = Discipline(
    "rod",
    {"area": {"size": 1, "units": "mm**2"}, "load": {"size": 1, "units": "N"}},
    {"mass": {"size": 1, "units": "kg"}, "stress": {"size": 1, "units": "MPa"}, "creep": 12},
    lambda v: {"mass": 2 * v["area"], "stress": v["load"] / v["area"], "creep": TIMES * v["area"]},
    version="3.1",
)
ROD_JOB = {
    "name": "rod",
    "disciplines": ["rod"],
    "variables": {"area": {"start": 10, "lower": 1, "upper": 20}},
    "parameters": {"load": {"value": 1, "units": "kN"}},
    "objective": {"minimize": "mass"},
    "constraints": {"stress": {"upper": 0.2, "units": "GPa"}, "creep": {"upper": 110}},
}


@pytest.fixture(scope="module")
def reader(browser):
    with closing(browser.new_context(offline=True, viewport={"width": 380, "height": 800})) as context:
        page, requests = context.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        yield page
        assert requests == []


@pytest.fixture
def report_of(reader, service, register):
    register(ROD)

    def report_of(job):
        job_id = service.ended(service.submit(job))["id"]
        reader.set_content(service.http.get(f"/v1/jobs/{job_id}/report").raise_for_status().text)
        assert not overflows(reader)
        return reader

    return report_of


def rows(page, section):
    return [" ".join(row.split()) for row in panel(page, section).locator("tbody tr").all_inner_texts()]


def test_an_optimum_stands_against_its_start_with_each_limits_margin_and_price_also_in_print(report_of):
    page = report_of(ROD_JOB | {"linear": [{"terms": {"area": 3}, "upper": 20}], "options": {"save": "time"}})
    expect(panel(page, "The answer")).to_contain_text("from 20 at the start; change: -50%")
    assert rows(page, "The design")[:3] == [
        "area 10 5 mm**2 -50% ≥ 1, ≤ 20",
        "mass 20 10 kg -50%",
        "stress 100 200 MPa +100%",
    ]
    # The least mass is 2 / limit, with the limit in GPa.
    assert rows(page, "Limits") == [
        "stress ≤ 0.2 0.2 GPa 0 active -50",
        "creep[11], the tightest of 12 ≤ 110 55 55 (50%) met",
        "3 area ≤ 20 15 5 (25%) met",
        "area ≥ 1, ≤ 20 5 mm**2 4 met",
    ]
    expect(panel(page, "Convergence").locator("figcaption")).to_have_text(["mass (kg)", "Violation", "Optimality"])
    printed = " ".join(
        " ".join(sheet.extract_text() for sheet in pypdf.PdfReader(io.BytesIO(page.pdf())).pages).split()
    )
    for words in ("a local one", "rod 3.1", release().split()[-1], "stress: {upper: 0.2, units: GPa}"):
        assert words in printed


def test_what_is_not_a_real_design_is_not_given_as_one(report_of):
    page = report_of(sellar.job | {"options": {"max_iterations": 1}})
    expect(panel(page, "The design")).to_contain_text("First pass")
    assert "at the start" not in panel(page, "The answer").inner_text()
    expect(panel(page, "How far it can be trusted")).to_contain_text("unfinished")
    page = report_of(ROD_JOB | {"variables": {"area": {"start": 4}}, "study": {"kind": "analysis"}})
    expect(panel(page, "The answer").locator(".badge")).to_have_text("infeasible")
    assert rows(page, "Limits")[0] == "stress ≤ 0.2 0.25 GPa -0.05 (-25%) not met"


def test_each_kind_of_study_has_its_plot(report_of):
    traded = {"kind": "pareto", "objectives": [{"minimize": "mass"}, {"minimize": "stress"}], "count": 3}
    study = panel(report_of(ROD_JOB | {"study": traded}), "The study")
    expect(study.get_by_role("img")).to_have_attribute("aria-label", "stress (MPa) against mass (kg)")
    assert study.locator("path.dots.c0").get_attribute("d").count("M") == len(rows(study.page, "The study")) == 3
    study = panel(report_of(ROD_JOB | {"study": {"kind": "grid", "over": {"area": [2, 6, 8]}}}), "The study")
    marks = [study.locator(f"path.{kind}").first.get_attribute("d").count("M") for kind in ("rings", "dots.c0", "ink")]
    assert marks == [1, 2, 1]


def test_a_fit_is_drawn_in_the_dashboard_and_in_the_report_that_it_gives(page, reader, service, register):
    register(ROD)
    measured = [None, *(3 * TIMES[1:] + 0.1 * (-1) ** TIMES[1:])]
    job = ROD_JOB | {"objective": {"fit": {"creep": {"to": measured, "std": 0.1}}}, "constraints": {}}
    page.goto(f"{service.url}/#/jobs/{service.submit(job)}")
    error = f"{0.1 / np.linalg.norm(TIMES):.2g}"
    expect(panel(page, "Estimates")).to_contain_text(error)
    assert traces(panel(page, "Fit"), "measured")[0]["y"] == measured[1:]
    name, text = download(page, "Report (HTML)")
    assert name == "rod-report.html" and len(text) < 30_000
    reader.set_content(text)
    assert rows(reader, "The fit")[-1].endswith(f"{error} mm**2")
    assert panel(reader, "The fit").locator("path.dots.c1").get_attribute("d").count("M") == 11


def test_users_text_stays_text_and_an_unanalysed_design_meets_no_limit(reader, stage):
    long = MARKUP + "W" * 130
    job = stage.begin(
        BEAM_JOB | {"name": long, "objective": {"minimize": long}, "constraints": {MARKUP: {"upper": 1}}},
        {"beam": {"version": long, "inputs": {"x": 2}, "outputs": {long: {"size": 1, "units": MARKUP}, MARKUP: 1}}},
    )
    job.call(failure=long)
    job.step()
    assert "no result" in refusal(stage.http.get(f"/v1/jobs/{job.id}/report"), 409)
    job.finish(
        "cancelled", long, variables={"x": [1, 2]}, outputs={long: [1], MARKUP: [0]}, objective=1, warnings=[long]
    )
    reader.set_content(stage.http.get(f"/v1/jobs/{job.id}/report").text)
    for section in (
        "The answer",
        "The problem",
        "The design",
        "How far it can be trusted",
        "Convergence",
        "To repeat it",
    ):
        expect(panel(reader, section)).to_contain_text(long)
    assert (reader.title(), reader.locator("img, script").count()) == (f"{long} · levelwise report", 0)
    assert "All met" not in panel(reader, "The answer").inner_text()
    assert not overflows(reader)


@pytest.mark.parametrize("y", [[], [None], [3, 3], [1e308, -1e308, 1], [5e-324, 0], [1, 1 + 1e-15], [-1, np.inf]])
@pytest.mark.parametrize("floor", [None, 1e-10])
def test_any_numbers_give_a_plot_within_its_frame(y, floor):
    drawing = Plot("y", "x", [Series("", range(len(y)), y, style) for style in ("line", "dots")], floor).drawing()
    heights = [float(one) for _, path in drawing.paths for one in re.findall(r"[ML]\S+ ([^hML]+)", path)]
    assert all(0 <= height <= 220 for height in [*heights, *(place for place, _ in drawing.y_ticks)])
    assert len({label for _, label in drawing.y_ticks}) == len(drawing.y_ticks) > 0


def test_a_huge_plot_stays_small_and_keeps_its_spike():
    x, noise = np.arange(200_000), np.random.default_rng(0).random(200_000)
    (_, line), (_, dots) = (
        Plot("y", "x", [Series("", x, y, style)]).drawing().paths[0]
        for y, style in ((x == 777, "line"), (noise, "dots"))
    )
    assert len(line) + len(dots) < 70_000
    assert len(set(re.findall(r" ([\d.]+)", line))) == 2
