"""Jobs of every shape look right."""

import csv
from datetime import datetime, timedelta

import numpy as np
from playwright.sync_api import expect

from tests.app.dashboard.reading import (
    chart,
    download,
    figure,
    has_red,
    overflows,
    panel,
    plotted,
    press,
    status,
    traces,
)
from tests.app.dashboard.stage import BEAM_JOB


def test_charts_have_log_scales_parts_and_marked_rejections(page, stage):
    job = stage.begin()
    job.call()
    job.step(objective=8, violation_by_block={"beam": 10, "(linear)": 0.1}, optimality=1, radii={"level 0": 1})
    job.step(objective=4, violation_by_block={"beam": 1e-3, "(linear)": 0}, optimality=1e-5, radii={"level 1": 10})
    page.goto(job.address())
    expect(figure(page, "Steps")).to_have_text("2")
    assert plotted(page, "Violation") == [[1, 2], [1, -3], [-1, -10]]
    assert plotted(page, "Optimality") == [[1, 2], [0, -5]]
    assert plotted(page, "Trust radius") == [[1, 2], [0, None], [None, 1]]
    expect(chart(page, "Trust radius").locator(".legend > span")).to_have_text(["level 0", "level 1"])
    assert traces(chart(page, "Objective"), "rejected")[0]["x"] == []
    assert not has_red(panel(page, "Calls over time"))

    job.call(failure="diverged")
    expect(figure(page, "Calls")).to_have_text("2")
    assert has_red(panel(page, "Calls over time"))
    job.step(accepted=False, objective=1e300)
    expect(figure(page, "Steps")).to_have_text("3")
    expect(figure(page, "Objective")).to_have_text("4")
    assert traces(chart(page, "Objective"), "rejected")[0]["x"] == [3]
    assert chart(page, "Objective").locator(".js-plotly-plot").evaluate("plot => plot.layout.yaxis.range[1]") < 10

    for _ in range(4):
        job.call()
        job.step(accepted=False, objective=None, violation=None, optimality=None)
    expect(page.locator(".verdict")).to_contain_text("The last 5 steps were rejected")


def test_the_verdict_tells_of_warnings_failures_crawling_and_silence(clocked_page, stage):
    page = clocked_page
    job, verdict = stage.begin(), page.locator(".verdict")
    # Until the end, no reply tells the page the true time.
    page.add_init_script("if (!sessionStorage.dated) Date.parse = () => NaN")
    page.goto(job.address())
    job.warn("Discipline 'beam' is in trouble")
    expect(verdict).to_have_text("Discipline 'beam' is in trouble")
    for step in range(60):
        job.step(optimality=0.9**step)
    expect(verdict).to_have_text("Running: 60 of 60 steps accepted so far.")
    for _ in range(30):
        job.step(optimality=0.9**60)
    expect(verdict).to_contain_text("Slow progress")
    job.call(failure="diverged")
    expect(verdict).to_contain_text("1 of the last 1 calls failed, in beam")
    page.clock.set_fixed_time(datetime.now() + timedelta(hours=2, seconds=30))
    expect(verdict).to_contain_text("Nothing has happened for 2 h")
    # A computer whose clock is wrong learns the server's time from its replies.
    page.evaluate("sessionStorage.dated = true")
    page.reload()
    expect(figure(page, "Calls")).to_have_text("1")
    expect(figure(page, "Running time")).not_to_contain_text("h")


def test_a_step_can_be_chosen_by_mouse_or_keyboard_and_the_charts_zoom_together(page, stage):
    job = stage.begin()
    for step in range(1, 21):
        job.step(variables={"x": [step / 2, 2.5]})
    page.goto(job.address())
    variables = panel(page, "Variables")
    expect(variables.locator("li .number")).to_have_text(["10", "2.5"])
    assert variables.locator(".now").evaluate_all("all => all.map(dot => dot.style.left)") == ["100%", "25%"]
    expect(variables.locator(".resting")).to_have_count(1)

    page.get_by_label("Step shown").press("Home")
    expect(variables.locator("li .number")).to_have_text(["0.5", "2.5"])
    plot = chart(page, "Objective").locator(".area")
    width = plot.bounding_box()["width"]
    plot.click(position={"x": width * 0.475, "y": 40})
    expect(variables).to_contain_text("Step 10, accepted")
    expect(plot.locator(".tooltip")).to_contain_text("Objective10")

    plot.drag_to(plot, source_position={"x": width / 2, "y": 40}, target_position={"x": width - 2, "y": 40}, steps=4)
    expect(page.get_by_role("button", name="Show all steps")).to_be_visible()
    assert plotted(page, "Optimality")[0] == list(range(11, 21))
    press(page, "back to newest")
    expect(variables).to_contain_text("Step 20, accepted")


