"""The support bundle, as saved by the dashboard and opened by Python's zipfile."""

import json
import re
import tomllib
import zipfile

from peers import A2GW, Gateway, eventually, free_port, run, token


def test_one_button_saves_versions_status_a_trace_and_no_secret(lab, page):
    lab.simulator()
    (secret, table), (viewer, other) = token("owner", "write"), token("viewer", "read")
    mqtt = f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\nusername = "erika"\n'
    hook = f'[webhook]\nurl = "http://127.0.0.1:{free_port()}/hunter2"\n'
    gateway = lab.gateway(f'{mqtt}password = "hunter2" # ask Erika\n{hook}{table}{other}')
    as_viewer = ["-H", f"Authorization: Bearer {viewer}"]
    assert gateway.curl("/api/v1/support_bundle", *as_viewer)["status"] == 403

    page.goto(f"http://{gateway.http}/")
    page.get_by_label("Token").fill(secret)
    page.keyboard.press("Enter")
    with page.expect_download() as download:
        page.get_by_role("button", name="Save a support bundle").click()
    with zipfile.ZipFile(download.value.path()) as bundle:
        files = {name: bundle.read(name).decode() for name in bundle.namelist()}

    assert sorted(files) == ["a2gw.toml", "lines/cellar.trace", "status.json", "versions.json"]
    private = "|".join(["hunter2", "erika", tomllib.loads(table)["tokens"]["owner"]["sha256"]])
    assert not re.search(private, "".join(files.values()), re.IGNORECASE)
    assert tomllib.loads(files["a2gw.toml"])["devices"]["boiler"]["tags"]["pump"] == "O1"
    assert json.loads(files["versions.json"])["a2gw"] in run(A2GW, "--version").stdout
    status = json.loads(files["status.json"])
    assert not status["components"]["mqtt"]["working"]
    assert status["devices"][0]["status"] == "online"
    # 550 is 0226 in hex, and a word is sent with its low byte first.
    assert re.search(r"^[\d.]+ cellar < 02 .*26 02", files["lines/cellar.trace"], re.MULTILINE)


def test_it_has_the_frames_of_a_scan_that_found_nothing(lab):
    lab.simulator("--station", "5")
    process = lab.start(A2GW, "setup", "--config", "a2gw.toml", "--http", "127.0.0.1:0")
    gateway = Gateway(process)
    login = ["-H", "Authorization: Bearer " + process.find(r"#token=(\w+)\n")]
    request = json.dumps({"path": str(lab.tty), "baud": 9600, "station": 0})
    gateway.curl("/api/setup/scan", *login, "-d", request)
    eventually(lambda: gateway.curl("/api/setup/scan", *login)["phase"] == "failed")
    url = f"http://{gateway.http}/api/v1/support_bundle?seconds=0"
    run("curl", "-sS", *login, url, "--output", lab.folder / "bundle.zip")
    with zipfile.ZipFile(lab.folder / "bundle.zip") as bundle:
        assert " scan > 02 03 40 00 05" in bundle.read("scan.trace").decode()
