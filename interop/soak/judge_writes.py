"""Checks each write on the line against its command, its writer's right and the event log."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from . import limits
from .evidence import Answer, Command, Denial, Event, Evidence, Freeze, Lag, Process, Write
from .plant import VIEWERS

# The outcomes that say that a frame was sent.
SENT = ("confirmed", "overridden", "accepted", "rejected", "unknown")
# A new process may add this many writes before the soak has read its events.
NEWER_WRITES = 100


def commanded(evidence: Evidence) -> list[tuple[Command, Write]]:
    """Pairs each write on the line with the command that caused it, if there is one."""
    commands = {(command.writer, command.value): command for command in evidence.of(Command)}
    writes = evidence.of(Write)
    return [(commands[w.tag, w.value], w) for w in writes if (w.tag, w.value) in commands]


def lag_between(lags: list[Lag], began: float, ended: float) -> float:
    return sum(max(0.0, min(ended, lag.ended) - max(began, lag.began)) for lag in lags)


def overdue(evidence: Evidence) -> Iterator[tuple[Command, Write]]:
    lags = evidence.of(Lag)
    for command, write in commanded(evidence):
        excess = write.time - command.time - limits.max_command_age(command.service) - limits.SLACK
        if excess > 0 and excess > lag_between(lags, command.time, write.time):
            yield command, write


def was_frozen_after_last_check(evidence: Evidence, command: Command, write: Write) -> bool:
    """Whether the command was within its age limit at SIGSTOP, and was sent first after SIGCONT."""
    return any(
        0 <= freeze.began - command.time <= limits.max_command_age(command.service)
        and write.previous < freeze.ended <= write.time <= freeze.ended + limits.SLACK
        for freeze in evidence.of(Freeze)
    )


def describe(command: Command, write: Write) -> str:
    return f"{command.writer} issued {command.value} at {command.time:.3f}, sent {write.time:.3f}"


def late(evidence: Evidence) -> list[str]:
    pairs = overdue(evidence)
    return [describe(*pair) for pair in pairs if not was_frozen_after_last_check(evidence, *pair)]


def frozen_in_sending(evidence: Evidence) -> list[str]:
    pairs = overdue(evidence)
    return [describe(*pair) for pair in pairs if was_frozen_after_last_check(evidence, *pair)]


def doubled(evidence: Evidence) -> list[str]:
    counts = Counter(write.value for write in evidence.of(Write))
    return [f"{value} was sent {count} times" for value, count in counts.items() if count > 1]


def unauthorised(evidence: Evidence) -> list[str]:
    pairs, denials = commanded(evidence), evidence.of(Denial)

    def is_denied(command: Command, write: Write) -> bool:
        return command.writer in VIEWERS or any(
            denial.writer == command.writer
            and write.time < denial.ended
            and (command.time > denial.began or write.time > denial.began + limits.RIGHT_SLACK)
            for denial in denials
        )

    strays = set(evidence.of(Write)) - {write for _, write in pairs}
    found = [f"no client issued {write}" for write in strays]
    return found + [describe(*pair) for pair in pairs if is_denied(*pair)]


def misanswered(evidence: Evidence) -> list[str]:
    sent = {write.value for write in evidence.of(Write)}
    return [
        f"the line contradicts {answer}"
        for answer in evidence.of(Answer)
        if answer.sent != (answer.value in sent)
    ]


def off_the_record(evidence: Evidence) -> list[str]:
    """The next process must list a write's event, unless later writes may have evicted it."""
    shown_by: dict[int | None, set[int]] = defaultdict(set)
    for event in evidence.of(Event):
        if event.outcome in SENT:
            shown_by[event.value].add(event.process)
    found = []
    for process in evidence.of(Process):
        writes = [w for w in evidence.of(Write) if process.began <= w.time <= process.ended]
        for later_writes, write in enumerate(reversed(writes)):
            is_kept = later_writes < limits.WRITES_ON_RECORD - NEWER_WRITES
            required_process = process.number + 1 if is_kept else process.number
            if max(shown_by[write.value], default=-1) < required_process:
                found.append(f"{write} of process {process.number}")
    return found


def repeated_ids(evidence: Evidence) -> list[str]:
    subjects = defaultdict(set)
    for event in evidence.of(Event):
        subjects[event.id].add(event.subject)
    return [f"event {id} is {sorted(each)}" for id, each in subjects.items() if len(each) > 1]
