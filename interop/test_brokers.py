"""Brokers that limit or refuse, and gateways that get in each other's way."""

import contextlib
import itertools
import json
import re
import signal
import socket
import socketserver
import threading
import time
from collections.abc import Iterator

import paho.mqtt.client as paho
import pytest

from peers import A2GW, ROOT, Gateway, Lab, Mosquitto, eventually, run

OPEN = "allow_anonymous true\n"
BOTH_MOSQUITTOS = pytest.mark.parametrize("program", ["mosquitto", "mosquitto-new"])
SPARKPLUG = '[sparkplug]\ngroup = "sites"\nnode = "north"\n'
BITS = "".join(f'bit{number} = "CB{number}"\n' for number in range(2, 42))


def start(lab: Lab, url: str, keys: str = "", tags: str = "") -> Gateway:
    return lab.gateway(f'{tags}[mqtt]\nurl = "{url}"\n{keys}').until_quality("setpoint", "good")


def until_failing(gateway: Gateway, words: str, component: str = "mqtt") -> None:
    eventually(lambda: words in (gateway.health(component)["detail"] or ""))
    assert words in gateway.process.log.read_text()


def write_all(gateway: Gateway, *values: int) -> None:
    for value in values:
        assert gateway.put("setpoint", value)["outcome"] == "confirmed"


class Backfill:
    """A subscriber to every backfill topic."""

    def __init__(self, lab: Lab, broker: Mosquitto) -> None:
        topics = ["-t", "+/+/backfill", "-t", "sites/+/+/backfill"]
        self.process = lab.start(
            "stdbuf", "-oL", "mosquitto_sub", *broker.client_options, "-d", *topics
        )
        self.process.find("(Subscribed)")

    def until(self, last: int) -> list[float]:
        self.process.find(rf'("setpoint","value":{last}\.0.*\]\n)')
        lines = self.process.log.read_text().splitlines()
        samples = [s for line in lines if re.match(r"\[.*\]$", line) for s in json.loads(line)]
        return [s["value"] for s in samples if s["tag"] == "setpoint" and s["quality"] == "good"]


