"""The unit and the samples in deploy/, each against the tool that will read it."""

import json
import os
import re
import ssl
import sys
from pathlib import Path

import pytest
from websockets.sync.client import connect

from peers import (
    A2GW,
    ROOT,
    Mosquitto,
    eventually,
    free_port,
    is_listening,
    make_certificates,
    run,
    token,
)

UNIT = ROOT / "systemd/a2gw.service"


def settings(key):
    return re.findall(f"^{key}=(.*)$", UNIT.read_text(), re.MULTILINE)


def system_calls(names):
    listed = run("systemd-analyze", "syscall-filter", *names).stdout
    members = set(re.findall(r"^ +(@?[\w-]+)$", listed, re.MULTILINE))
    groups = {member for member in members if member.startswith("@")}
    return (members - groups) | (system_calls(groups) if groups else set())


def test_systemd_accepts_the_unit_and_finds_it_well_confined(lab):
    unit = lab.write(UNIT.name, UNIT.read_text().replace("/usr/bin/a2gw", A2GW))
    assert "a2gw" not in run("systemd-analyze", "verify", "--man=no", unit).stderr
    report = run("systemd-analyze", "security", "--offline=true", unit).stdout
    assert float(re.search(r"Overall exposure level .*: (\d+\.\d)", report)[1]) <= 1.5, report


def test_the_unit_allows_every_system_call_that_the_daemon_makes(lab, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(lab.folder))
    make_certificates(lab.folder, "broker", host="DNS:localhost")
    broker = Mosquitto(lab, "allow_anonymous true\ncertfile broker.pem\nkeyfile broker.key").start()
    lab.simulator()
    more = 'ok = { address = "K1", pulse = "100ms", writable = true }\n'
    more += f'[mqtt]\nurl = "mqtts://localhost:{broker.port}"\nca_file = "ca.pem"\n'
    more += f'[influx]\nurl = "http://localhost:{free_port()}"\ndatabase = "plant"\n'
    more += '[sparkplug]\ngroup = "g"\nnode = "n"\n[opcua]\nlisten = "127.0.0.1:0"\n'
    gateway = lab.gateway(more, under=["strace", "--follow-forks", "--output=calls", "--daemonize"])
    gateway.process.find("(MQTT: connected)")
    gateway.process.find("(cannot reach the server)")
    assert gateway.curl("/api/v1/devices/boiler/tags/flow/history?step=1h")["samples"]
    assert gateway.until_quality("ok", "good").put("ok", True)["outcome"] == "accepted"
    assert gateway.mbpoll(4, 4, 300).returncode == 0
    # With a token, OPC UA makes its certificate.
    secret, table = token("owner", "admin")
    lab.write("a2gw.toml", "http.configure = true" + (lab.folder / "a2gw.toml").read_text() + table)
    run("strace", "--follow-forks", f"--output={lab.folder}/reload-calls", A2GW, "reload")
    gateway.edit(secret, lambda text: text.replace("200ms", "300ms"))
    login = ["-H", f"Authorization: Bearer {secret}"]
    assert "ports" in gateway.curl("/api/setup/ports", *login)
    run(
        "curl",
        "--fail",
        "-o/dev/null",
        *login,
        f"http://{gateway.http}/api/v1/support_bundle?seconds=0",
    )
    assert gateway.process.stop() == 0

    trace = (lab.folder / "calls").read_text() + (lab.folder / "reload-calls").read_text()
    called = set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE))
    # SQLite makes this call only as root, which the service never is.
    if os.geteuid() == 0:
        called.discard("fchown")
    allow, deny = settings("SystemCallFilter")
    allowed = system_calls(allow.split()) - system_calls(deny.removeprefix("~").split())
    assert {"execve", "ioctl", "fsync"} <= called and called - allowed == set()
    # glibc's resolver asks netlink only to sort addresses, and does without.
    families = set(re.findall(r"socket(?:pair)?\((AF_\w+)", trace)) - {"AF_NETLINK"}
    assert "AF_INET" in families and families <= set(settings("RestrictAddressFamilies")[0].split())


def test_the_nginx_sample_carries_rest_and_the_websocket_under_its_prefix(lab):
    make_certificates(lab.folder, "hmi")
    lab.simulator()
    gateway, port = lab.gateway().until_quality("setpoint", "good"), free_port()
    sample = re.sub(r"/etc/ssl/\w+/", "", (ROOT / "deploy/nginx.conf").read_text())
    sample = sample.replace("127.0.0.1:8080", gateway.http).replace(" 443", f" 127.0.0.1:{port}")
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    own_files = "access_log off;" + "".join(f"{kind}_temp_path .;" for kind in kinds)
    main = "daemon off; master_process off; pid pid; events {}"
    config = lab.write("nginx.conf", f"{main}\nhttp {{ {own_files}\n{sample}}}")
    lab.start("nginx", "-e", "stderr", "-p", lab.folder, "-c", config)
    eventually(lambda: is_listening(port))

    site, trust = f"127.0.0.1:{port}", ssl.create_default_context(cafile=lab.folder / "ca.pem")
    url = f"wss://{site}/a2gw/api/v1/ws?tags=boiler/setpoint"
    with connect(url, ssl=trust, origin=f"https://{site}", proxy=None) as socket:
        assert json.loads(socket.recv(60))["samples"][0]["value"] == 55
        curl = ["curl", "-sS", "--cacert", lab.folder / "ca.pem", "-XPUT", "-d", '{"value": 60}']
        curl += [f"https://{site}/a2gw/api/v1/devices/boiler/tags/setpoint", "-H"]
        for origin, outcome in [("other.example", "forbidden"), (site, "confirmed")]:
            assert json.loads(run(*curl, f"Origin: https://{origin}").stdout)["outcome"] == outcome
        assert json.loads(socket.recv(60))["samples"][0]["value"] == 60
    assert gateway.curl("/api/v1/events")["events"][-1]["origin"].endswith(" for 127.0.0.1")


def test_promtool_accepts_the_alerts_and_each_has_its_series(lab):
    rules = ROOT / "deploy/prometheus/alerts.yml"
    run("promtool", "check", "rules", rules)
    lab.simulator()
    gateway = lab.gateway(f'[history]\n[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"')
    gateway.process.find("(cannot reach the broker)")
    assert gateway.metric('a2gw_service_connections{service="mqtt"}') == 0
    # `increase` would miss the first failure of a series that began with it.
    assert gateway.metric('a2gw_writes_total{service="http",outcome="unknown"}') == 0
    metrics = run("curl", "-sS", f"http://{gateway.http}/metrics").stdout
    for name in re.findall(r"a2gw_\w+", rules.read_text()):
        assert f"\n{name}{{" in metrics


@pytest.mark.parametrize(
    ("schema", "file"),
    [("compose-spec", "deploy/compose.yaml"), ("github-workflows", ".github/workflows/ci.yml")],
)
def test_a_file_fits_its_schema(lab, schema, file):
    # The lines for a real adapter are checked too.
    text = re.sub(r"# (devices|group_add):", r"\1:", (ROOT / file).read_text())
    checker = Path(sys.executable).with_name("check-jsonschema")
    checked = run(checker, "--builtin-schema", schema, lab.write("file.yml", text), check=False)
    assert checked.returncode == 0, checked.stdout
