"""The dashboard in headless Chromium, used as an operator would."""

import re
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

from peers import A2GW, Gateway, eventually, free_port, token

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def demo(lab):
    return Gateway(lab.start(A2GW, "demo", "--http", "127.0.0.1:0", "--modbus", "127.0.0.1:0"))


def row(page, tag):
    return page.locator(f'[data-tag="{tag}"]')


def button(scope, name):
    return scope.get_by_role("button", name=name)


def writes(gateway):
    events = gateway.curl("/api/v1/events")["events"]
    sent = [event["values"][0] for event in events if event.get("service") == "http"]
    return [(value["tag"], value["new"]) for value in sent]


def test_a_write_by_keyboard_shows_its_outcome(lab, page):
    lab.simulator()
    gateway = lab.gateway()
    page.goto(f"http://{gateway.http}/")
    page.get_by_role("navigation").get_by_role("link", name="boiler").press("Enter")
    expect(row(page, "flow")).to_contain_text(re.compile(r"61\.5°CGood\d+ s"))
    expect(page.get_by_role("list", name="Outputs").locator(".bulb.on")).to_have_count(1)
    field = row(page, "setpoint").get_by_role("textbox")
    for typed, outcome in [("1,250", "Not sent"), ("81", "Invalid"), ("5,5", "Confirmed")]:
        field.fill(typed)
        field.press("Enter")
        expect(row(page, "setpoint")).to_contain_text(outcome)
    assert gateway.sample("setpoint")["raw"] == 55
    page.get_by_role("link", name="Events").click()
    expect(page.locator("tbody tr").first).to_contain_text("setpoint: 55.0 → 5.5")


def test_a_tiny_step_keeps_its_digits(demo, page):
    page.goto(f"http://{demo.http}/")
    shown = page.evaluate("""async () => {
        const { formatNumber } = await import("/assets/words.js");
        const cases = [[5e-7, 1e-7], [55, 0.1], [1200, 100], [0.125, 0.5]];
        return cases.map(([number, step]) => formatNumber(number, { step }));
    }""")
    assert shown == ["0.0000005", "55.0", "1200", "0.125"]


def test_the_keypad_the_time_switch_editor_and_a_confirmed_stop(demo, page):
    page.goto(f"http://{demo.http}/#/devices/boiler")
    expect(page.locator(".lcd.cells:not(.doubted) span")).to_have_count(48)
    expect(page.get_by_role("region", name="Clock")).to_contain_text("the gateway")
    button(page, "Plus key").click()
    expect(page.get_by_role("region", name="Display")).to_contain_text("Accepted")

    button(page, "Heating starts: Edit").click()
    editor = page.get_by_role("dialog")
    editor.get_by_label("Repeat").select_option("monthly")
    editor.get_by_label("Day", exact=True).fill("25")
    editor.locator("[name=at]").fill("08:35")
    button(editor, "Save").click()
    expect(page.get_by_text("On at 08:35, day 25 of each month")).to_be_visible()

    # Enter cancels.
    button(page, "Stop…").click()
    page.keyboard.press("Enter")
    button(page, "Stop…").click()
    button(page, "Stop the program").click()
    expect(page.get_by_role("region", name="Program")).to_contain_text("Accepted")
    entry = {"repeat": "monthly", "day": 25, "at": "08:35", "state": True}
    assert writes(demo) == [("plus", True), ("morning", entry), ("run", False)]


def test_a_lost_controller_and_a_frozen_gateway_are_unmistakable(lab, page):
    simulator = lab.simulator()
    gateway = lab.gateway()
    page.goto(f"http://{gateway.http}/#/devices/boiler")
    expect(row(page, "flow")).to_contain_text("Good")
    # The socket stays open, as when a network goes away.
    with gateway.process.frozen():
        expect(page.get_by_role("alert")).to_contain_text("No connection to the gateway")
        expect(row(page, "flow").locator("s")).to_have_text("61.5")
        expect(button(page, "enable: On")).to_be_disabled()
    expect(row(page, "flow")).to_contain_text("Good")

    simulator.stop()
    expect(row(page, "flow")).to_contain_text("Offline")
    expect(row(page, "flow").locator("s")).to_have_text("61.5")
    button(page, "Acknowledge").click()
    expect(page.get_by_role("region", name="Alarms")).to_contain_text("Acknowledged by")


def test_it_follows_a_restart_and_text_stays_text(lab, page, monkeypatch):
    monkeypatch.setenv("A2GW__HTTP__LISTEN", f"127.0.0.1:{free_port()}")
    lab.simulator()
    gateway = lab.gateway()
    page.goto(f"http://{gateway.http}/#/devices/boiler")
    expect(row(page, "flow")).to_contain_text("Good")
    gateway.process.stop()
    expect(page).to_have_title(re.compile("No connection"))
    lab.gateway(f'odd = {{ address = "O1", label = "{MARKUP}", alarm = true }}')
    expect(row(page, "odd")).to_contain_text(MARKUP)
    expect(page.get_by_role("region", name="Alarms")).to_contain_text(f"{MARKUP} is on")
    expect(page.locator("main img")).to_have_count(0)