@contextlib.contextmanager
def with_latency(broker: Mosquitto, hang_up_on: int | None = None) -> Iterator[str]:
    """Yields the URL of a proxy that adds 20 ms. `hang_up_on` counts connections from 0."""

    def relay(source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError), sink:
            while data := source.recv(1 << 16):
                time.sleep(0.02)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def serve() -> None:
        with contextlib.suppress(OSError):
            for number in itertools.count():
                near = server.accept()[0]
                if number == hang_up_on:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", broker.port))
                for ends in [(near, far), (far, near)]:
                    threading.Thread(target=relay, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"mqtt://127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.parametrize(("protocol", "window"), [("5", 20), ("5", 3), ("3.1.1", 20)])
def test_no_message_at_qos_2_is_dropped_for_the_brokers_window(lab, protocol, window):
    simulator = lab.simulator()
    broker = Mosquitto(lab, f"{OPEN}max_inflight_messages {window}", "mosquitto-new").start()
    with with_latency(broker) as url:
        gateway = start(lab, url, f'qos = 2\nprotocol = "{protocol}"', BITS)
        broker.until("a2gw/boiler/tags/bit41", "good")
        # The status follows the samples, and is `offline` before the first of them too.
        broker.until("a2gw/boiler/status", "online")
        simulator.stop()
        broker.until("a2gw/boiler/status", "offline")
        retained = broker.all_retained()
        bits = [json.loads(retained[topic]) for topic in retained if "/bit" in topic]
        assert [bit["quality"] for bit in bits] == ["offline"] * 40
        assert (gateway.health("mqtt")["working"], gateway.health("mqtt")["lost"]) == (True, 0)


def broker_with_acl(lab: Lab, program: str, acl: str) -> Mosquitto:
    """The gateway's login is `north`. The tests' own clients may do anything."""
    lab.write("passwords", "north:secret\n")
    run("mosquitto_passwd", "-U", lab.folder / "passwords")
    lab.write("acl", f"topic readwrite #\n{acl}")
    settings = f"{OPEN}password_file passwords\nacl_file acl\nlog_type all"
    return Mosquitto(lab, settings, program).start()


LOGIN = 'username = "north"\npassword = "secret"\n'
DOCUMENTED_ACL = re.search(
    r"```text\n(user north.*?)```", (ROOT / "docs/deployment.md").read_text(), re.S
)[1]


@pytest.mark.parametrize(
    ("program", "qos"), [("mosquitto", 0), ("mosquitto-new", 1), ("mosquitto-new", 2)]
)
def test_an_acl_that_refuses_is_named_and_nothing_is_used_up(lab, program, qos):
    lab.simulator()
    broker = broker_with_acl(lab, program, DOCUMENTED_ACL)
    backfill = Backfill(lab, broker)
    gateway = start(lab, broker.url, f"{LOGIN}qos = {qos}\n[history]")
    until_failing(gateway, "ACL")
    write_all(gateway, 1, 2, 3)
    broker.process.find(r"(Denied PUBLISH.*backfill)")
    assert "connected" not in gateway.process.log.read_text()

    lab.write("acl", "topic readwrite #\nuser north\ntopic readwrite a2gw/#\n")
    broker.process.child.send_signal(signal.SIGHUP)
    assert backfill.until(3)[-3:] == [1, 2, 3]
    eventually(lambda: gateway.health("mqtt")["working"])
    assert gateway.health("mqtt")["lost"] == 0
    broker.until("a2gw/status", "online")
    if qos > 0:
        broker.until("a2gw/boiler/tags/setpoint", '"value":3.0')


def test_under_3_1_1_an_acl_that_drops_everything_gets_a_warning(lab):
    lab.simulator()
    broker = broker_with_acl(lab, "mosquitto", DOCUMENTED_ACL)
    start(lab, broker.url, f'{LOGIN}protocol = "3.1.1"').process.find("(ACL against `prefix`)")


@BOTH_MOSQUITTOS
def test_the_documented_acl_allows_all_that_a_site_needs(lab, program):
    lab.simulator()
    broker = broker_with_acl(lab, program, DOCUMENTED_ACL)
    broker.publish("spBv1.0/STATE/scada", '{"online": true, "timestamp": 1}', "--retain")
    keys = f'{LOGIN}prefix = "sites/north"\nhome_assistant = true\n[history]\n'
    gateway = start(lab, broker.url, f'{keys}{SPARKPLUG}primary_host = "scada"')
    gateway.process.find("(MQTT: connected)")
    gateway.process.find("(Sparkplug: connected)")
    assert broker.request("sites/north/boiler/tags/enable", "ON")["outcome"] == "confirmed"
    assert gateway.process.stop() == 0
    assert "Denied" not in broker.process.log.read_text()


def test_sparkplug_notices_an_acl_that_drops_its_messages(lab):
    lab.simulator()
    broker = broker_with_acl(lab, "mosquitto-new", "user north\ntopic readwrite a2gw/#\n")
    host = lab.start("mosquitto_sub", *broker.client_options, "-t", "spBv1.0/+/DDATA/#", "-F", "%x")
    gateway = start(lab, broker.url, f"{LOGIN}[history]\n{SPARKPLUG}")
    write_all(gateway, 1, 2)
    until_failing(gateway, "ACL", "sparkplug")

    # A node that may not read its own NBIRTH works too.
    lab.write("acl", "topic readwrite #\nuser north\ntopic write #\n")
    broker.process.child.send_signal(signal.SIGHUP)
    gateway.process.find("(Sparkplug: connected)")
    # The Double 1.0, which was not the current value at any birth that the host has seen.
    host.find("(69000000000000f03f)")


@BOTH_MOSQUITTOS
@pytest.mark.parametrize(
    ("setting", "words"), [("retain_available false", "`republish`"), ("max_qos 0", "`qos`")]
)
def test_it_adapts_to_a_broker_that_lacks_a_feature(lab, program, setting, words):
    lab.simulator()
    broker = Mosquitto(lab, f"{OPEN}{setting}", program).start()
    watcher = lab.start("mosquitto_sub", *broker.client_options, "-v", "-t", "a2gw/#")
    gateway = start(lab, broker.url, f'republish = "1s"\n[history]\n{SPARKPLUG}')
    gateway.process.find("(MQTT: connected)")
    gateway.process.find("(Sparkplug: connected)")
    watcher.find('(tags/flow .*"value":61.5)')
    assert broker.request("a2gw/boiler/tags/enable", "ON")["outcome"] == "confirmed"
    assert words in gateway.process.log.read_text()
    assert gateway.metric('a2gw_service_errors_total{service="mqtt"}') == 0
    gateway.process.kill()
    watcher.find("(a2gw/status offline)")


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
def test_a_small_limit_splits_the_backfill_and_what_cannot_fit_is_named(lab, limit):
    lab.simulator()
    broker = Mosquitto(lab, f"{OPEN}{limit} 400", "mosquitto-new")
    gateway = start(lab, broker.url, "home_assistant = true\n[history]")
    write_all(gateway, *range(1, 9))
    gateway.process.stop()
    backfill = Backfill(lab, broker.start())
    gateway = start(lab, broker.url, "home_assistant = true\n[history]")
    assert [value for value in backfill.until(8) if value != 55][:8] == list(range(1, 9))
    until_failing(gateway, f"`{limit}`")
    assert "homeassistant/device" in gateway.health("mqtt")["detail"]
    assert broker.request("a2gw/boiler/tags/enable", "ON")["outcome"] == "confirmed"
    assert (
        gateway.health("mqtt")["lost"],
        gateway.metric('a2gw_service_errors_total{service="mqtt"}'),
    ) == (0, 0)


def test_a_birth_that_is_too_large_is_named(lab):
    lab.simulator()
    broker = Mosquitto(lab, f"{OPEN}max_packet_size 400", "mosquitto-new").start()
    gateway = start(lab, broker.url, SPARKPLUG, BITS)
    until_failing(gateway, "`max_packet_size`", "sparkplug")
    assert "DBIRTH" in gateway.health("sparkplug")["detail"]


@pytest.mark.parametrize(
    ("program", "own_id"), [("mosquitto", False), ("mosquitto-new", False), ("mosquitto-new", True)]
)
def test_two_gateways_with_one_prefix_both_say_so_and_erase_nothing(lab, program, own_id):
    lab.simulator()
    lab.start(A2GW, "simulate", "--pty", "yard").find("(Simulating)")
    broker = Mosquitto(lab, program=program).start()
    first = start(lab, broker.url, "home_assistant = true", 'only_here = "O2"\n')
    first.process.find("(MQTT: connected)")
    config = (lab.folder / "a2gw.toml").read_text().replace(str(lab.tty), "yard")
    config = config.replace("only_here", "only_there") + ('client_id = "other"' * own_id)
    second = Gateway(
        lab.start(
            A2GW, "run", "--config", lab.write("second.toml", f'data_dir = "second"\n{config}')
        )
    )
    for gateway in (first, second):
        until_failing(gateway, "its own `prefix`")
    first.process.stop()
    second.process.stop()

    # A third gateway finds the prefix abandoned, reads its retained topics, and erases none either.
    watcher = lab.start("mosquitto_sub", *broker.client_options, "-v", "-t", "#")
    third = lab.start(
        A2GW, "run", "--config", lab.write("third.toml", f'data_dir = "third"\n{config}')
    )
    third.find("(MQTT: connected)")
    time.sleep(4)
    assert {
        "a2gw/boiler/tags/only_here",
        "a2gw/boiler/tags/only_there",
    } <= broker.all_retained().keys()
    assert '"only_here":{"platform":"binary_sensor"}' not in watcher.log.read_text()


def test_the_last_line_of_the_log_is_true_after_a_quick_restart(lab):
    lab.simulator()
    broker = Mosquitto(lab, program="mosquitto-new")
    gateway = start(lab, broker.url)

    def last_line() -> str:
        lines = gateway.process.log.read_text().splitlines()
        return [line for line in lines if "mqtt" in line.lower() and " lost" not in line][-1]

    for _ in range(3):
        eventually(lambda: "cannot reach" in (gateway.health("mqtt")["detail"] or ""))
        assert "connected" not in last_line()
        broker.start()
        eventually(lambda: "MQTT: connected" in last_line() and gateway.health("mqtt")["working"])
        broker.process.stop()


def test_one_hang_up_does_not_cost_mqtt_5(lab):
    lab.simulator()
    broker = Mosquitto(lab).start()
    with with_latency(broker, hang_up_on=1) as url:
        gateway = start(lab, url)
        gateway.process.find("(MQTT: connected)")
        broker.publish("other", "x", "-i", "a2gw-a2gw")
        assert (
            gateway.process.find(r"(?s)MQTT: connected.*MQTT: connected[^\n]*protocol=(\S+)") == "5"
        )


def test_no_command_that_a_frozen_broker_has_held_is_carried_out(lab):
    simulator = lab.simulator()
    broker = Mosquitto(lab, program="mosquitto-new").start()
    start(lab, broker.url, 'max_command_age = "1s"').process.find("(MQTT: connected)")
    client, outcomes = paho.Client("operator"), []
    client.on_message = lambda _client, _data, m: outcomes.append(json.loads(m.payload)["outcome"])
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    client.subscribe("a2gw/boiler/tags/setpoint/result")
    client.publish("subscribed", "", qos=1).wait_for_publish()
    with broker.process.frozen():
        for value in range(60):
            client.publish("a2gw/boiler/tags/setpoint/set", value)
        time.sleep(1.5)
    eventually(lambda: len(outcomes) == 60)
    client.loop_stop()
    assert set(outcomes) == {"throttled"} and "CW5" not in simulator.log.read_text()


class RateLimited(socketserver.StreamRequestHandler):
    """An imitation of a 3.1.1 broker that stops acknowledging once it gets too many messages."""

    LIMIT = 30

    def read_packet(self) -> tuple[int, bytes]:
        (first,), length, shift = self.rfile.read(1), 0, 0
        while (byte := self.rfile.read(1)[0]) & 0x80:
            length, shift = length | (byte & 0x7F) << shift, shift + 7
        return first >> 4, self.rfile.read(length | byte << shift)

    def handle(self) -> None:
        began, count, is_over = time.monotonic(), 0, False
        with contextlib.suppress(ValueError, OSError):
            is_3_1_1 = self.read_packet()[1][6] == 4
            self.wfile.write(bytes([0x20, 2, 0, 0 if is_3_1_1 else 1]))
            while is_3_1_1:
                kind, body = self.read_packet()
                if kind == 3:
                    count += 1
                    is_over |= count > self.LIMIT * (1 + time.monotonic() - began)
                    packet_id = body[2 + int.from_bytes(body[:2], "big") :][:2]
                    self.wfile.write(b"" if is_over else b"\x40\x02" + packet_id)
                elif kind == 8:
                    self.wfile.write(b"\x90\x03" + body[:2] + b"\0")
                elif kind == 12:
                    self.wfile.write(b"\xd0\0")


def test_a_broker_that_stops_acknowledging_is_reported_and_max_rate_helps(lab):
    lab.simulator()
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), RateLimited) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        gateway = start(lab, f"mqtt://127.0.0.1:{server.server_address[1]}", tags=BITS)
        until_failing(gateway, "`max_rate`")
        assert gateway.metric('a2gw_service_errors_total{service="mqtt"}') >= 1
        config = lab.folder / "a2gw.toml"
        config.write_text(f"{config.read_text()}max_rate = 25\n")
        gateway.process.child.send_signal(signal.SIGHUP)
        gateway.process.find("(MQTT: connected.*3.1.1)")
        assert gateway.health("mqtt")["working"]
        server.shutdown()


def test_the_gateways_own_alarm_is_published_and_acknowledged(lab):
    lab.simulator()
    broker = Mosquitto(lab).start()
    events = lab.start("mosquitto_sub", *broker.client_options, "-t", "a2gw/gateway/alarms/events")
    (lab.folder / "history.db").mkdir()
    (lab.folder / "history.lock").mkdir()
    start(lab, broker.url, "[history]")
    (alarm,) = json.loads(broker.until("a2gw/gateway/alarms", "history"))
    assert (alarm["id"], alarm["device"], alarm["tag"]) == (
        "gateway.history.failing",
        "gateway",
        None,
    )
    broker.publish("a2gw/gateway/alarms/acknowledge", alarm["id"])
    broker.until("a2gw/gateway/alarms", '"acknowledged":true')
    events.find('("change":"acknowledged")')
