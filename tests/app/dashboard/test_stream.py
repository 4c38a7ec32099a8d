"""Every event reaches the page once and in order, whatever the connection does."""

import json

import pytest
from playwright.sync_api import expect

from tests.app.dashboard.reading import connection, download, figure, plotted, press, status
from tests.end_to_end.parts import Relay


@pytest.fixture
def relay(stage):
    with Relay(stage.url, prefix="/behind/a/proxy") as relay:
        yield relay


def take_steps(job, count):
    for _ in range(count):
        job.call()
        job.step()


def expect_all_of(job, page):
    expect(figure(page, "Steps")).to_have_text(f"{job.steps:,}")
    expect(figure(page, "Calls")).to_have_text(f"{job.calls:,}")
    assert plotted(page, "Objective") == [list(range(1, job.steps + 1))] * 2


def test_events_arrive_live_and_every_action_works_behind_nginx_under_a_path(page, stage, nginx):
    job, frames = stage.begin(), []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda text: frames.append(json.loads(text))))
    page.goto(job.address(nginx))
    expect(connection(page)).to_have_text("Live")
    for _ in range(3):
        take_steps(job, 1)
        expect_all_of(job, page)
    job.finish("stalled", "No step makes progress.")
    expect(status(page)).to_have_text("stalled")
    expect(page.locator(".verdict")).to_have_text("No step makes progress.")
    expect(connection(page)).to_be_hidden()
    assert [event["type"] for event in frames] == ["call", "iterate"] * 3 + ["status"]

    assert len(download(page, "Steps (CSV)")[1].splitlines()) == 4
    press(page, "Edit and submit")
    press(page.get_by_role("dialog"), "Submit")
    expect(page.locator("h1")).to_have_text("beam, edit 1")
    page.get_by_role("link", name="Jobs").click()
    for name in ("beam", "beam, edit 1"):
        page.get_by_role("row").filter(has=page.get_by_text(name, exact=True)).get_by_role("checkbox").check()
    press(page, "Compare 2 jobs")
    expect(page.locator(".compared .badge")).to_have_text(["stalled", "queued"])
    assert page.url.startswith(f"{nginx}/#/compare/")


def test_a_cut_line_leaves_no_gap(page, stage, relay):
    job = stage.begin()
    page.goto(job.address(relay.url))
    for _ in range(2):
        expect(connection(page)).to_have_text("Live")
        take_steps(job, 20)
        with relay.outage():
            take_steps(job, 20)
            expect(page.get_by_role("alert")).to_contain_text("The connection is lost")
            press(page, "Cancel")
            expect(page.get_by_role("alert").last).to_have_text("The server cannot be reached.")
        take_steps(job, 20)
        expect_all_of(job, page)
        expect(page.get_by_role("alert")).to_have_count(0)
    with relay.outage():
        job.finish()
    expect(status(page)).to_have_text("converged")
    expect(page.get_by_role("alert")).to_be_hidden()
    with relay.outage():
        expect(page.locator(".notice.idle")).to_contain_text("The job has ended, and its server is gone.")
        expect(page.locator(".bad")).to_have_count(0)


def test_a_proxy_that_refuses_sockets_leaves_polling(page, stage, relay):
    job, relay.refuse = stage.begin(), b"/stream"
    page.goto(job.address(relay.url))
    expect(connection(page)).to_have_text("Polling")
    take_steps(job, 5)
    expect_all_of(job, page)


def test_a_dropped_or_repeated_message_is_mended(page, stage):
    def meddle(socket):
        def pass_on(text):
            for _ in range({5: 2, 9: 0}.get(json.loads(text)["seq"], 1)):
                socket.send(text)

        socket.connect_to_server().on_message(pass_on)

    job = stage.begin()
    page.route_web_socket("**/stream?*", meddle)
    page.goto(job.address())
    expect(connection(page)).to_have_text("Live")
    take_steps(job, 10)
    expect_all_of(job, page)


def test_a_socket_that_dies_in_silence_is_replaced(clocked_page, stage):
    page = clocked_page
    job = stage.begin()
    page.clock.install()
    page.route_web_socket("**/stream?*", lambda socket: None)
    page.goto(job.address())
    expect(connection(page)).to_have_text("Live")
    take_steps(job, 3)
    page.clock.fast_forward(20_000)
    expect_all_of(job, page)


@pytest.mark.slow
def test_ten_thousand_events_are_all_drawn_in_a_page_of_bounded_size(page, stage):
    job = stage.begin()
    for step in range(2500):
        # Several pages of the past, and then a burst of news.
        if step == 2250:
            page.goto(job.address())
            expect(connection(page)).to_have_text("Live")
        job.call(failure=f"mesh {step} failed" if step % 5 == 0 else None)
        job.call()
        take_steps(job, 1)
    expect_all_of(job, page)
    assert page.locator("*").count() < 1200


def test_a_job_deleted_under_the_page_says_so(page, stage):
    job = stage.begin()
    page.goto(job.address())
    expect(connection(page)).to_have_text("Live")
    stage.http.delete(f"/v1/jobs/{job.id}").raise_for_status()
    expect(page.get_by_role("heading", name="No such job")).to_be_visible()


def test_the_job_list_follows_progress_and_outlives_an_outage(page, stage, relay):
    job = stage.begin()
    page.goto(stage.address("", relay.url))
    row = page.get_by_role("row", name="beam")
    expect(row).to_contain_text("running")
    with relay.outage():
        expect(page.get_by_role("alert")).to_contain_text("The server cannot be reached")
        job.step(objective=1234.5)
    expect(row).to_contain_text("1234.5")
    expect(page.get_by_role("alert")).to_be_hidden()
