"""What the OPC UA tests share: the gateway's address, and ways to use asyncua."""

import asyncio
import functools

from asyncua import Client, ua

from peers import PATIENCE

OPCUA = '\n[opcua]\nlisten = "127.0.0.1:0"\n'


def in_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run


def port_of(gateway):
    return int(gateway.process.find(r"OPC UA listens on \S+:(\d+)\n"))


def client_of(gateway):
    return Client(f"opc.tcp://127.0.0.1:{port_of(gateway)}", timeout=PATIENCE)


async def node(client, name):
    return client.get_node(ua.NodeId(name, await client.get_namespace_index("urn:a2gw:tags")))


async def write(client, name, value, kind, attribute=ua.AttributeIds.Value, **more):
    """Returns the name of the status."""
    target, data = await node(client, name), ua.DataValue(ua.Variant(value, ua.VariantType[kind]))
    one = ua.WriteValue(NodeId=target.nodeid, AttributeId=attribute, Value=data, **more)
    return (await client.uaclient.write(ua.WriteParameters(NodesToWrite=[one])))[0].name


def shown(data):
    """A good value, or else the name of its status."""
    if data.StatusCode.is_good():
        return data.Value.Value
    assert data.Value.Value is None
    return data.StatusCode.name


class Follower:
    """Subscribes to one node, with no filter."""

    def __init__(self):
        self.queue = asyncio.Queue()

    @classmethod
    async def of(cls, client, name, **options):
        follower = cls()
        target = await node(client, name)
        follower.subscription = subscription = await client.create_subscription(50, follower)
        follower.item = await subscription.subscribe_data_change(target, queuesize=10, **options)
        return follower

    def datachange_notification(self, _node, _value, data):
        self.queue.put_nowait(data.monitored_item.Value)

    async def until(self, wanted):
        async with asyncio.timeout(PATIENCE):
            while shown(data := await self.queue.get()) != wanted:
                pass
        return data
