"""The OPC UA server's tags, with asyncua as the client."""

import asyncio
import json
import signal
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from asyncua import Client, ua

from peers import TIMEOUT, eventually
from ua_client import (
    CANARY,
    LONG_TIMEOUTS,
    OPCUA,
    Follower,
    async_test,
    client_of,
    node,
    stalled,
    value_or_status,
    write,
)

TAGS = """
count = { address = "CW6", writable = true, label = "Zähler", write_limit = "2/d" }
mode = { address = "CW7", states = ["off", "auto"], writable = true }
morning = { address = "CW1", type = "time_switch", writable = true }
burner = { address = "O2", writable = true }
screen = "display"
run = { address = "run", writable = true }
"""


async def has_history(client: Client) -> bool:
    capability = ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability
    return await client.get_node(capability).read_value()


@async_test
async def test_browsing_finds_each_tag_with_its_type_unit_range_and_status(lab):
    lab.simulator("--set", "CW6=-20", "--set", "M17=on")
    gateway = lab.gateway(TAGS + OPCUA).until_quality("screen", "good")
    gateway.until_quality("morning", "refused").until_quality("flow", "sensor_fault")
    async with client_of(gateway) as client:
        index = await client.get_namespace_index("urn:a2gw:tags")
        folder = await client.nodes.objects.get_child(f"{index}:boiler")
        assert await folder.read_type_definition() == ua.NodeId(ua.ObjectIds.FolderType)
        found = {}
        for child in await folder.get_children():
            name = (await child.read_browse_name()).Name
            assert child.nodeid == ua.NodeId(f"boiler.{name}", index)
            kind, access = (
                await child.read_data_type_as_variant_type(),
                await child.get_access_level(),
            )
            value = value_or_status(await child.read_data_value(raise_on_bad_status=False))
            found[name] = (kind.name, ua.AccessLevel.CurrentWrite in access, value)
        assert found == {
            "flow": ("Double", False, "BadSensorFailure"),
            "setpoint": ("Double", True, 55.0),
            "enable": ("Boolean", True, False),
            "pump": ("Boolean", False, True),
            "count": ("Int16", True, -20),
            "mode": ("String", True, "off"),
            "morning": ("String", True, "BadConfigurationError"),
            "burner": ("Boolean", True, False),
            "screen": ("String", False, gateway.sample("screen")["value"]),
            "run": ("Boolean", True, "BadNotReadable"),
        }
        flow, setpoint = await node(client, "boiler.flow"), await node(client, "boiler.setpoint")
        unit = await (await flow.get_child("0:EngineeringUnits")).read_value()
        # The id is from the OPC Foundation's table of UNECE codes.
        assert (unit.DisplayName.Text, unit.UnitId) == ("°C", 4408652)
        assert await (await setpoint.get_child("0:EURange")).read_value() == ua.Range(-20, 80)
        assert (await (await node(client, "boiler.count")).read_description()).Text == "Zähler"
        before = datetime.fromisoformat(gateway.sample("setpoint")["time"])
        time = (await setpoint.read_data_value()).SourceTimestamp
        assert before <= time <= datetime.fromisoformat(gateway.sample("setpoint")["time"])
        assert await has_history(client) is False
        missing = await node(client, "boiler.nothing")
        assert (
            value_or_status(await missing.read_data_value(raise_on_bad_status=False))
            == "BadNodeIdUnknown"
        )


@async_test
async def test_a_subscription_follows_values_qualities_and_reloads(lab):
    simulator = lab.simulator()
    gateway = lab.gateway(OPCUA).until_quality("setpoint", "good")
    async with client_of(gateway) as client:
        intervals = (0, 500, -1)
        followers = [
            await Follower.of(client, "boiler.setpoint", sampling_interval=i) for i in intervals
        ]
        slowed = await Follower.of(client, "boiler.setpoint")
        await slowed.subscription.modify_monitored_item(slowed.item, 700)
        for value in (1.5, 2.5):
            began = datetime.now(UTC) - timedelta(milliseconds=1)
            gateway.put("setpoint", value)
            exact, sampled, undated = [await follower.until(value) for follower in followers]
            assert (await slowed.until(value)).SourceTimestamp >= began
            assert began <= exact.SourceTimestamp <= sampled.SourceTimestamp <= datetime.now(UTC)
            assert undated.SourceTimestamp is None and undated.ServerTimestamp >= began

        with simulator.frozen():
            await followers[0].until("BadTimeout")
            await followers[0].until("BadNoCommunication")
        for follower in followers:
            await follower.until(2.5)

        config = lab.folder / "a2gw.toml"
        config.write_text(config.read_text().replace("setpoint =", "target ="))
        gateway.process.child.send_signal(signal.SIGHUP)
        await followers[0].until("BadNodeIdUnknown")
        assert (
            await node(client, "boiler.target")
            in await (await node(client, "boiler")).get_children()
        )
        await (await Follower.of(client, "boiler.target")).until(2.5)


