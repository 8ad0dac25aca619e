"""The Home Assistant app, between a stand-in for the Supervisor and a real Home Assistant."""

import json
import os
import re
from pathlib import Path

import pytest
import yaml
from playwright.sync_api import expect

from home_assistant import Device
from peers import A2GW, ROOT, Gateway, Mosquitto, eventually, free_port, is_listening, run

APP = ROOT / "packaging/home-assistant"
SERVER = Path(__file__).with_name("supervisor_server.py")
GROUPS = {"Jörg K.": "system-admin", "member": "system-users", "guest": "system-read-only"}
BOILER = """[ports.cellar]
path = "tty"
[devices.boiler]
port = "cellar"
tags.count = { address = "CW6", writable = true }
"""


@pytest.fixture(scope="module")
def users(home):
    """The id of a user in each of Home Assistant's groups."""
    return {
        name: home.ask("config/auth/create", name=name, group_ids=[group])["user"]["id"]
        for name, group in GROUPS.items()
    }


def app_command():
    return json.loads(re.search("^CMD (.+)$", (APP / "Dockerfile").read_text(), re.MULTILINE)[1])


class App:
    """Runs the image's own command, with the addresses and the folder of a test."""

    def __init__(self, lab, home, users, **offers):
        self.lab, self.users, self.port = lab, users, free_port()
        core = {"url": f"ws://127.0.0.1:{home.port}/api/websocket", "token": home.token}
        names = {user: name for name, user in users.items()}
        self.settings = {"token": "of-the-app", "core": core, "names": names}
        self.offer(**offers)
        lab.start(os.environ["HOME_ASSISTANT_PYTHON"], "-I", SERVER, lab.folder, self.port)
        eventually(lambda: is_listening(self.port))
        ours = {
            "/config/a2gw.toml": lab.folder / "a2gw.toml",
            "0.0.0.0:8099": "127.0.0.1:0",
            "172.30.32.2:80": f"127.0.0.2:{self.port}",
        }
        assert set(ours) <= set(app_command())
        arguments = [ours.get(argument, argument) for argument in app_command()]
        self.gateway = Gateway(lab.start("env", "SUPERVISOR_TOKEN=of-the-app", A2GW, *arguments))
        self.offer(app=self.gateway.http)

    def offer(self, **offers):
        self.settings |= offers
        self.lab.write("next.json", json.dumps(self.settings)).replace(
            self.lab.folder / "supervisor.json"
        )

    def call(self, user, path, *options):
        url = f"http://127.0.0.1:{self.port}/api/hassio_ingress/Zq3k/api/{path}"
        return json.loads(
            run("curl", "-sS", "-b", f"user={self.users[user]}", *options, url).stdout
        )

    def write(self, user, *options):
        put = ["-X", "PUT", "-d", '{"value": 1}', *options]
        return self.call(user, "v1/devices/boiler/tags/count", *put)["outcome"]


def test_the_manifest_matches_the_command():
    manifest = yaml.safe_load((APP / "config.yaml").read_text())
    assert f"0.0.0.0:{manifest['ingress_port']}" in app_command()
    assert f"[PORT:{manifest['ingress_port']}]/healthz" in manifest["watchdog"]


def test_from_the_panel_to_an_entity_with_no_word_about_the_broker(lab, home, users, page):
    lab.simulator("--baud", "0")
    app = App(lab, home, users, mqtt={"host": "127.0.0.1", "port": home.broker.port, "ssl": False})
    page.goto(f"http://127.0.0.1:{app.port}/panel?user={users['Jörg K.']}")
    frame = page.frame_locator("iframe")
    frame.get_by_label("Port or device server").fill(str(lab.tty))
    for name in ["Scan", "Add this controller"]:
        frame.get_by_role("button", name=name, exact=True).click()
    frame.locator('[data-address="CW5"]').click()
    page.keyboard.type("flow\n")
    expect(frame.locator('[data-tag="flow"]')).to_be_visible()
    for name in ["Review and save", "Save"]:
        frame.get_by_role("button", name=name, exact=True).click()

    Device(home, "a2gw/plc").until("flow", "550")
    frame.get_by_role("link", name="See the plant").click()
    expect(frame.get_by_role("region", name="plc")).to_contain_text("550")
    assert app.call("guest", "v1/events")["events"][0]["user"] == "J_rg_K_"
    assert "url" not in (lab.folder / "a2gw.toml").read_text()
    assert "#token" not in app.gateway.process.log.read_text()
    assert home.take_complaints() == []


def test_each_user_may_do_what_home_assistant_allows_and_no_one_else_is_served(lab, home, users):
    lab.simulator()
    lab.write("a2gw.toml", BOILER)
    app = App(lab, home, users)
    rights = {name: app.call(name, "v1/status") for name in GROUPS}
    rights = [(status["may_write"], status["may_configure"]) for status in rights.values()]
    assert rights == [(True, True), (True, False), (False, False)]
    assert app.call("member", "v1/config")["status"] == 403
    eventually(lambda: app.call("guest", "v1/devices/boiler/tags/count")["quality"] == "good")
    assert [app.write("guest"), app.write("member")] == ["forbidden", "confirmed"]
    assert app.write("member", "-H", "Sec-Fetch-Site: cross-site") == "forbidden"

    forged = ["-H", f"X-Remote-User-Id: {users['Jörg K.']}", "-w", "%{http_code}", "-o/dev/null"]
    for path in ["/", "/healthz", "/api/v1/config"]:
        command = ["curl", "-sS", *forged, f"http://{app.gateway.http}{path}"]
        assert run(*command, check=False).stdout == "403"
        assert run(*command, "--interface", "127.0.0.2").stdout == "200"


def test_while_home_assistant_does_not_answer_everyone_can_only_read(lab, home, users):
    app = App(lab, home, users)
    core = app.settings["core"]
    app.offer(core=None)
    assert not app.call("Jörg K.", "v1/status")["may_write"]
    app.offer(core=core)
    eventually(lambda: app.call("Jörg K.", "v1/status")["may_configure"])


def test_a_broker_that_starts_later_is_found_and_its_login_goes_nowhere_else(lab, home, users):
    lab.simulator()
    run("mosquitto_passwd", "-b", "-c", lab.folder / "passwords", "addons", "hunter2")
    broker = Mosquitto(lab, "password_file passwords").start()
    broker.client_options += ["-u", "addons", "-P", "hunter2"]
    lab.write("a2gw.toml", BOILER + "[mqtt]\n")
    app = App(lab, home, users)
    app.gateway.process.find("(Home Assistant has no broker)")
    login = {"username": "addons", "password": "hunter2"}
    app.offer(mqtt={"host": "127.0.0.1", "port": broker.port, "ssl": False, **login})
    broker.until("a2gw/boiler/tags/count", "good")

    draft = app.call("Jörg K.", "setup/draft", "-d", "{}")
    assert draft["app_broker"] == broker.url and "hunter2" not in json.dumps(draft)

    def test(keys):
        body = json.dumps({"text": draft["text"] + keys, "service": "mqtt"})
        return app.call("Jörg K.", "setup/test", "-d", body)

    assert test("")["works"]
    assert "refuses the login" in test(f'url = "{broker.url}"')["detail"]
    assert "hunter2" not in app.gateway.process.log.read_text()