def test_a_token_signs_in_with_its_role(lab, page):
    secret, table = token("viewer", "read")
    lab.simulator()
    gateway = lab.gateway(table)
    page.goto(f"http://{gateway.http}/#/devices/boiler")
    for typed, words in [("wrong", "This token is not known"), (secret, "Read only")]:
        page.get_by_label("Token").fill(typed)
        button(page, "Sign in").click()
        expect(page.get_by_text(words)).to_be_visible()
    expect(row(page, "flow")).to_contain_text("Good")
    expect(button(page, "enable: On")).to_be_disabled()
    button(page, "Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()


def test_a_trend_is_drawn_and_exported(lab, page):
    lab.simulator()
    gateway = lab.gateway("[history]").until_quality("setpoint", "good")
    gateway.put("setpoint", -2.5)
    route = "/api/v1/devices/boiler/tags/setpoint/history"
    eventually(lambda: len(gateway.curl(route).get("samples", [])) == 2)
    page.goto(f"http://{gateway.http}/#/devices/boiler")
    row(page, "setpoint").get_by_role("link").click()
    button(page, "1h").click()
    expect(page.locator(".chart")).to_contain_text("Lowest -2.5, highest 55.0")
    expect(page.locator(".chart .gap").first).to_be_visible()
    with page.expect_download() as download:
        button(page, "Export CSV").click()
    lines = Path(download.value.path()).read_text().splitlines()
    values = lines[0].split(",").index("value")
    assert [line.split(",")[values] for line in lines[1:]] == ["55.0", "-2.5"]


def test_a_trend_marks_a_changed_scale(lab, page):
    lab.simulator("--set", "CW9=25")
    gateway = lab.gateway('p = { address = "CW9", scale = 0.1, unit = "bar" }\n[history]')
    route = "/api/v1/devices/boiler/tags/p/history"
    eventually(lambda: gateway.curl(route).get("samples"))
    config = lab.folder / "a2gw.toml"
    config.write_text(config.read_text().replace('0.1, unit = "bar"', '10, unit = "kPa"'))
    gateway.process.child.send_signal(signal.SIGHUP)
    eventually(lambda: gateway.curl(route)["samples"][-1]["value"] == 250)
    page.goto(f"http://{gateway.http}/#/trends?tags=boiler/p")
    expect(page.locator(".chart")).to_contain_text("unit bar → kPa, scale 0.1 → 10")
    expect(page.locator(".chart")).to_contain_text("Lowest 250, highest 250 kPa")
    expect(page.locator(".chart .change")).to_have_count(1)


def test_every_page_fits_a_phone_and_the_theme_is_kept(demo, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    demo.until_quality("setpoint", "good").put("setpoint", 60)
    shown = {"": ".tile", "devices/boiler": ".keypad", "trends": ".chart svg", "events": "tbody tr"}
    for path, selector in shown.items():
        page.goto(f"http://{demo.http}/#/{path}")
        expect(page.locator(selector).first).to_be_visible()
        assert page.locator("html").evaluate("root => root.scrollWidth") == 360, path
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    button(page, "Use the light theme").click()
    page.reload()
    expect(button(page, "Use the dark theme")).to_be_visible()
    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_a_failing_part_and_its_losses_are_shown(lab, page):
    lab.simulator()
    lab.write("events.jsonl", "not an event\n")
    gateway = lab.gateway(f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"')
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"http://{gateway.http}/")
    parts = page.get_by_role("region", name="Services and storage").get_by_role("row")
    expect(parts.filter(has_text="events.jsonl")).to_contain_text(re.compile("Working1.*damaged"))
    expect(parts.filter(has_text="mqtt:")).to_contain_text(re.compile("Failing.*cannot reach"))
    expect(page.locator(".alarms")).to_contain_text("mqtt is failing")
    assert page.locator("html").evaluate("root => root.scrollWidth") == 360


def test_equipment_is_one_card_with_its_state_and_its_buttons(demo, page):
    page.goto(f"http://{demo.http}/#/devices/shutters")
    study, kitchen = (page.get_by_role("region", name=name) for name in ["Study", "Kitchen"])
    expect(study.get_by_role("button")).to_have_text(["Open", "Stop", "Close", "Shade"])
    for action, state in [("Shade", "shade"), ("Stop", "stopped"), ("Close", "closed")]:
        button(study, f"Study: {action}").click()
        expect(study.locator(".state")).to_have_text(state)
    expect(kitchen.locator(".state")).to_have_text("open")
    expect(page.get_by_role("region", name="Tags")).to_have_count(0)
    sent = [(f"study_{action}", True) for action in ["shade", "stop", "close"]]
    eventually(lambda: writes(demo) == sent)

    page.goto(f"http://{demo.http}/#/devices/boiler")
    expect(page.get_by_role("region", name="Heating")).to_contain_text("Flow set point55.0°C")
    expect(row(page, "spread")).to_contain_text(re.compile(r"\dKGood"))
    expect(row(page, "burner_hours")).to_contain_text(re.compile(r"\dhGood"))
