"""Set-up in headless Chromium, used as a new user would."""

import json
import re
import tomllib

import openpyxl
import pytest
from playwright.sync_api import expect

from peers import A2GW, Gateway, Mosquitto, eventually, free_port, run

COUNT_CLICKS = "window.clicks = 0; addEventListener('pointerdown', () => window.clicks++, true)"
MARKUP = "<img src=x onerror=alert(1)>"
BOILER = """\
# The boiler house
[ports.cellar]
path = "tty"   # the blue adapter

[devices.boiler]
port = "cellar"

[devices.boiler.tags]
pump = "O1"
setpoint = { address = "CW5", scale = 0.10, write_limit = "50/d" }
"""


class Setup:
    """`a2gw setup` on a simulated controller, with its link opened."""

    def __init__(self, lab, page, text=None):
        self.page, self.file = page, lab.folder / "a2gw.toml"
        if text is not None:
            self.file.write_text(text)
        process = lab.start(A2GW, "setup", "--config", self.file, "--http", "127.0.0.1:0")
        self.gateway = Gateway(process)
        self.link = process.find(r"(http://\S+#token=\w+)\n")
        self.login = ["-H", f"Authorization: Bearer {self.link.split('=')[1]}"]
        page.goto(self.link)
        self.dialog = page.get_by_role("dialog")

    def step(self, name):
        self.page.get_by_role("link", name=re.compile(f"^(. )?{name}$")).first.click()

    def card(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def save(self):
        press(self.page, "Review and save")
        press(self.dialog, "Save")
        expect(self.page.get_by_text("Saved, and running.")).to_be_visible()
        return tomllib.loads(self.file.read_text())


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def field(scope, label):
    return scope.get_by_label(label, exact=True)


def enter(scope, label, text):
    """Clicks a field, and types over what it holds."""
    field(scope, label).click()
    field(scope, label).press("Control+a")
    field(scope, label).press_sequentially(text)


@pytest.fixture
def boiler(lab, page):
    lab.simulator("--baud", "0")
    return Setup(lab, page, BOILER)


def test_from_no_file_to_a_scaled_writable_tag_on_mqtt_in_15_clicks(lab, page):
    simulator, broker = lab.simulator(), Mosquitto(lab).start()
    page.add_init_script(COUNT_CLICKS)
    setup = Setup(lab, page)
    expect(page).to_have_url(re.compile("/#/setup$"))

    enter(page, "Port or device server", str(lab.tty))
    press(page, "Scan")
    press(page, "Add this controller")
    expect(page.locator("[data-address]")).to_have_count(284 + 3)
    page.locator('[data-address="CW5"]').click()
    page.keyboard.type("setpoint")
    expect(field(setup.dialog, "Point 1: raw")).to_have_value("550")
    enter(setup.dialog, "Point 1: means", "55")
    enter(setup.dialog, "Unit", "°C")
    expect(setup.dialog).to_contain_text("Raw 550 reads as 55 °C")
    setup.dialog.get_by_label("Writable").click()
    press(setup.dialog, "Add")
    expect(page.locator('[data-line="main"]')).to_contain_text("Predicted load")

    setup.step("Services")
    setup.card("MQTT").get_by_role("switch").click()
    expect(field(page, "Broker")).to_be_focused()
    page.keyboard.type(broker.url)
    press(page, "Test MQTT")
    expect(setup.card("MQTT")).to_contain_text("Works")
    assert not setup.file.exists() and broker.all_retained() == {}
    saved = setup.save()

    assert json.loads(broker.until("a2gw/plc/tags/setpoint", "good"))["value"] == 55
    assert " INFO " not in simulator.log.read_text()
    assert broker.request("a2gw/plc/tags/setpoint", "61.5")["outcome"] == "confirmed"
    simulator.find(" INFO .*(CW5 = 615)")
    tag = {"address": "CW5", "scale": 0.1, "unit": "°C", "writable": True}
    assert saved["devices"]["plc"]["tags"] == {"setpoint": tag}
    print("clicks:", page.evaluate("clicks"))
    assert page.evaluate("clicks") <= 15
    run(A2GW, "check", "--config", setup.file)


def test_an_address_that_changes_comes_to_the_top(lab, page):
    lab.simulator("--baud", "0")
    setup = Setup(lab, page, BOILER + 'count = { address = "CW77", writable = true }\n')
    setup.step("Tags")
    press(page, "Show every address")
    expect(page.locator('[data-address="CW77"]')).to_have_text("CW770count")
    put = ["-X", "PUT", "-d", '{"value": 42}', *setup.login]
    assert setup.gateway.curl("/api/v1/devices/boiler/tags/count", *put)["outcome"] == "confirmed"
    expect(page.locator("[data-changed]")).to_have_text([re.compile("CW77count0 → 42")])

    field(page, "Find").fill("4.2")
    expect(page.locator("[data-address]:visible")).to_have_count(1)
    setup.gateway.process.kill()
    expect(page.locator('[data-address="CW77"] s')).to_have_text("42")


def test_when_nothing_answers_the_page_says_what_to_check(lab, page):
    lab.simulator("--fault", "unheard", "--fault-rate", "1")
    Setup(lab, page)
    enter(page, "Port or device server", "COM3")
    press(page, "Scan")
    expect(page.get_by_text("COM3 is a name on Windows")).to_be_visible()
    enter(page, "Port or device server", str(lab.tty))
    press(page, "Scan")
    expect(page.get_by_text("Asking station")).to_be_visible()
    expect(page.get_by_text("cross cable that carries DTR and RTS")).to_be_visible()
    press(page, "Try every baud rate")
    expect(page.get_by_text("at 19200 baud")).to_be_visible()


def test_a_bad_entry_is_marked_at_its_field_and_nothing_typed_is_lost(boiler, page):
    boiler.step("Tags")
    press(page, "Edit setpoint")
    dialog = boiler.dialog
    enter(dialog, "Label", MARKUP)
    enter(dialog, "Alarm above", "hot")
    enter(dialog, "Name", "pump")
    enter(dialog, "Address", "CW500")
    for label, correction in [("Name", "target"), ("Alarm above", "80,5"), ("Address", "CW5")]:
        press(dialog, "Apply")
        expect(dialog.locator("[aria-invalid=true]")).to_have_count(1)
        expect(field(dialog, label)).to_have_attribute("aria-invalid", "true")
        enter(dialog, label, correction)
    press(dialog, "Apply")
    expect(page.locator('[data-tag="target"]')).to_contain_text(MARKUP)

    boiler.step("Connect")
    enter(page, "Read every", "often")
    page.keyboard.press("Tab")
    expect(field(page, "Read every")).to_have_attribute("aria-invalid", "true")
    press(page, "Review and save")
    expect(dialog.get_by_role("button", name="Save")).to_be_disabled()
    page.on("dialog", lambda question: question.accept())
    page.reload()
    expect(field(page, "Read every")).to_have_value("often")
    enter(page, "Read every", "2s")
    boiler.save()
    keys = f'label = "{MARKUP}", alarm = {{ high = 80.5 }}'
    expected = BOILER.replace("setpoint =", "target =").replace('d" }', f'd", {keys} }}')
    assert boiler.file.read_text() == expected.replace('"cellar"\n', '"cellar"\npoll = "2s"\n')
    assert boiler.file.with_suffix(".toml.bak").read_text() == BOILER


def test_an_edit_made_elsewhere_during_the_review_is_kept(boiler, page):
    boiler.step("Services")
    boiler.card("History").get_by_role("switch").click()
    press(page, "Review and save")
    expect(boiler.dialog.locator("ins").last).to_have_text("+[history]")
    boiler.file.write_text(BOILER.replace("blue", "red"))
    press(boiler.dialog, "Save")
    expect(boiler.dialog).to_contain_text("changed elsewhere")
    assert "history" not in boiler.file.read_text()
    press(boiler.dialog, "Save")
    expect(page.get_by_text("Saved, and running.")).to_be_visible()
    assert boiler.file.read_text() == BOILER.replace("blue", "red") + "\n[history]\n"
    page.get_by_role("link", name="Events").click()
    expect(
        page.get_by_role("row", name=re.compile("Configuration saved.*history.*setup"))
    ).to_be_visible()


def test_an_edit_made_elsewhere_costs_no_keystroke_and_no_open_form(boiler, page):
    boiler.step("Services")
    boiler.card("MQTT").get_by_role("switch").click()
    enter(page, "Broker", f"mqtt://127.0.0.1:{free_port()}")
    enter(page, "User name", "gateway")
    boiler.file.write_text(BOILER.replace("blue", "red"))
    enter(page, "Password", "first")
    expect(page.get_by_text("changed elsewhere")).to_be_visible()
    page.keyboard.type("-second")

    boiler.step("Tags")
    press(page, "Edit pump")
    enter(boiler.dialog, "Label", "Pump")
    page.keyboard.press("Escape")
    page.go_back()
    boiler.file.write_text(boiler.file.read_text().replace("50/d", "60/d"))
    press(boiler.dialog, "Apply")
    saved = boiler.save()
    tags = saved["devices"]["boiler"]["tags"]
    assert (tags["pump"]["label"], tags["setpoint"]["write_limit"]) == ("Pump", "60/d")
    assert saved["mqtt"]["password"] == "first-second"


def test_a_small_controller_gets_its_own_terminals_and_a_typed_scale_stays(lab, page):
    lab.simulator("--baud", "0", "--model", "AL2-14MR-D")
    setup = Setup(lab, page)
    enter(page, "Port or device server", str(lab.tty))
    press(page, "Scan")
    press(page, "Add this controller")
    assert setup.save()["devices"]["plc"]["model"] == "AL2-14MR-D"
    assert len(setup.gateway.curl("/api/v1/devices/plc", *setup.login)["tags"]) == 8 + 6

    page.locator('[data-address="CW5"]').click()
    page.keyboard.type("flow")
    enter(setup.dialog, "Scale", "0.1")
    press(setup.dialog, "Take the live value as point 1")
    enter(setup.dialog, "Alarm above", "80")
    enter(setup.dialog, "Alarm message", "Hot")
    field(setup.dialog, "Alarm above").fill("")
    expect(field(setup.dialog, "Alarm message")).to_be_hidden()
    press(setup.dialog, "Add")
    expect(page.locator('[data-tag="flow"]')).to_be_visible()
    assert setup.save()["devices"]["plc"]["tags"] == {"flow": {"address": "CW5", "scale": 0.1}}


def test_each_service_has_a_test_that_can_fail(lab, boiler, page):
    lab.write("acl", "topic readwrite a2gw/#\n")
    broker = Mosquitto(lab, "allow_anonymous true\nacl_file acl").start()
    boiler.step("Services")
    for name in ["Home Assistant", "Modbus TCP", "History"]:
        boiler.card(name).get_by_role("switch").click()
        expect(page.get_by_role("button", name=f"Test {name}")).to_be_visible()

    def check(name, words):
        press(page, f"Test {name}")
        expect(boiler.card(name).get_by_role("status").last).to_contain_text(words)

    enter(page, "Broker", f"mqtt://127.0.0.1:{free_port()}")
    check("MQTT", "Cannot reach the broker")
    enter(page, "Broker", broker.url)
    check("MQTT", "Works")
    check("Home Assistant", "refuses messages to homeassistant/")
    enter(page, "Listen on", f"127.0.0.1:{broker.port}")
    check("Modbus TCP", "in use")
    enter(page, "Listen on", f"127.0.0.1:{free_port()}")
    check("Modbus TCP", "boiler is unit 1")
    check("History", "MB free")
    boiler.save()
    eventually(lambda: "550" in boiler.gateway.mbpoll(4, 4).stdout)
    check("Modbus TCP", "it listens on")


def test_a_phone_gets_a_test_message_and_its_topic_is_never_shown_again(lab, boiler, page):
    port = free_port()
    lab.start("ntfy", "serve", "--listen-http", f"127.0.0.1:{port}").find("(Listening)")
    topic = f"http://127.0.0.1:{port}/boiler-7Fq2xk"
    boiler.step("Services")
    press(page, "Add a phone")
    enter(page, "Topic's URL", topic)
    assert boiler.save()["notify"] == {"phone": {"service": "ntfy", "url": topic}}
    expect(field(page, "Topic's URL")).to_have_attribute("placeholder", re.compile("^Stored"))
    press(page, "Test phone")
    expect(boiler.card("Alarms on a phone")).to_contain_text("Works")
    assert "test" in run("curl", "-sS", f"{topic}/json?poll=1").stdout.lower()
    boiler.step("Text")
    expect(field(page, "Configuration")).to_have_value(re.compile(r'url = "\(secret\)"'))


def test_a_workbook_is_imported_and_a_template_repeats_its_tags(lab, boiler, page):
    book = openpyxl.Workbook()
    for row in [["Variable", "Adresse", "Zugriff"], ["open", "CB1", "R/W"], ["close", "CB2", "RW"]]:
        book.active.append(row)
    book.save(lab.folder / "tags.xlsx")
    boiler.step("Tags")
    field(page, "Tag list").set_input_files(lab.folder / "tags.xlsx")
    expect(boiler.card("Tags")).to_contain_text("2 added, 0 replaced")

    press(page, "Make a template")
    page.keyboard.type("shutter")
    boiler.dialog.get_by_label("Kind").select_option("cover")
    for part in ["open", "close"]:
        field(boiler.dialog, part).check()
    press(boiler.dialog, "Make it")
    press(page, "Show every address")
    page.locator('[data-address="CB17"]').click()
    press(boiler.dialog, "Use a template here")
    enter(boiler.dialog, "Name", "study")
    expect(boiler.dialog).to_contain_text("It uses CB17, CB18")
    press(boiler.dialog, "Add")
    with page.expect_download() as download:
        press(page, "Export")
    lines = download.value.path().read_text(encoding="utf-8-sig").splitlines()
    assert lines[0] == "name,address,scale,write_limit,writable" and lines[-1] == "close,CB2,,,true"

    press(page, "Review and save")
    expect(boiler.dialog).to_contain_text(re.compile("able to write: .*boiler/study_close"))
    press(boiler.dialog, "Back")
    boiler.save()
    device = boiler.gateway.curl("/api/v1/devices/boiler", *boiler.login)
    assert device["definitions"]["study_close"]["address"] == "CB18"
    assert device["equipment"]["study"]["kind"] == "cover"


def test_a_file_with_a_syntax_error_is_repaired_in_the_text(lab, page):
    lab.simulator()
    setup = Setup(lab, page, BOILER.replace('"O1"', "O1"))
    page.get_by_role("link", name="Correct it in the text").click()
    press(page, "Line 9")
    page.keyboard.type('pump = "O1"')
    assert setup.save() == tomllib.loads(BOILER)
    page.get_by_role("link", name="See the plant").click()
    expect(page.get_by_role("region", name="boiler")).to_contain_text("55.0")


def test_no_step_is_wider_than_a_phone(boiler, page):
    page.set_viewport_size({"width": 360, "height": 740})
    boiler.step("Tags")
    press(page, "Show every address")
    shown = {"Tags": '[data-address="CW100"]', "Connect": ".found", "Services": ".switch"}
    for step, selector in {**shown, "Text": "textarea"}.items():
        boiler.step(step)
        expect(page.locator(selector).first).to_be_visible()
        expect(page.locator('[data-line="cellar"]')).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, step
