import itertools
import shutil
import signal

import pytest
from playwright.sync_api import expect, sync_playwright

from home_assistant import Device, HomeAssistant
from peers import TIMEOUT, Lab, Mosquitto, eventually

PREFIXES = (f"site{number}" for number in itertools.count())
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=TIMEOUT * 1000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)


@pytest.fixture
def page(browser):
    """No test may end with a script error, a CSP violation, or a request to another site."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(TIMEOUT * 1000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line))
    page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A Home Assistant and its broker, for all the tests of a file."""
    lab = Lab(tmp_path_factory.mktemp("home"))
    try:
        broker = Mosquitto(
            lab, f"allow_anonymous true\npersistence true\npersistence_location {lab.folder}/"
        )
        yield HomeAssistant(lab, broker.start())
    finally:
        lab.close()


class Site(Device):
    """A gateway with a prefix of its own, and its boiler in Home Assistant."""

    def __init__(self, lab, home):
        self.lab, self.prefix = lab, next(PREFIXES)
        super().__init__(home, f"{self.prefix}/boiler")

    def start(self, tags="", *simulator_options, keys=""):
        self.simulator = self.lab.simulator(*simulator_options)
        mqtt = f'url = "{self.home.broker.url}"\nprefix = "{self.prefix}"\nhome_assistant = true'
        self.more = f"{tags}\n[mqtt]\n{mqtt}\n{keys}"
        self.gateway = self.lab.gateway(self.more)
        self.until_available()
        return self

    def reload(self, old, new):
        config, process = self.lab.folder / "a2gw.toml", self.gateway.process
        assert old in config.read_text()
        config.write_text(config.read_text().replace(old, new))
        count = process.log.read_text().count("reloaded")
        process.child.send_signal(signal.SIGHUP)
        eventually(lambda: process.log.read_text().count("reloaded") > count)

    def until_written(self, text):
        eventually(lambda: text in self.simulator.log.read_text())


@pytest.fixture
def site(home, lab):
    """Fails the test if Home Assistant has complained."""
    yield Site(lab, home)
    assert home.take_complaints() == []