def test_a_job_without_an_objective_shows_only_what_it_has(page, stage):
    job = stage.begin({key: value for key, value in BEAM_JOB.items() if key != "objective"})
    job.step(objective=None, optimality=None)
    active = {"constraints": {"stress": [None, "upper", None]}, "bounds": {"x": [None, None]}, "linear": []}
    job.finish(variables={"x": [1, 2]}, violation=0, active=active)
    page.goto(job.address())
    expect(page.locator("figure h2")).to_have_text(["Violation", "Trust radius"])
    expect(page.locator(".figures dt")).to_have_text(["Violation", "Steps", "Calls", "Running time"])
    expect(panel(page, "Active constraints").get_by_role("row")).to_have_text(["NameLimit", "stress[1]≤ 300"])


def test_active_limits_are_grouped_and_their_multipliers_add_up(page, stage):
    limits = {"constraints": {"stress": {"upper": [100, 200, 300]}}, "linear": [{"terms": {"x": 1}, "equals": 3}]}
    job = stage.begin(BEAM_JOB | limits)
    job.step(
        active={
            "constraints": {"stress": ["upper", None, "upper"]},
            "bounds": {"x": ["lower", "upper"]},
            "linear": ["equals"],
        },
        multipliers={"constraints": {"stress": [-1, 0, -0.5]}, "bounds": {"x": [2, -4]}, "linear": [7]},
    )
    page.goto(job.address())
    press(page, "2 of 3")
    rows = panel(page, "Active constraints").locator("tbody tr")
    assert [" ".join(row.split()) for row in rows.all_inner_texts()] == [
        "stress ≤ 100 to 300 2 of 3 -1.5",
        "stress[0] ≤ 100 -1",
        "stress[2] ≤ 300 -0.5",
        "linear[0] = 3 7",
        "x[0] ≥ 0 bound 2",
        "x[1] ≤ 10 bound -4",
    ]


def test_limits_keep_their_units_and_a_variable_with_indices_its_own_bounds(page, stage):
    variables = {"x": {"start": [5, 6, 7], "indices": [2, 1], "lower": [3, 4], "upper": [8, 9]}}
    job = stage.begin(
        BEAM_JOB | {"variables": variables, "constraints": {"stress": {"upper": [0.3], "indices": -1, "units": "GPa"}}},
        {"beam": {"inputs": {"x": 3}, "outputs": {"mass": 1, "stress": {"size": 3, "units": "MPa"}}}},
    )
    active = {
        "constraints": {"stress": [None, None, "upper"]},
        "bounds": {"x": ["equals", "lower", "upper"]},
        "linear": [],
    }
    job.step(variables={"x": [5, 4, 8]}, active=active)
    job.finish("cancelled", violation=1, variables={"x": [5, 6, 7]}, outputs={"mass": [1], "stress": [900, 900, 301]})
    page.goto(job.address())
    values = panel(page, "Outputs and parameters")
    expect(values).to_contain_text("≤ 0.3 GPa at [2] not met")
    expect(values).to_contain_text("At the start")
    page.get_by_label("Step shown").press("Home")
    expect(panel(page, "Active constraints").locator("tbody tr")).to_have_text(
        ["stress[2]≤ 0.3 GPa", "x[1]≥ 4 bound", "x[2]≤ 8 bound"]
    )
    expect(panel(page, "Variables").get_by_role("listitem")).to_have_text(["x[0]5fixed", "x[1]449", "x[2]838"])


