"""What is observed at one site. Times are seconds since 1970, as the gateway's own are."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TypeVar


@dataclass(frozen=True)
class Fact:
    """One observation. The names of the subclasses and their fields are those in evidence.jsonl."""


@dataclass(frozen=True)
class Command(Fact):
    """A write that a client has issued. Its value is unique at its site."""

    time: float
    writer: str
    service: str
    value: int


@dataclass(frozen=True)
class Answer(Fact):
    """The client was told that its command was carried out, or that nothing was sent."""

    value: int
    sent: bool


@dataclass(frozen=True)
class Write(Fact):
    """A value written on the line. The kernel dates it, and the `previous` request of any kind."""

    time: float
    tag: str
    value: int
    previous: float = field(default=0, repr=False)


@dataclass(frozen=True)
class Change(Fact):
    """The gateway first read this value between these times."""

    began: float
    ended: float
    tag: str
    value: int


@dataclass(frozen=True)
class Denial(Fact):
    """A writer had no right to write: from the reload's log line until just before its undoing."""

    began: float
    ended: float
    writer: str


@dataclass(frozen=True)
class Event(Fact):
    """An event, as one process of the gateway reported it. `process` is -1 for a webhook post."""

    process: int
    id: int
    subject: str
    value: int | None = None
    outcome: str | None = None


@dataclass(frozen=True)
class Delivery(Fact):
    """A value has reached a destination."""

    destination: str
    tag: str
    value: int


@dataclass(frozen=True)
class Gap(Fact):
    """From a gap mark in a tag's history to its next sample."""

    began: float
    ended: float
    tag: str


@dataclass(frozen=True)
class Loss(Fact):
    """A component's `lost` was seen to have grown by this count."""

    time: float
    component: str
    count: int


@dataclass(frozen=True)
class Process(Fact):
    """One run of the gateway. Runs are numbered from 0."""

    began: float
    ended: float
    number: int
    killed: bool


@dataclass(frozen=True)
class Fault(Fact):
    began: float
    ended: float
    kind: str


@dataclass(frozen=True)
class Freeze(Fact):
    """From just before SIGSTOP to just before SIGCONT."""

    began: float
    ended: float


@dataclass(frozen=True)
class Lag(Fact):
    """The host did not schedule the soak itself during this time."""

    began: float
    ended: float


@dataclass(frozen=True)
class Disobedience(Fact):
    """The gateway ignored a signal, failed to start, or ended by itself."""

    time: float
    what: str


F = TypeVar("F", bound=Fact)


class Evidence:
    """The facts observed at one site. Any thread may add to them."""

    def __init__(self, *facts: Fact) -> None:
        self._facts = list(facts)

    def add(self, *facts: Fact) -> None:
        self._facts.extend(facts)

    def of(self, kind: type[F]) -> list[F]:
        return [fact for fact in self._facts if isinstance(fact, kind)]

    def save(self, path: Path) -> None:
        lines = (json.dumps({type(fact).__name__: asdict(fact)}) for fact in self._facts)
        path.write_text("".join(f"{line}\n" for line in lines))

    @classmethod
    def load(cls, path: Path) -> "Evidence":
        kinds = {kind.__name__: kind for kind in Fact.__subclasses__()}
        lines = map(json.loads, path.read_text().splitlines())
        return cls(*(kinds[name](**fields) for line in lines for name, fields in line.items()))
