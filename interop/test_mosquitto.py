"""The ways in which a gateway and its broker lose each other, and a broker that is shared."""

import json
import re

import pytest

from peers import A2GW, Mosquitto

ENABLE = "a2gw/boiler/tags/enable"
BITS = [f"CB{number}" for number in range(2, 62)]


@pytest.fixture(params=["mosquitto", "mosquitto-new"])
def broker(lab, request):
    return Mosquitto(lab, program=request.param)


@pytest.fixture
def start_gateway(lab, broker):
    lab.simulator()
    return lambda: lab.gateway(f'[mqtt]\nurl = "{broker.url}"').until_quality("enable", "good")


def test_a_broker_may_start_last_and_restart(broker, start_gateway):
    start_gateway()
    for command, value in [("ON", True), ("OFF", False)]:
        broker.start()
        broker.until("a2gw/status", "online")
        broker.until("a2gw/boiler/status", "online")
        broker.until("a2gw/boiler/tags/flow", '"value":61.5')
        assert broker.request(ENABLE, command) == {"outcome": "confirmed", "value": value}
        broker.process.stop()


def test_a_retained_command_is_not_replayed(broker, start_gateway):
    broker.start().publish(f"{ENABLE}/set", "ON", "--retain")
    gateway = start_gateway()
    gateway.process.find("(a retained command)")
    assert broker.request("a2gw/boiler/tags/setpoint", "1")["outcome"] == "confirmed"
    assert gateway.sample("enable")["value"] is False


def test_the_will_says_offline_when_the_gateway_is_killed(broker, start_gateway):
    broker.start()
    gateway = start_gateway()
    broker.until("a2gw/status", "online")
    gateway.process.kill()
    broker.until("a2gw/status", "offline")


def start_with_bits(lab, broker):
    lab.simulator()
    tags = "".join(f'{bit} = {{ address = "{bit}", writable = true }}\n' for bit in BITS)
    gateway = lab.gateway(f'{tags}[mqtt]\nurl = "{broker.start().url}"')
    broker.until("a2gw/boiler/tags/CB61", "good")
    return gateway


def toggle_bits(gateway, times):
    for turn in range(1, times + 1):
        body = json.dumps(dict.fromkeys(BITS, turn % 2))
        result = gateway.curl("/api/v1/devices/boiler/tags", "-X", "PATCH", "-d", body)
        assert result["outcome"] == "confirmed"


def test_nothing_piles_up_for_a_stalled_broker_and_publishing_resumes(lab, broker):
    gateway = start_with_bits(lab, broker)
    before = gateway.metric('a2gw_service_messages_total{service="mqtt"}')
    with broker.process.frozen():
        toggle_bits(gateway, 9)
        queued = gateway.metric('a2gw_service_messages_total{service="mqtt"}') - before
    # Of 540 changes, 20 are in flight, the outbox holds 64, and one event's 60 may come on top.
    assert queued <= 144
    gateway.put("setpoint", 12)
    broker.until("a2gw/boiler/tags/setpoint", '"value":12.0')
    broker.until("a2gw/boiler/tags/CB61", '"value":true')


def test_a_stop_with_a_stalled_broker_logs_every_loss_in_few_lines(lab):
    broker = Mosquitto(lab)
    gateway = start_with_bits(lab, broker)
    with broker.process.frozen():
        toggle_bits(gateway, 3)
        assert gateway.process.stop() == 0
    counts = [int(count) for count in re.findall(r"(\d+) lost: ", gateway.process.log.read_text())]
    # Each of the 60 bits has changed three times, and has then gone offline.
    assert sum(counts) >= 4 * 60 and len(counts) < 40


def test_two_gateways_share_a_broker(lab, broker):
    lab.simulator()
    lab.start(A2GW, "simulate", "--pty", "yard").find("(Simulating)")
    mqtt = f'[mqtt]\nurl = "{broker.start().url}"\nhome_assistant = true\n'
    cellar = lab.gateway(mqtt).until_quality("enable", "good")
    yard = lab.gateway(f'{mqtt}prefix = "a2gw/yard"', path="yard").until_quality("enable", "good")
    broker.until("a2gw/yard/status", "online")

    assert broker.request("a2gw/yard/boiler/tags/enable", "ON")["outcome"] == "confirmed"
    assert [each.sample("enable")["value"] for each in (cellar, yard)] == [False, True]
    cellar.process.stop()
    broker.until("a2gw/status", "offline")
    assert broker.retained("a2gw/yard/status") == "online"
    assert yard.metric('a2gw_service_errors_total{service="mqtt"}') == 0
    topics = [f"homeassistant/device/{node}/boiler/config" for node in ["a2gw", "a2gw_2Fyard"]]
    ids = {json.loads(broker.retained(t))["components"]["flow"]["unique_id"] for t in topics}
    assert len(ids) == 2
