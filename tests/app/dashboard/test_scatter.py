"""A job with scatter through the service: its page, its report, and what the command line prints of it."""

import re

import pytest
from playwright.sync_api import expect
from scipy import special

from levelwise_app.cli.reports import result_lines
from levelwise_app.cli.result_table import result_csv
from tests.app.dashboard.reading import overflows, panel, traces
from tests.support.scatter import code

BAR = code(lambda load, area: load / area, "stress", name="bar", version="1")
JOB = {
    "disciplines": ["bar"],
    "variables": {"area": {"start": 2, "lower": 1, "upper": 6, "std": 0.1}},
    "parameters": {"load": {"mean": 500, "std": 100}},
    "objective": {"minimize": "area"},
    "constraints": {"stress": {"upper": 300, "failure_probability": 0.01}},
}


def test_the_page_the_report_and_the_lines(page, service, register):
    register(BAR)
    ended = service.ended(service.submit(JOB))
    page.goto(f"{service.url}/#/jobs/{ended['id']}")
    expect(panel(page, "Yield")).to_contain_text(re.compile(r"Yield99\.\d+%.*Reliability cost0\.8.*Confirmed"))
    expect(panel(page, "What matters").locator("tbody th")).to_have_text(["load", "area"])
    expect(panel(page, "Histogram")).to_contain_text("limit 300")
    assert sum(traces(panel(page, "Histogram"), "cases")[0]["y"]) == pytest.approx(100, abs=0.1)

    report = service.http.get(f"/v1/jobs/{ended['id']}/report").raise_for_status().text
    assert all(
        words in report for words in ("Reliability cost", "Shares of the variance of stress", "normal, mean 500")
    )

    wiring = service.http.get(f"/v1/jobs/{ended['id']}/wiring").json()
    lines = "\n".join(result_lines(ended["result"], wiring, JOB))
    assert re.search(r"yield +99\.\d+%.*\nreliability costs 0\.8", lines)
    assert re.search(r"#\.*\|[x.]", lines)
    assert re.search(r"stress scatters with.*\nload +#{25}", lines)
    assert "parameter,load,0,500" in result_csv(ended["result"], wiring, JOB)


def test_a_study_starts_from_the_calls_of_an_earlier_one(page, service, register):
    register(BAR)
    job = JOB | {"study": {"kind": "uncertainty", "outputs": ["stress"]}}
    first = service.ended(service.submit(job))
    other = job | {"parameters": {"load": {"mean": 510, "std": 100}}}
    second = service.ended(service.http.post("/v1/jobs", json=other, params={"earlier": first["id"]}).json()["id"])
    assert second["calls"] + second["reused"] <= first["calls"] + first["reused"] - 3
    true = special.ndtr((510 - 600) / (100**2 + 30**2) ** 0.5)
    assert second["result"]["statistics"]["failure_probability"] == pytest.approx(true, rel=0.05)
    page.goto(f"{service.url}/#/jobs/{second['id']}")
    expect(panel(page, "Yield")).to_contain_text("Yield80.")
    assert not overflows(page)
