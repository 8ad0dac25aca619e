"""Saving, comparing and restoring settings in the dashboard, in headless Chromium."""

import json
import re

import pytest
from playwright.sync_api import expect

from peers import token

MARKUP = "<img src=x onerror=alert(1)>"
TAGS = f"""
mode = {{ address = "CW6", states = ["off", "auto"], writable = true, label = "{MARKUP}" }}
delay = {{ address = "CW7", unit = "s", writable = true }}
limit = {{ address = "CW8", min = 10, writable = true }}
"""


class Card:
    """The boiler's card of settings, and the simulator behind it."""

    def __init__(self, lab, page):
        self.lab, self.page, self.simulator = lab, page, lab.simulator()
        self.region = page.get_by_role("region", name="Settings")

    def open(self, more=""):
        self.gateway = self.lab.gateway(TAGS + more)
        self.page.goto(f"http://{self.gateway.http}/#/devices/boiler")

    def button(self, name):
        return self.region.get_by_role("button", name=name)

    def row(self, tag):
        return self.region.locator(f'[data-setting="{tag}"]')

    def choose(self, content):
        text = content if isinstance(content, str) else json.dumps(content)
        with self.page.expect_file_chooser() as chooser:
            self.button("Compare or restore a file").click()
        chooser.value.set_files(self.lab.write("chosen.json", text))

    def restore(self, count):
        self.button(f"Restore {count}").click()
        self.page.get_by_role("dialog").get_by_role("button", name=f"Write {count}").click()

    def written(self):
        pairs = re.findall(r"(CW\d+) = (\d+)", self.simulator.log.read_text())
        return ["=".join(pair) for pair in pairs]


@pytest.fixture
def card(lab, page):
    return Card(lab, page)


def test_a_saved_file_is_compared_and_only_the_ticked_differences_are_restored(card, page):
    card.open()
    with page.expect_download() as download:
        card.button("Save to a file").click()
    saved = download.value.path().read_text()
    assert json.loads(saved)["settings"] == {"setpoint": 55, "mode": "off", "delay": 0}
    expect(card.region).to_contain_text("1 setting could not be saved`limit`: the controller")
    card.choose(saved)
    expect(card.region).to_contain_text("No differences")

    for tag, value in [("setpoint", 60), ("mode", "auto"), ("delay", 5)]:
        card.gateway.put(tag, value)
    card.choose(saved)
    expect(card.row("setpoint").get_by_role("cell")).to_have_text(["60.0", "55.0", ""])
    expect(card.row("mode")).to_contain_text(MARKUP)
    card.row("delay").get_by_role("checkbox").uncheck()
    # Enter cancels.
    card.button("Restore 2 settings").click()
    page.keyboard.press("Enter")
    card.restore("2 settings")
    expect(card.region).to_contain_text("Restored 2 settings")
    assert card.written()[3:] == ["CW5=550", "CW6=0"]

    page.get_by_role("link", name="Events").click()
    expect(card.region).to_have_count(0)
    page.go_back()
    expect(card.row("setpoint")).to_contain_text("Confirmed")


def test_nothing_is_written_that_was_not_shown(card):
    card.open()
    card.choose({"device": "pumps", "settings": {"setpoint": 50, "delay": 0}})
    expect(card.region).to_contain_text("The file is from `pumps`")
    expect(card.button("Restore 1 setting")).to_be_disabled()
    card.region.get_by_label("I have checked the warnings").check()
    card.gateway.put("setpoint", 70)
    card.restore("1 setting")
    expect(card.region).to_contain_text("Nothing was written`setpoint` has changed from 55 to 70.0")

    card.button("Compare again").click()
    card.region.get_by_label("I have checked the warnings").check()
    card.gateway.put("delay", 9)
    card.restore("1 setting")
    expect(card.row("setpoint")).to_contain_text("Confirmed")
    assert card.written() == ["CW5=700", "CW7=9", "CW5=500"]


def test_a_bad_file_a_stopped_restore_and_a_lost_answer_are_explained(card, page):
    card.open('once = { address = "CW9", writable = true, write_limit = "1/h" }')
    card.choose(f'{{"settings": {{"delay": 1, "delay": 2, "{MARKUP}": 1}}}}')
    problems = card.region.get_by_role("listitem")
    expect(problems).to_contain_text(["`delay` is given twice", MARKUP])

    card.gateway.put("once", 1)
    card.choose({"settings": {"delay": 1, "once": 2}})
    card.restore("2 settings")
    expect(card.region).to_contain_text("`write_limit` of 1/h is reached")
    expect(card.row("delay")).to_contain_text("Not attempted")
    assert card.written() == ["CW9=1"]

    card.choose({"settings": {"delay": 1}})
    page.route("**/settings", lambda route: route.abort())
    card.restore("1 setting")
    expect(card.region).to_contain_text("may have been written")


def test_a_reader_can_compare_but_not_restore(card, page):
    secret, table = token("viewer", "read")
    card.open(table)
    page.get_by_label("Token").fill(secret)
    page.get_by_role("button", name="Sign in").click()
    card.choose({"settings": {"delay": 3}})
    expect(card.row("delay")).to_contain_text("3\u00a0s")
    expect(card.button("Restore 1 setting")).to_be_disabled()