def test_a_resumed_and_stopped_study_shows_and_downloads_each_design_as_it_last_stood(page, stage):
    job = stage.begin(BEAM_JOB | {"study": {"kind": "multistart", "count": 6}})
    job.design(0, "limit", "Reached max_iterations.")
    job.design(1, "limit", "Reached max_iterations.")
    job.finish("limit")
    job = job.resume()
    optimum = job.design(0, feasible=True, objectives=[1])
    job.design(1, "cancelled", heading_for=0)
    job.design(2, "infeasible")
    job.finish("cancelled", designs=[optimum, optimum | {"design": 3, "outcome": "cancelled"}])
    verdicts = ["feasible", "not needed", "infeasible", "cut off"]

    page.goto(job.address())
    expect(status(page)).to_have_text("cancelled")
    expect(panel(page, "Designs").locator(".badge")).to_have_text(verdicts)
    expect(figure(page, "Designs")).to_have_text("3")
    panel(page, "Selection").get_by_label("Designs shown").select_option("infeasible")
    expect(panel(page, "Designs").locator("tbody th")).to_have_text(["2"])
    exported = stage.http.get(f"/v1/jobs/{job.id}/designs?format=csv").text
    for table in (download(page, "Designs (CSV)")[1], exported):
        assert [row["verdict"] for row in csv.DictReader(table.splitlines())] == verdicts


def test_an_omitted_vector_is_fetched_on_request(page, stage):
    size = 20_000
    job = stage.begin(
        {"variables": {"u": {"start": 0, "lower": -1}}, "disciplines": ["plate"], "objective": {"minimize": "f"}},
        {"plate": {"inputs": {"u": size}, "outputs": {"f": 1}}},
    )
    values = np.zeros(size)
    values[[777, 12_345]] = -1, 7
    job.step(variables={"u": values.tolist()})
    page.goto(job.address())
    press(page, "Load 20,000 values")
    variables = panel(page, "Variables")
    expect(variables).to_contain_text("-1 to 7")
    expect(variables).to_contain_text("1 at a bound")
    # The curve is thinned, and still reaches both spikes.
    assert variables.locator("path.now").first.evaluate("path => path.getBBox().height") == 100


def test_fifty_disciplines_fit_wide_and_narrow_windows(page, stage):
    names = [f"segment{k}" for k in range(50)]
    ring = {name: {"inputs": {f"y{(k - 1) % 50}": 1}, "outputs": {f"y{k}": 1}} for k, name in enumerate(names)}
    variables = {f"y{k}": {"start": 0} for k in range(50)}
    job = stage.begin({"variables": variables, "disciplines": names}, ring)
    for name in names:
        job.call(name)
    job.step(variables={name: [1] for name in variables}, violation_by_block=dict.fromkeys(names, 1))
    page.goto(job.address())
    expect(page.locator(".lane-names li")).to_have_text(names)
    expect(page.locator(".n2 .forward")).to_have_count(49)
    page.locator(".n2 .back").hover()
    expect(panel(page, "Coupling (N²)")).to_contain_text("segment49 → segment0: y49")
    assert page.locator(".row-name span").evaluate_all("all => all.every(one => one.scrollWidth <= one.clientWidth)")
    assert len(plotted(page, "Violation")) == 51
    press(panel(page, "Variables"), "Show more (38 others)")
    expect(panel(page, "Variables").get_by_role("listitem")).to_have_count(50)
    assert not overflows(page)

    page.set_viewport_size({"width": 360, "height": 700})
    page.reload()
    expect(page.locator(".lane-names li")).to_have_count(50)
    assert not overflows(page)


def test_time_is_counted_once_for_parallel_calls_and_not_at_all_while_stopped(page, stage):
    page.goto(stage.address(""))
    events = [
        {"type": "status", "status": "running", "time": 100},
        {"type": "call", "discipline": "a", "seconds": 3, "time": 104},
        {"type": "call", "discipline": "b", "seconds": 5, "time": 105},
        {"type": "call", "discipline": "a", "seconds": 4, "time": 106},
        {"type": "status", "status": "cancelled", "time": 108},
        {"type": "status", "status": "queued", "time": 9000},
        {"type": "status", "status": "running", "time": 9010},
        {"type": "call", "discipline": "a", "seconds": 1, "time": 9012},
    ]
    times = page.evaluate(
        """async events => {
          const history = new (await import("/dashboard/job/history.js")).History();
          for (const event of events) history.add(event);
          const { busy, byDiscipline } = history.calls;
          return [history.runningSeconds(), busy.seconds, byDiscipline.get("a").busy.seconds];
        }""",
        events,
    )
    assert times == [10, 7, 6]
