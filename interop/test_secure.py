"""TLS and logins against Mosquitto and curl, and the HTTP API against its checkers."""

import json
import subprocess
import sys
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from peers import A2GW, Mosquitto, eventually, make_certificates, run, token


def test_mqtt_over_tls_with_a_client_certificate_and_a_password(lab):
    make_certificates(lab.folder, "broker", "client")
    run("mosquitto_passwd", "-b", "-c", lab.folder / "passwords", "gw", "007 s3cret")
    settings = "cafile ca.pem\ncertfile broker.pem\nkeyfile broker.key\nrequire_certificate true"
    broker = Mosquitto(lab, f"{settings}\npassword_file passwords").start()
    broker.client_options += ["--cafile", lab.folder / "ca.pem", "-u", "gw", "-P", "007 s3cret"]
    broker.client_options += ["--cert", lab.folder / "client.pem"]
    broker.client_options += ["--key", lab.folder / "client.key"]
    lab.simulator()

    def start(authority, password, more=""):
        lab.write("password", f"{password}\n")
        return lab.gateway(
            f'[mqtt]\nurl = "mqtts://127.0.0.1:{broker.port}"\nca_file = "{authority}"\n'
            'cert_file = "client.pem"\nkey_file = "client.key"\n'
            f'username = "gw"\npassword_file = "password"\n{more}'
        ).process

    for authority, password, words in [
        ("client.pem", "007 s3cret", "check `ca_file`"),
        ("ca.pem", "wrong s3cret", "refuses the login"),
    ]:
        gateway = start(authority, password)
        gateway.find(f"({words})")
        gateway.stop()
        assert "s3cret" not in gateway.log.read_text()

    start("ca.pem", "007 s3cret", 'qos = 2\nread_only = true\nrepublish = "1s"\npayload = "plain"')
    assert broker.until("a2gw/boiler/tags/flow", "61.5") == "61.5"
    assert broker.request("a2gw/boiler/tags/enable", "ON")["outcome"] == "forbidden"
    broker.publish("a2gw/boiler/tags/flow/quality", "", "--retain")
    broker.until("a2gw/boiler/tags/flow/quality", "good")


def test_https(lab, monkeypatch):
    make_certificates(lab.folder, "server")
    monkeypatch.setenv("A2GW__HTTP__CERT_FILE", "server.pem")
    monkeypatch.setenv("A2GW__HTTP__KEY_FILE", "server.key")
    address = lab.gateway().http
    trusting = ["curl", "-sS", "--cacert", lab.folder / "ca.pem"]
    assert json.loads(run(*trusting, f"https://{address}/healthz").stdout) == {"status": "ok"}
    assert run(A2GW, "health", address).stdout == "ok\n"
    assert run("curl", "-sSf", f"http://{address}/healthz", check=False).returncode != 0


def test_promtool_accepts_the_metrics(lab):
    lab.simulator()
    gateway = lab.gateway().until_quality("flow", "good")
    gateway.put("enable", True)
    metrics = run("curl", "-sS", f"http://{gateway.http}/metrics").stdout
    assert 'a2gw_tag_value{device="boiler",tag="flow"} 61.5\n' in metrics
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)


def test_schemathesis_finds_the_api_as_its_document_says(lab):
    lab.simulator()
    secret, table = token("checker", "admin")
    gateway = lab.gateway(table, under=["env", "A2GW__HTTP__CONFIGURE=true"])
    eventually(lambda: gateway.curl("/readyz")["status"] == "ready")
    hooks = lab.write(
        "hooks.py",
        'import schemathesis\nschemathesis.serializer.alias("application/toml", "text/plain")\n',
    )
    config = lab.write(
        "schemathesis.toml",
        f'hooks = "{hooks}"\n'
        '[parameters]\n"path.device" = "boiler"\n"path.tag" = "setpoint"\n"path.port" = "cellar"\n'
        '"query.seconds" = 0\n'
        # RFC 9110 has `If-Match` checked before the body, so a bad body may get 412.
        # RFC 6585 has 428 for a missing one.
        '[[operations]]\ninclude-name = "PUT /api/v1/config"\n'
        "checks.negative_data_rejection.expected-statuses = [400, 412, 415, 422, 428]\n"
        "checks.missing_required_header.expected-statuses = [401, 428]\n",
    )
    # A tag's type and range are not in the document.
    excluded = "positive_data_acceptance"
    command = [Path(sys.executable).with_name("schemathesis"), "--config-file", config, "run"]
    options = ["--url", f"http://{gateway.http}", "--exclude-checks", excluded, "--seed", 1]
    document = f"http://{gateway.http}/api/v1/openapi.json"
    options += ["--header", f"Authorization: Bearer {secret}"]
    checker = lab.start(*command, document, *options, "--max-examples", 20)
    assert checker.child.wait(300) == 0, checker.log.read_text()


def test_pymodbus_reads_and_writes_at_once_and_identifies_the_device(lab):
    lab.simulator()
    gateway = lab.gateway().until_quality("setpoint", "good")
    with ModbusTcpClient("127.0.0.1", port=gateway.modbus_port) as client:
        both = {"read_count": 1, "write_address": 4}
        assert client.readwrite_registers(read_address=4, values=[600], **both).registers == [600]
        assert client.readwrite_registers(read_address=50, values=[1], **both).exception_code == 2
        assert client.read_holding_registers(4).registers == [600]
        assert client.read_device_information(read_code=1).information[0] == b"a2gw"
        assert client.read_device_information(read_code=4, object_id=6).information == {
            6: b"boiler"
        }