@async_test
async def test_a_writes_status_follows_its_outcome_and_a_wrong_one_is_only_audited(lab):
    simulator = lab.simulator("--plant", "pumps")
    more = TAGS.replace('"O2"', '"O1"').replace('"CW1"', '"CW9"') + OPCUA
    gateway = lab.gateway(more).until_quality("screen", "good")
    async with client_of(gateway) as client:
        refused = [
            ("boiler.setpoint", "60", "String", "BadTypeMismatch"),
            ("boiler.setpoint", 60, "Int64", "BadTypeMismatch"),
            ("boiler.setpoint", [60.0], "Double", "BadTypeMismatch"),
            ("boiler.setpoint", None, "Null", "BadTypeMismatch"),
            ("boiler.run", 0, "Int16", "BadTypeMismatch"),
            ("boiler.setpoint", 80.5, "Double", "BadOutOfRange"),
            ("boiler.setpoint", float("nan"), "Double", "BadOutOfRange"),
            ("boiler.mode", "manual", "String", "BadOutOfRange"),
            ("boiler.morning", json.dumps({"repeat": "never"}), "String", "BadOutOfRange"),
            ("boiler.nothing", 1, "Int16", "BadNodeIdUnknown"),
            ("boiler.pump", False, "Boolean", "BadNotWritable"),
            ("boiler.setpoint.EURange", 1.0, "Double", "BadNotWritable"),
        ]
        for name, value, kind, status in refused:
            assert await write(client, name, value, kind) == status, name
        assert (
            await write(client, "boiler.mode", "auto", "String", IndexRange="0:3")
            == "BadWriteNotSupported"
        )
        assert (
            await write(client, "boiler.enable", True, "Boolean", ua.AttributeIds.Historizing)
            == "BadNotWritable"
        )
        events = gateway.curl("/api/v1/events")["events"]
        outcomes = [event["outcome"] for event in events if event.get("service") == "opcua"]
        assert outcomes == ["invalid"] * 10 + ["forbidden"] * 2 + ["invalid", "forbidden"]
        assert " = " not in simulator.log.read_text()

        assert await write(client, "boiler.setpoint", -2.5, "Double") == "Good"
        assert await write(client, "boiler.mode", "auto", "String") == "Good"
        assert [gateway.sample(tag)["raw"] for tag in ("setpoint", "mode")] == [-25, 1]
        assert "CW5 = -25" in simulator.log.read_text()
        counts = [await write(client, "boiler.count", value, "Int16") for value in (1, 2, 3)]
        assert counts == ["Good", "Good", "BadResourceUnavailable"]
        # The program drives this output, to one state or the other.
        assert await write(client, "boiler.enable", True, "Boolean") == "Good"
        driven = {await write(client, "boiler.burner", on, "Boolean") for on in (True, False)}
        assert "GoodLocalOverride" in driven
        simulator.stop()
        gateway.until_quality("enable", "offline")
        assert await write(client, "boiler.enable", False, "Boolean") == "BadNoCommunication"


