"""The ways in which a gateway and its broker lose each other."""

import pytest

from peers import Mosquitto

ENABLE = "a2gw/boiler/tags/enable"


@pytest.fixture
def broker(lab):
    return Mosquitto(lab)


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
    gateway.process.child.kill()
    broker.until("a2gw/status", "offline")
