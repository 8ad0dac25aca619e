"""The soak's checks find each made-up violation, and pass the closest case that is allowed."""

import pytest

from soak import frames, judge_writes
from soak.evidence import (
    Answer,
    Change,
    Command,
    Delivery,
    Denial,
    Disobedience,
    Event,
    Evidence,
    Fact,
    Fault,
    Freeze,
    Gap,
    Lag,
    Loss,
    Process,
    Write,
)
from soak.plan import KINDS, SHORT_RUN, plan
from soak.report import CHECKS, Report


def sent(issued: float, arrived: float, writer: str = "http", previous: float = 0) -> list[Fact]:
    service = writer.removesuffix("_viewer")
    return [Command(issued, writer, service, 7), Write(arrived, writer, 7, previous)]


def write_event(process: int, outcome: str) -> Event:
    return Event(process, 1, "http writes 7", 7, outcome)


def read(time: float, value: int = 7, *, missing: tuple[str, ...] = ()) -> list[Fact]:
    reached = {"history", "influx", "mqtt", "sparkplug"} - set(missing)
    return [Change(time, time, "modbus", value), *(Delivery(d, "modbus", value) for d in reached)]


KILLED, STOPPED = Process(0, 100, 0, killed=True), Process(0, 100, 0, killed=False)
DENIAL = Denial(10, 20, "http")
GAP = Gap(50, 101, "modbus")
FULL_DISK = Fault(60, 66, "full_disk")
STORED = ("history", "influx")
ALARM = [*read(10, 7), *read(11, -8)]

CASES: list[tuple[str, int, list[Fact]]] = [
    ("late", 0, sent(10, 13.9)),
    ("late", 1, sent(10, 14.1)),
    ("late", 1, sent(10, 14.1, "mqtt")),
    ("late", 0, [*sent(10, 15), Lag(10, 11.5)]),
    ("late", 1, [*sent(10, 15), Lag(5, 10.5)]),
    ("late", 1, [*sent(11, 17.1), Freeze(10, 17)]),
    ("late", 1, [*sent(9.9, 17.1, previous=17.05), Freeze(10, 17)]),
    ("late", 1, [*sent(5, 17.1), Freeze(10, 17)]),
    ("doubled", 0, sent(10, 11)),
    ("doubled", 1, [*sent(10, 11), Write(12, "http", 7)]),
    ("unauthorised", 0, [*sent(9, 10.2), DENIAL]),
    ("unauthorised", 1, [*sent(9, 10.3), DENIAL]),
    ("unauthorised", 1, [*sent(10.01, 10.02), DENIAL]),
    ("unauthorised", 0, [*sent(19.9, 20.1), DENIAL]),
    ("unauthorised", 0, [*sent(15, 15.1, "mqtt"), DENIAL]),
    ("unauthorised", 1, sent(1, 1.1, "http_viewer")),
    ("unauthorised", 1, [Write(1, "http", 7)]),
    ("unauthorised", 1, [Command(1, "http", "http", 7), Write(1, "mqtt", 7)]),
    ("off the record", 0, [*sent(1, 2), KILLED, write_event(1, "unknown")]),
    ("off the record", 1, [*sent(1, 2), KILLED]),
    ("off the record", 1, [*sent(1, 2), KILLED, write_event(0, "confirmed")]),
    ("off the record", 1, [*sent(1, 2), KILLED, write_event(1, "throttled")]),
    ("off the record", 900, [*[Write(1, "http", 7)] * 950, KILLED, write_event(0, "confirmed")]),
    ("answered falsely", 0, [*sent(1, 2), Answer(7, sent=True), Answer(8, sent=False)]),
    ("answered falsely", 2, [*sent(1, 2), Answer(7, sent=False), Answer(8, sent=True)]),
    ("event id repeated", 0, [write_event(0, "confirmed"), write_event(1, "unknown")]),
    ("event id repeated", 1, [write_event(1, "confirmed"), Event(-1, 1, "an alarm")]),
    ("lost in silence", 0, read(10)),
    ("lost in silence", 2, read(10, missing=("mqtt", "sparkplug"))),
    ("lost in silence", 0, [*read(10, missing=("influx",)), Loss(11, "influx", 1)]),
    ("lost in silence", 1, [*read(10, missing=("influx",)), Loss(9, "influx", 1)]),
    ("lost in silence", 1, [*read(10, missing=("influx",)), Loss(11, "mqtt", 1)]),
    (
        "lost in silence",
        1,
        [*read(9, 6, missing=("influx",)), *read(10, missing=("influx",)), Loss(11, "influx", 1)],
    ),
    ("lost in silence", 0, [*read(95, missing=STORED), GAP, KILLED]),
    ("lost in silence", 2, [*read(93, missing=STORED), GAP, KILLED]),
    ("lost in silence", 2, [*read(95, missing=STORED), GAP, STOPPED]),
    ("lost in silence", 2, [*read(95, missing=STORED), KILLED]),
    ("lost in silence", 1, [*read(95, missing=("influx",)), GAP, KILLED]),
    ("lost in silence", 0, [*read(75, missing=STORED), GAP, FULL_DISK]),
    ("lost in silence", 2, [*read(80, missing=STORED), GAP, FULL_DISK]),
    ("lost in silence", 0, [*read(80, missing=STORED), GAP, Loss(81, "history", 1)]),
    ("lost in silence", 2, [*read(80, missing=STORED), GAP, Loss(99, "history", 1)]),
    ("lost in silence", 1, [*read(80, missing=("history",)), Loss(81, "history", 1)]),
    ("lost in silence", 1, ALARM),
    ("lost in silence", 0, [*ALARM, Delivery("webhook", "modbus", -8)]),
    ("lost in silence", 0, [*ALARM, Loss(12, "webhook", 1)]),
    ("lost in silence", 0, [*ALARM, Process(0, 11.5, 0, killed=True)]),
    ("lost in silence", 1, [*ALARM, Process(0, 12.5, 0, killed=True)]),
    ("pause with no gap", 0, [Freeze(51, 57), GAP, Freeze(10, 11)]),
    ("pause with no gap", 1, [Freeze(10, 17), GAP]),
    ("value invented", 0, [*sent(1, 2), Delivery("mqtt", "http", 7)]),
    ("value invented", 1, [*sent(1, 2), Delivery("mqtt", "modbus", 7)]),
    ("signal or start failed", 1, [Disobedience(1, "ignores SIGTERM")]),
]


