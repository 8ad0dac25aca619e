"""Each service reads a value, and writes one that all the others then see."""

import json
import re

import pytest
from pymodbus.client import ModbusTcpClient
from websockets.sync.client import connect

from peers import TIMEOUT, Mosquitto, eventually

SETPOINT = "a2gw/boiler/tags/setpoint"


class Plant:
    def __init__(self, lab):
        self.simulator = lab.simulator()
        self.broker = Mosquitto(lab).start()
        self.gateway = lab.gateway(f'[mqtt]\nurl = "{self.broker.url}"')
        self.gateway.until_quality("setpoint", "good")
        for topic in ["a2gw/status", "a2gw/boiler/status"]:
            self.broker.until(topic, "online")


class Rest:
    def __init__(self, plant):
        self.gateway = plant.gateway

    def read(self):
        return self.gateway.sample("setpoint")["value"]

    def write(self, value):
        assert self.gateway.put("setpoint", value) == {"outcome": "confirmed", "value": value}


class WebSocket:
    def __init__(self, plant):
        self.url = f"ws://{plant.gateway.http}/api/v1/ws?tags=boiler/setpoint"

    def read(self):
        with connect(self.url) as socket:
            return json.loads(socket.recv(TIMEOUT))["samples"][0]["value"]

    def write(self, value):
        with connect(self.url) as socket:
            target = {"device": "boiler", "tag": "setpoint"}
            socket.send(json.dumps({"type": "write", "id": 1, **target, "value": value}))
            snapshot, update, result = (json.loads(socket.recv(TIMEOUT)) for _ in range(3))
        assert (snapshot["type"], update["samples"][0]["value"]) == ("snapshot", value)
        assert result == {"type": "result", "id": 1, "outcome": "confirmed", "value": value}


class Pymodbus:
    def __init__(self, plant):
        self.client = ModbusTcpClient("127.0.0.1", port=plant.gateway.modbus_port)

    def read(self):
        with self.client as client:
            registers = client.read_holding_registers(4).registers
            return client.convert_from_registers(registers, client.DATATYPE.INT16) / 10

    def write(self, value):
        with self.client as client:
            registers = client.convert_to_registers(round(value * 10), client.DATATYPE.INT16)
            assert not client.write_registers(4, registers).isError()


class Mbpoll:
    def __init__(self, plant):
        self.gateway = plant.gateway

    def read(self):
        # A negative word is printed as `65516 (-20)`.
        return int(re.search(r"\[4\]:.*?(-?\d+)\)?\n", self.gateway.mbpoll(3, 4).stdout)[1]) / 10

    def write(self, value):
        assert self.gateway.mbpoll(4, 4, round(value * 10) % 65536).returncode == 0


class Mqtt:
    def __init__(self, plant):
        self.broker = plant.broker

    def read(self):
        return json.loads(self.broker.until(SETPOINT, '"good"'))["value"]

    def write(self, value):
        result = self.broker.request(SETPOINT, json.dumps({"value": value, "id": "x"}))
        assert result == {"id": "x", "outcome": "confirmed", "value": value}


CLIENTS = [Rest, WebSocket, Pymodbus, Mbpoll, Mqtt]


@pytest.fixture
def plant(lab):
    return Plant(lab)


@pytest.mark.parametrize("writer", CLIENTS)
def test_a_write_is_seen_by_every_service(plant, writer):
    assert writer(plant).read() == 55.0
    for value, raw in [(5.1, 51), (-2.0, -20)]:
        writer(plant).write(value)
        # Only MQTT has a broker between the write and the next read.
        for reader in CLIENTS[:-1]:
            assert reader(plant).read() == value, reader
        eventually(lambda value=value: Mqtt(plant).read() == value)
        plant.simulator.find(f"(CW5 = {raw}) ")


def test_bits_cross_between_modbus_and_mqtt(plant):
    assert plant.broker.request("a2gw/boiler/tags/enable", "ON")["outcome"] == "confirmed"
    with Pymodbus(plant).client as client:
        assert client.read_coils(0).bits[0] and client.read_discrete_inputs(200).bits[0]
        assert not client.write_coils(0, [False]).isError()
        assert client.write_coil(200, False).exception_code == 2
    plant.broker.until("a2gw/boiler/tags/enable", '"value":false')
    assert plant.gateway.mbpoll(0, 0, 1).returncode == 0
    assert plant.gateway.sample("enable")["value"] is True


def test_an_unplugged_adapter_shows_on_every_service_until_it_is_back(lab, plant):
    plant.simulator.stop()
    plant.gateway.until_quality("setpoint", "offline")
    plant.broker.until("a2gw/boiler/status", "offline")
    assert "Target device failed to respond" in plant.gateway.mbpoll(4, 4).stderr
    lab.simulator("--set", "CW5=300")
    plant.broker.until(SETPOINT, '"value":30.0')
    assert Mbpoll(plant).read() == 30.0


def test_sigterm_publishes_offline_and_exits_0(plant):
    assert plant.gateway.process.stop() == 0
    for topic in ["a2gw/status", "a2gw/boiler/status", SETPOINT]:
        plant.broker.until(topic, "offline")