@async_test
async def test_history_is_read_in_either_direction_in_pages_and_with_bounds(lab):
    lab.simulator()
    for values in [(1, 2), (3, 4)]:
        gateway = lab.gateway(f"{OPCUA}[history]").until_quality("setpoint", "good")
        for value in values:
            gateway.put("setpoint", value)
        if value == 2:
            gateway.process.stop()

    def recorded():
        samples = gateway.curl("/api/v1/devices/boiler/tags/setpoint/history").get("samples")
        return samples and samples[-1]["value"] == 4 and samples

    samples = eventually(recorded)
    everything = [55, 1, 2, "BadNoCommunication", "BadDataLost", 2, 3, 4]
    at = [datetime.fromisoformat(sample["time"]) for sample in samples]
    tick, hour = timedelta(milliseconds=1), timedelta(hours=1)
    async with client_of(gateway) as client:
        assert await has_history(client) is True
        tag = await node(client, "boiler.setpoint")
        whole = await tag.read_raw_history(at[0] - hour, at[7] + hour, return_bounds=False)
        assert [(value_or_status(v), v.SourceTimestamp) for v in whole] == list(
            zip(everything, at, strict=True)
        )
        # The cases of the table of bounding values in part 11.
        for start, end, limit, bounds, expected in [
            (at[0], at[2], 0, False, [55, 1]),
            (at[0], at[2], 0, True, [55, 1, 2]),
            (at[0] + tick, at[2] - tick, 0, False, [1]),
            (at[0] + tick, at[2] - tick, 0, True, [55, 1, 2]),
            (at[2], at[0], 0, False, [2, 1]),
            (at[2] - tick, at[0] + tick, 0, True, [2, 1, 55]),
            (at[0] - tick, at[1], 0, True, ["BadBoundNotFound", 55, 1]),
            (at[7], at[7] + hour, 0, True, [4, "BadBoundNotFound"]),
            (at[1], at[1], 0, False, [1]),
            (at[1], at[1], 0, True, [1, 2]),
            (at[0] + tick, at[0] + tick * 2, 0, False, []),
            (at[1], None, 2, False, [1, 2]),
            (at[1] + tick / 1000, None, 1, False, [2]),
            (None, at[7], 2, False, [4, 3]),
            (None, None, 0, True, everything[::-1]),
        ]:
            found = await tag.read_raw_history(start, end, limit, bounds)
            assert [value_or_status(value) for value in found] == expected, (start, end, bounds)

        details = ua.ReadRawModifiedDetails(False, at[0], at[7] + hour, 3, False)
        pages = [await tag.history_read(details)]
        while pages[-1].ContinuationPoint:
            pages.append(await tag.history_read(details, pages[-1].ContinuationPoint))
        pages = [
            [value_or_status(value) for value in page.HistoryData.DataValues] for page in pages
        ]
        assert pages == [everything[:3], everything[3:6], everything[6:]]


@async_test
async def test_an_item_whose_mode_queue_or_range_changes_gets_the_present_value(lab):
    lab.simulator()
    gateway = lab.gateway(OPCUA).until_quality("setpoint", "good")
    async with client_of(gateway) as client:
        follower = await Follower.of(client, "boiler.setpoint")
        await follower.until(55)
        subscription, modes = follower.subscription, ua.MonitoringMode
        for mode, value in [(modes.Sampling, 1), (modes.Disabled, 2), (modes.Disabled, 2)]:
            await subscription.set_monitoring_mode(mode)
            gateway.put("setpoint", value)
            # Another subscription shows that a round of publishing has passed.
            await (await Follower.of(client, "boiler.setpoint")).until(value)
            await subscription.set_monitoring_mode(modes.Reporting)
            await follower.until(value)

        await subscription.set_publishing_mode(False)
        for value in (3, 4, 5):
            gateway.put("setpoint", value)
        await subscription.modify_monitored_item(follower.item, 0, new_queuesize=1)
        await subscription.set_publishing_mode(True)
        await follower.until(5)

        limits = await Follower.of(client, "boiler.setpoint.EURange")
        config = lab.folder / "a2gw.toml"
        config.write_text(config.read_text().replace("max = 80", "max = 50"))
        gateway.process.child.send_signal(signal.SIGHUP)
        await limits.until(ua.Range(-20, 50))


@async_test
async def test_what_ended_subscriptions_leave_is_freed(lab):
    gateway = lab.gateway(OPCUA)
    # Twice as many items as there is room for at once.
    for _ in range(10):
        async with client_of(gateway) as client:
            quiet = await client.create_subscription(60_000, object(), publishing=False)
            items = await quiet.subscribe_data_change([await node(client, "boiler.pump")] * 10_000)
            assert all(isinstance(item, int) for item in items)
    gateway.process.find("(starting anew)")
    async with client_of(gateway) as client:
        await (await Follower.of(client, "boiler.pump")).until("BadNoCommunication")


