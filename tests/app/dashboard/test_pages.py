"""The token, empty and error states, and users' text."""

import time

import httpx
from playwright.sync_api import expect

from tests.app.dashboard.reading import chart, connection, overflows, panel, press, status
from tests.app.dashboard.stage import BEAM_JOB, TOKEN

MARKUP = """<img src=x onerror=alert(1)></script>"'&amp;"""


def test_signing_in_and_out(page, stage):
    job = stage.begin()
    assert page.goto(f"{stage.url}/#/jobs/{job.id}").status == 401
    page.get_by_label("Token").fill("wrong")
    press(page, "Sign in")
    expect(page.get_by_role("alert")).to_have_text("The server refused that token.")
    page.keyboard.type(TOKEN)
    page.keyboard.press("Enter")
    expect(connection(page)).to_have_text("Live")
    page.reload()
    expect(connection(page)).to_have_text("Live")
    assert page.context.cookies() == []

    press(page, "Sign out")
    page.reload()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    page.goto(f"{stage.url}/#/disciplines?token={TOKEN}")
    expect(panel(page, "beam")).to_be_visible()
    assert page.url == f"{stage.url}/#/disciplines"
    page.goto(f"{stage.url}/#/jobs/{job.id}?token=stale")
    expect(connection(page)).to_have_text("Live")


def test_empty_and_error_states_say_what_to_do(page, stage):
    page.goto(stage.address(""))
    expect(page.get_by_role("heading", name="No jobs yet")).to_be_visible()
    page.get_by_role("link", name="Disciplines", exact=True).click()
    expect(page.get_by_role("heading", name="No disciplines yet")).to_be_visible()
    page.goto(stage.address("jobs/nonsense%"))
    expect(page.get_by_role("heading", name="No such job")).to_be_visible()

    stage.submit()
    page.get_by_role("link", name="See all jobs").click()
    expect(page.get_by_role("status")).to_contain_text("Queued jobs cannot start")
    page.get_by_role("link", name="beam").click()
    expect(page.locator(".verdict")).to_contain_text("No worker is present")
    expect(chart(page, "Objective")).to_contain_text("No steps yet")
    page.get_by_role("link", name="Disciplines", exact=True).click()
    expect(panel(page, "beam").locator(".badge")).to_have_text("in trouble")
    expect(panel(page, "beam")).to_contain_text("<b>licence</b> server is down")


def test_the_job_list_has_pages_and_a_filter(page, stage):
    stage.begin(BEAM_JOB | {"name": "oldest"})
    for _ in range(50):
        stage.submit()
    page.goto(stage.address(""))
    names = page.locator("tbody a")
    expect(names).to_have_text(["beam"] * 50)
    press(page, "Older")
    expect(names).to_have_text(["oldest"])
    press(page, "Newer")
    expect(names).to_have_count(50)
    page.get_by_label("Status").select_option("running")
    expect(names).to_have_text(["oldest"])
    page.get_by_label("Status").select_option("failed")
    expect(page.get_by_role("heading", name="No failed jobs")).to_be_visible()


def test_a_comparison_follows_a_resume_and_running_time_stands_still_meanwhile(clocked_page, stage):
    page = clocked_page
    jobs = []
    for _ in range(2):
        jobs.append(job := stage.begin())
        job.finish("limit", objective=8)
    stopped = stage.http.get(f"/v1/jobs/{job.id}").json()
    page.clock.install()
    page.goto(stage.address(f"compare/{jobs[0].id},{job.id}"))
    expect(page.locator(".compared .badge")).to_have_text(["limit", "limit"])
    resumed = time.time()
    job.resume().finish(objective=6)
    assert (
        stopped["seconds"]
        < stage.http.get(f"/v1/jobs/{job.id}").json()["seconds"]
        < (stopped["seconds"] + time.time() - resumed)
    )
    page.clock.fast_forward(3000)
    expect(page.locator(".compared .badge")).to_have_text(["limit", "converged"])
    expect(page.get_by_role("row", name="max_iterations")).to_have_text("options.max_iterations5001000 +100%")


def test_users_text_stays_text_and_breaks_no_layout(page, stage):
    long = MARKUP + "W" * 150
    inputs = {long: {"size": 1, "units": MARKUP}, "__proto__": 1, "constructor": 1}
    job = stage.begin(
        {
            "name": long,
            "variables": {name: {"start": 1, "lower": 0} for name in inputs},
            "disciplines": [{"use": "toString", "as": long}],
            "objective": {"minimize": MARKUP},
            "constraints": {long + "c": {"upper": 1}},
        },
        {"toString": {"version": MARKUP, "inputs": inputs, "outputs": {MARKUP: 1, long + "c": 1, "valueOf": 1}}},
    )
    point = {name: [0] for name in inputs}
    active = {"constraints": {long + "c": ["upper"]}, "bounds": {name: ["lower"] for name in inputs}, "linear": []}
    job.call(long, inputs=point, failure=long * 5)
    job.warn(long, long)
    job.step(variables=point, violation_by_block={long: 1, "__proto__": 1}, radii={long: 1})
    job.finish("stalled", long, variables=point, active=active)

    page.goto(job.address())
    expect(status(page)).to_have_text("stalled")
    expect(page.locator("h1")).to_have_text(long)
    for title in (
        "Variables",
        "Active constraints",
        "Warnings and failed analyses",
        "Calls over time",
        "Coupling (N²)",
    ):
        expect(panel(page, title)).to_contain_text(long)
    expect(panel(page, "Variables").locator("code")).to_have_text(list(inputs))
    expect(page.locator(".n2 .goal")).to_have_attribute("aria-label", f"{long} → optimizer: {MARKUP}, {long}c")
    chart(page, "Violation").locator(".area").hover()
    expect(chart(page, "Violation").locator(".tooltip")).to_contain_text(long)
    for route in (f"jobs/{job.id}", "", "disciplines"):
        page.goto(stage.address(route))
        expect(page.locator("main")).to_contain_text(long)
        expect(page.locator("main img")).to_have_count(0)
        assert not overflows(page)


def test_the_browser_itself_refuses_markup_from_strings(page, stage):
    page.goto(stage.address(""))
    assert (
        page.evaluate("() => { try { document.body.innerHTML = '<b>' } catch (error) { return error.name } }")
        == "TypeError"
    )


def test_only_the_pages_own_files_are_served(stage):
    with httpx.Client(base_url=stage.url, trust_env=False) as stranger:
        assert stranger.get("/dashboard/main.js").headers["content-type"].startswith("text/javascript")
        assert stranger.get("/").status_code == 401
        for path in ("%2e%2e/__init__.py", "lib", "missing.js"):
            assert stranger.get(f"/dashboard/{path}").status_code == 404
