"""Accounts for each change that the gateway has read, at each destination."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

from . import limits
from .evidence import Change, Delivery, Evidence, Fault, Freeze, Gap, Lag, Loss, Process, Write
from .judge_writes import lag_between
from .plant import ALARM_TAG

Span = tuple[float, float]

# The history must count a loss within this time, so that a later outage cannot excuse an old gap.
COUNTED_WITHIN = 15.0


@dataclass
class Account:
    """What became of the changes that one destination should have received."""

    delivered: int
    in_gap: int
    counted_lost: int
    missing: list[Change]


def account(evidence: Evidence) -> dict[str, Account]:
    changes, deliveries = evidence.of(Change), set(evidence.of(Delivery))

    def lacks(destination: str, change: Change) -> bool:
        return Delivery(destination, change.tag, change.value) not in deliveries

    excused = excused_gaps(evidence, [change for change in changes if lacks("history", change)])
    accounts = {}
    for name in limits.DESTINATIONS:
        expected = alarms(evidence) if name == "webhook" else changes
        absent = [change for change in expected if lacks(name, change)]
        lost = [change for change in absent if name == "webhook" or change not in excused]
        missing = lost if name == "history" else uncounted(evidence, name, lost, within=math.inf)
        accounts[name] = Account(
            delivered=len(expected) - len(absent),
            in_gap=len(absent) - len(lost),
            counted_lost=len(lost) - len(missing),
            missing=missing,
        )
    return accounts


def excused_gaps(evidence: Evidence, unrecorded: list[Change]) -> set[Change]:
    """The changes in a marked gap, which a fault explains or the history has counted as lost."""
    gaps, outages = evidence.of(Gap), recording_outages(evidence)
    marked = [
        change
        for change in unrecorded
        if overlaps(change, [(gap.began, gap.ended) for gap in gaps if gap.tag == change.tag])
    ]
    unexplained = [change for change in marked if not overlaps(change, outages)]
    return set(marked) - set(uncounted(evidence, "history", unexplained, within=COUNTED_WITHIN))


def uncounted(evidence: Evidence, name: str, lost: list[Change], within: float) -> list[Change]:
    """The changes that a component's `lost` does not cover. A count covers one earlier change."""
    losses = [loss for loss in evidence.of(Loss) if loss.component == name]
    units = deque(sorted(loss.time for loss in losses for _ in range(loss.count)))
    uncovered = []
    for change in lost:
        while units and units[0] < change.began:
            units.popleft()
        if units and units[0] <= change.ended + within:
            units.popleft()
        else:
            uncovered.append(change)
    return uncovered


def recording_outages(evidence: Evidence) -> list[Span]:
    """The spans in which the history is allowed a gap."""
    lags, spans = evidence.of(Lag), []
    for process in evidence.of(Process):
        if process.killed:
            began = process.ended - limits.MAX_LOST_BY_KILL - limits.SLACK
            spans.append((began - lag_between(lags, began, process.ended), process.ended))
    for fault in evidence.of(Fault):
        if fault.kind == "full_disk":
            began = fault.began - limits.MAX_LOST_BY_KILL - limits.SLACK
            spans.append((began, fault.ended + limits.HISTORY_RETRY + 2 * limits.SLACK))
        elif fault.kind == "edit_history":
            spans.append((fault.began, fault.ended + limits.SLACK))
    return spans + [(freeze.began, freeze.ended) for freeze in evidence.of(Freeze)]


def alarms(evidence: Evidence) -> list[Change]:
    """The changes that raise the alarm, except where a process ended too near them to tell."""
    changes = [change for change in evidence.of(Change) if change.tag == ALARM_TAG]
    ends = [process.ended for process in evidence.of(Process)]
    return [
        change
        for before, change in pairwise(changes)
        if before.value > 0 > change.value
        and not any(before.began <= end <= change.ended + limits.SLACK for end in ends)
    ]


def overlaps(change: Change, spans: list[Span]) -> bool:
    # The gateway's times are cut to milliseconds.
    return any(began <= change.ended and change.began <= ended + 0.001 for began, ended in spans)


def lost_in_silence(evidence: Evidence) -> list[str]:
    accounts = account(evidence).items()
    return [f"{name} lacks {change}" for name, each in accounts for change in each.missing]


def unmarked_pauses(evidence: Evidence) -> list[str]:
    """The history may not claim that a value held while the gateway was paused."""
    gaps = evidence.of(Gap)
    return [
        str(freeze)
        for freeze in evidence.of(Freeze)
        if freeze.ended - freeze.began > limits.MAX_UNNOTICED_PAUSE + limits.SLACK
        and not any(gap.began < (freeze.began + freeze.ended) / 2 < gap.ended for gap in gaps)
    ]


def invented(evidence: Evidence) -> list[str]:
    """Values at a destination that their tag never had. Each tag begins at 0."""
    written = {(write.tag, write.value) for write in evidence.of(Write)}
    deliveries = set(evidence.of(Delivery))
    return [str(d) for d in deliveries if d.value != 0 and (d.tag, d.value) not in written]