@pytest.mark.parametrize(("check", "count", "facts"), CASES)
def test_a_check_counts_the_violations(check, count, facts, tmp_path):
    Evidence(*facts).save(tmp_path / "evidence.jsonl")
    assert len(CHECKS[check](Evidence.load(tmp_path / "evidence.jsonl"))) == count


def test_every_check_is_seen_to_fail():
    assert {check for check, count, _ in CASES if count} == set(CHECKS)


def test_a_write_that_was_frozen_after_its_last_check_is_counted_apart():
    evidence = Evidence(*sent(9.9, 17.1, previous=9.8), Freeze(10, 17))
    assert not judge_writes.late(evidence)
    assert len(judge_writes.frozen_in_sending(evidence)) == 1
    assert "frozen: site 0" in Report([evidence]).summary()


def test_a_gateway_that_does_nothing_fails():
    report = Report([Evidence()])
    assert not report.has_passed()
    assert len(report.findings()) == 6 + 5


def test_a_plan_follows_its_seed_and_a_short_one_has_every_kind():
    assert plan("1", 100) == plan("1", 100) != plan("2", 100)
    assert sum(map(len, plan("1", 167))) == 167
    for seed in range(50):
        assert {kind for kinds in plan(str(seed), SHORT_RUN) for kind in kinds} == set(KINDS)


def test_the_tap_reads_the_manuals_frames():
    write = bytes.fromhex("02 09 41 00 01 01 69 03 00 11 11 03 D1 00")
    request = bytes.fromhex("02 0A 41 00 00 02 69 05 00 69 06 00 03 20 01")
    reply = bytes.fromhex("02 08 41 00 00 02 32 00 0F 00 03 84 00")
    assert frames.size(write[:3]) == len(write)
    assert (frames.written(write), frames.written(request)) == ([(3, 4369)], [])
    assert frames.read(request, reply) == [(5, 50), (6, 15)]
    with pytest.raises(ValueError, match="no client"):
        frames.written(bytes.fromhex("02 04 41 00 10 00 03 51 00"))
    with pytest.raises(ValueError, match="wrong sum"):
        frames.written(write[:-2] + b"\0\0")
