"""A client for each service. Each is a context manager that connects and yields a `Send`."""

import asyncio
import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import pysparkplug
from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.x509.oid import ExtendedKeyUsageOID
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from .broker import SPARKPLUG, Broker
from .plant import DEVICE, TAGS

# Longer than any fault, as a client that hangs up withdraws its command.
TIMEOUT = 30
CONNECTION_ERRORS = (OSError, HTTPException, WebSocketException, ModbusException, ua.UaError)

# Writes a value. Returns whether the gateway says that it reached the line, or None if unknown.
Send = Callable[[int], bool | None]

SENT = {
    **dict.fromkeys(["confirmed", "overridden", "accepted", "rejected"], True),
    **dict.fromkeys(["invalid", "forbidden", "throttled", "offline"], False),
}


@contextmanager
def rest(port: int, tag: str, secret: str) -> Iterator[Send]:
    def send(value: int) -> bool | None:
        path, body = f"/api/v1/devices/{DEVICE}/tags/{tag}", json.dumps({"value": value})
        connection.request("PUT", path, body, {"Authorization": f"Bearer {secret}"})
        response = connection.getresponse()
        outcome = json.load(response).get("outcome")
        return False if response.status == 401 else SENT.get(outcome)

    with closing(HTTPConnection("127.0.0.1", port, TIMEOUT)) as connection:
        connection.connect()
        yield send


@contextmanager
def websocket(port: int, tag: str, secret: str) -> Iterator[Send]:
    def send(value: int) -> bool | None:
        target = {"device": DEVICE, "tag": tag}
        socket.send(json.dumps({"type": "write", "id": value, **target, "value": value}))
        while (message := json.loads(socket.recv(TIMEOUT))).get("id") != value:
            pass
        return SENT.get(message["outcome"])

    url = f"ws://127.0.0.1:{port}/api/v1/ws?tags={DEVICE}/{tag}&access_token={secret}"
    with connect(url, proxy=None, ping_interval=None, close_timeout=1) as socket:
        yield send


@contextmanager
def modbus(port: int, tag: str) -> Iterator[Send]:
    def send(value: int) -> bool | None:
        response = client.write_register(TAGS.index(tag), value % 2**16)
        if not response.isError():
            return True
        return False if response.exception_code in (0x02, 0x03, 0x06) else None

    with ModbusTcpClient("127.0.0.1", port=port, timeout=TIMEOUT, retries=0) as client:
        yield send


@contextmanager
def mqtt(broker: Broker, tag: str) -> Iterator[Send]:
    def send(value: int) -> None:
        broker.publish(f"a2gw/{DEVICE}/tags/{tag}/set", str(value).encode())

    yield send


@contextmanager
def sparkplug(broker: Broker, tag: str) -> Iterator[Send]:
    def send(value: int) -> None:
        now = round(time.time() * 1000)
        metric = pysparkplug.Metric(now, tag, pysparkplug.DataType.INT32, value=value)
        command = pysparkplug.DCmd(now, (metric,)).encode(include_dtypes=True)
        broker.publish(SPARKPLUG.format(verb="DCMD"), command)

    yield send


@contextmanager
def opcua(port: int, tag: str, secret: str, folder: Path) -> Iterator[Send]:
    async def log_in() -> ua.NodeId:
        key, certificate = folder / "opcua-client.pem", folder / "opcua-client.der"
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        await setup_self_signed_certificate(key, certificate, client.application_uri, "h", uses, {})
        await client.set_security(SecurityPolicyBasic256Sha256, certificate, key)
        client.set_user("soak")
        client.set_password(secret)
        await client.connect()
        namespace = await client.get_namespace_index("urn:a2gw:tags")
        return client.get_node(f"ns={namespace};s={DEVICE}.{tag}").nodeid

    def send(value: int) -> bool | None:
        data = ua.DataValue(ua.Variant(value, ua.VariantType.Int16))
        write = ua.WriteValue(NodeId=node, AttributeId=ua.AttributeIds.Value, Value=data)
        status = loop.run(client.uaclient.write(ua.WriteParameters(NodesToWrite=[write])))[0]
        if status.is_good():
            return True
        unsent = ("BadUserAccessDenied", "BadResourceUnavailable", "BadNoCommunication")
        return False if status.name in unsent else None

    # asyncua's default watchdog would hang up on a gateway that is paused.
    client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=TIMEOUT, watchdog_intervall=3600)
    with asyncio.Runner() as loop:
        try:
            node = loop.run(log_in())
            yield send
        finally:
            with suppress(*CONNECTION_ERRORS):
                client.disconnect_socket()