@async_test
async def test_a_range_is_claimed_only_where_it_is_known(lab):
    lab.simulator()
    gateway = lab.gateway(TAGS + OPCUA).until_quality("count", "good")
    async with client_of(gateway) as client:
        flow, count = await node(client, "boiler.flow"), await node(client, "boiler.count")
        # The manual has 0 to 500 for 0 to 10 V, and the tag halves that and takes 50 off.
        assert await (await flow.get_child("0:EURange")).read_value() == ua.Range(-50, 200)
        assert await flow.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
        assert await count.read_type_definition() == ua.NodeId(ua.ObjectIds.BaseAnalogType)
        assert await count.get_properties() == []
        subscription = await client.create_subscription(1000, Follower())
        await subscription.deadband_monitor(flow, 1, ua.DeadbandType.Percent)
        with pytest.raises(ua.uaerrors.BadDeadbandFilterInvalid):
            await subscription.deadband_monitor(count, 1, ua.DeadbandType.Percent)


@async_test
async def test_a_sampling_interval_is_granted_and_kept(lab):
    lab.simulator()
    gateway = lab.gateway(OPCUA).until_quality("setpoint", "good")
    async with client_of(gateway) as client:
        subscription = await client.create_subscription(100, Follower())
        target = ua.ReadValueId((await node(client, "boiler.pump")).nodeid, ua.AttributeIds.Value)
        items = [
            ua.MonitoredItemCreateRequest(
                target, ua.MonitoringMode.Disabled, ua.MonitoringParameters(1, interval)
            )
            for interval in (0, 250, 5000)
        ]
        both = ua.TimestampsToReturn.Both
        request = ua.CreateMonitoredItemsParameters(subscription.subscription_id, both, items)
        results = await client.uaclient.create_monitored_items(request)
        assert [result.RevisedSamplingInterval for result in results] == [0, 250, 5000]

        follower = await Follower.of(client, "boiler.setpoint", sampling_interval=1000)
        for value in range(1, 9):
            await write(client, "boiler.setpoint", float(value), "Double")
        await follower.until(8)
        times = [data.SourceTimestamp for data in follower.seen]
        assert all(b - a >= timedelta(seconds=1) for a, b in pairwise(times))


@async_test
async def test_a_queue_of_one_ends_on_the_newest_value_and_never_overflows(lab):
    lab.simulator()
    gateway = lab.gateway(OPCUA).until_quality("setpoint", "good")
    async with client_of(gateway) as client:
        one, two = [
            await Follower.of(client, "boiler.setpoint", queuesize=size, sampling_interval=0)
            for size in (1, 2)
        ]
        for follower in (one, two):
            await follower.until(55)
            await follower.subscription.set_publishing_mode(False)
        for value in range(1, 9):
            await write(client, "boiler.setpoint", float(value), "Double")
        for follower in (one, two):
            await follower.subscription.set_publishing_mode(True)
            await follower.until(8)
        overflow = 0x80
        assert not any(data.StatusCode.value for data in one.seen)
        assert any(data.StatusCode.value & overflow for data in two.seen)


@async_test
async def test_a_write_is_not_sent_after_its_timeout_hint(lab):
    simulator = lab.simulator()
    gateway = lab.gateway(CANARY + OPCUA, port_keys=LONG_TIMEOUTS).until_quality("setpoint", "good")
    async with client_of(gateway) as client:
        target = (await node(client, "boiler.setpoint")).nodeid
        value = ua.WriteValue(target, ua.AttributeIds.Value, Value=ua.DataValue(ua.Variant(1.0)))
        request = ua.WriteRequest(Parameters=ua.WriteParameters([value]))
        with stalled(simulator, lambda: gateway.sample("canary")):
            # asyncua sends its timeout as the hint. This call skips asyncua's own timer.
            answer = client.uaclient.protocol._send_request(request, timeout=0.2)
            fault = await asyncio.wait_for(answer, TIMEOUT)
            with pytest.raises(ua.uaerrors.BadTimeout):
                client.uaclient.protocol.check_answer(fault, "")
        assert await write(client, "boiler.enable", True, "Boolean") == "Good"
    assert "CW5" not in simulator.log.read_text()
