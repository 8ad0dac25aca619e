"""What the OPC UA tests share: the gateway's address, and ways to use asyncua."""

import asyncio
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from asyncua import Client, ua

from peers import TIMEOUT, Process, eventually

OPCUA = '\n[opcua]\nlisten = "127.0.0.1:0"\n'
# A port on which a write waits for as long as the controller is stalled.
LONG_TIMEOUTS = 'timeout = "60s"\nwrite_timeout = "60s"'
# A tag that goes stale soon after the controller stalls.
CANARY = 'canary = { address = "I1", stale_after = "1s" }'


@contextmanager
def stalled(simulator: Process, sample: Callable[[], dict]) -> Iterator[None]:
    """Stops the controller until the line is stuck in a poll, as a stale sample shows."""
    with simulator.frozen():
        eventually(lambda: sample()["quality"] == "stale")
        yield


def async_test(test):
    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run


def port_of(gateway):
    return int(gateway.process.find(r"OPC UA listens on \S+:(\d+)\n"))


def client_of(gateway):
    return Client(f"opc.tcp://127.0.0.1:{port_of(gateway)}", timeout=TIMEOUT)


async def node(client, name):
    return client.get_node(ua.NodeId(name, await client.get_namespace_index("urn:a2gw:tags")))


async def write(client, name, value, kind, attribute=ua.AttributeIds.Value, **more):
    """Writes a node, and returns the name of the status code."""
    target, data = await node(client, name), ua.DataValue(ua.Variant(value, ua.VariantType[kind]))
    one = ua.WriteValue(NodeId=target.nodeid, AttributeId=attribute, Value=data, **more)
    return (await client.uaclient.write(ua.WriteParameters(NodesToWrite=[one])))[0].name


def value_or_status(data):
    """A good value, or else the name of its status."""
    if data.StatusCode.is_good():
        return data.Value.Value
    assert data.Value.Value is None
    return data.StatusCode.name


class Follower:
    """Subscribes to one node, with no filter."""

    def __init__(self):
        self.queue = asyncio.Queue()
        self.seen: list[ua.DataValue] = []

    @classmethod
    async def of(cls, client, name, queuesize=10, **options):
        follower = cls()
        target = await node(client, name)
        follower.subscription = subscription = await client.create_subscription(50, follower)
        follower.item = await subscription.subscribe_data_change(
            target, queuesize=queuesize, **options
        )
        return follower

    def datachange_notification(self, _node, _value, data):
        self.seen.append(data.monitored_item.Value)
        self.queue.put_nowait(data.monitored_item.Value)

    async def until(self, wanted):
        async with asyncio.timeout(TIMEOUT):
            while value_or_status(data := await self.queue.get()) != wanted:
                pass
        return data
