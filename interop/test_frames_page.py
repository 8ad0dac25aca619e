"""The page of a line's frames in headless Chromium. The bytes are those of the manual."""

import pytest
from playwright.sync_api import expect

from peers import eventually
from test_dashboard import MARKUP, button

WRITE_CW3 = "02 09 41 00 01 01 69 03 00 11 11 03 D1 00"
AT_END = "box => box.scrollTop > 0 && box.scrollHeight - box.scrollTop - box.clientHeight < 8"


@pytest.fixture
def gateway(lab, page):
    """A gateway whose frames the page shows."""
    lab.simulator()
    gateway = lab.gateway(
        'third = { address = "CW3", writable = true }', port_keys='timeout = "1s"'
    ).until_quality("third", "good")
    page.goto(f"http://{gateway.http}/")
    page.get_by_role("region", name="Lines").get_by_role("link", name="cellar").click()
    expect(exchanges(page).first).to_contain_text("station 0")
    return gateway


def frames(page):
    return page.get_by_role("region", name="Frames")


def exchanges(page):
    return frames(page).get_by_role("listitem")


def line(text, **flags):
    time = "2026-12-21T10:15:02.118Z"
    return {"time": time, "kind": "conclusion", "bytes": "", "text": text} | flags


def answer_next_request(page, lines):
    """The page gets these lines, and then no more."""
    answers = [{"lines": lines, "last": 1, "missed": False}]
    nothing = {"lines": [], "last": 1, "missed": False}
    page.route(
        "**/frames?*", lambda route: route.fulfill(json=answers.pop() if answers else nothing)
    )


def test_the_filters_find_a_write_and_a_silent_controller(lab, gateway, page):
    button(page, "Writes").click()
    expect(frames(page)).to_contain_text("No write has been seen.")
    assert gateway.put("third", 4369)["outcome"] == "confirmed"
    expect(exchanges(page)).to_have_count(1)
    expect(exchanges(page)).to_contain_text(f"station 0: write CW3=4369{WRITE_CW3}")

    button(page, "Faults").click()
    simulator = lab.processes[0]
    with simulator.frozen():
        expect(exchanges(page).first).to_contain_text("Faultno answer")
    expect(exchanges(page).filter(has_text=WRITE_CW3)).to_have_count(0)


def test_it_follows_the_newest_until_it_is_scrolled_back_and_then_catches_up(gateway, page):
    eventually(lambda: frames(page).evaluate(AT_END))
    frames(page).press("Home")
    expect(button(page, "Resume")).to_be_visible()
    shown = frames(page).text_content()
    gateway.put("third", 4369)
    gateway.put("third", 1)
    # The page asks for the gateway's status less often than for frames.
    with page.expect_response("**/status"):
        pass
    assert frames(page).text_content() == shown
    button(page, "Resume").click()
    expect(frames(page)).to_contain_text(WRITE_CW3)
    eventually(lambda: frames(page).evaluate(AT_END))
    expect(frames(page)).not_to_contain_text("missed")


def test_a_restart_keeps_what_was_shown_and_marks_the_gap(lab, gateway, page):
    gateway.put("third", 4369)
    button(page, "Writes").click()
    expect(exchanges(page)).to_contain_text([WRITE_CW3])
    gateway.process.stop()
    expect(page.get_by_role("main")).to_contain_text("Not up to date")
    config = lab.folder / "a2gw.toml"
    config.write_text(config.read_text().replace("127.0.0.1:0", gateway.http, 1))
    lab.start(*gateway.process.child.args)
    expect(page.get_by_role("alert")).to_be_empty()
    expect(exchanges(page)).to_contain_text([WRITE_CW3, "Lines were missed"])


def test_polls_do_not_push_out_a_fault_and_text_stays_text(gateway, page):
    page.set_viewport_size({"width": 360, "height": 700})
    polls = [line(f"poll {number} {'x' * 99}") for number in range(1000)]
    answer_next_request(page, [line(MARKUP, fault=True), *polls])
    expect(exchanges(page).last).to_contain_text("poll 999")
    expect(exchanges(page)).to_have_count(200)
    assert frames(page).locator("li:not(.fault)").count() == 200
    assert frames(page).evaluate("box => box.scrollWidth <= box.clientWidth")
    button(page, "Faults").click()
    expect(exchanges(page).last).to_contain_text(MARKUP)


def test_an_unknown_line_is_explained(gateway, page):
    page.goto(f"http://{gateway.http}/#/lines/celar")
    expect(page.get_by_role("main")).to_contain_text("there is no port `celar`")
