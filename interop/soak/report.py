"""The results of all the sites of a run."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from . import judge_changes, judge_writes, limits
from .evidence import Command, Disobedience, Evidence, Fault, Lag

CHECKS: dict[str, Callable[[Evidence], list[str]]] = {
    "late": judge_writes.late,
    "doubled": judge_writes.doubled,
    "unauthorised": judge_writes.unauthorised,
    "off the record": judge_writes.off_the_record,
    "answered falsely": judge_writes.misanswered,
    "event id repeated": judge_writes.repeated_ids,
    "lost in silence": judge_changes.lost_in_silence,
    "pause with no gap": judge_changes.unmarked_pauses,
    "value invented": judge_changes.invented,
    "signal or start failed": lambda evidence: [each.what for each in evidence.of(Disobedience)],
}
MAX_EXAMPLES = 3


@dataclass
class Report:
    sites: list[Evidence]

    def __post_init__(self) -> None:
        self.faults = Counter(fault.kind for site in self.sites for fault in site.of(Fault))
        self._sent = [pair for site in self.sites for pair in judge_writes.commanded(site)]
        self._accounts = [judge_changes.account(site) for site in self.sites]
        self.violations = {name: self._find(check) for name, check in CHECKS.items()}
        self.violations["too little traffic"] = self._idle_parts()

    def has_passed(self) -> bool:
        return not any(self.violations.values())

    def summary(self) -> str:
        kinds = ", ".join(f"{kind} {count}" for kind, count in sorted(self.faults.items()))
        lags = [lag.ended - lag.began for site in self.sites for lag in site.of(Lag)]
        counts = [[name, len(found)] for name, found in self.violations.items()]
        frozen = self._find(judge_writes.frozen_in_sending)
        counts.append(["(frozen after the last check)", len(frozen)])
        parts = [
            f"{self.faults.total()} faults at {len(self.sites)} site(s): {kinds}",
            f"The soak's own longest lag: {max(lags, default=0):.2f} s",
            table(["Service", "Commands", "On the line", "Oldest, s"], self._service_rows()),
            table(
                ["Destination", "Delivered", "In a gap", "Counted lost", "Missing"],
                [[name, *self._totals(name)] for name in limits.DESTINATIONS],
            ),
            table(["Violation", "Count"], counts),
            "\n".join(self.findings(MAX_EXAMPLES) + [f"frozen: {each}" for each in frozen]),
        ]
        return "\n\n".join(filter(None, parts))

    def findings(self, limit: int | None = None) -> list[str]:
        return [
            f"{name}: {one}" for name, found in self.violations.items() for one in found[:limit]
        ]

    def _find(self, check: Callable[[Evidence], list[str]]) -> list[str]:
        return [f"site {n}: {found}" for n, site in enumerate(self.sites) for found in check(site)]

    def _ages(self, service: str) -> list[float]:
        return [write.time - each.time for each, write in self._sent if each.service == service]

    def _service_rows(self) -> list[list[object]]:
        issued = Counter(command.service for site in self.sites for command in site.of(Command))
        return [
            [name, issued[name], len(ages := self._ages(name)), f"{max(ages, default=0):.2f}"]
            for name in limits.SERVICES
        ]

    def _totals(self, destination: str) -> list[int]:
        accounts = (each[destination] for each in self._accounts)
        rows = [(a.delivered, a.in_gap, a.counted_lost, len(a.missing)) for a in accounts]
        return [sum(column) for column in zip(*rows, strict=True)]

    def _idle_parts(self) -> list[str]:
        """A gateway that refuses every write and records nothing would pass every other check."""
        minimum = max(1, self.faults.total())
        idle = [
            f"{name} has put fewer than {minimum} writes on the line"
            for name in limits.SERVICES
            if len(self._ages(name)) < minimum
        ]
        for name in limits.DESTINATIONS:
            delivered, *others = self._totals(name)
            if delivered <= sum(others):
                idle.append(f"{name} has got no more than half of the changes")
        return idle


def table(header: list[str], rows: list[list[object]]) -> str:
    """Formats a Markdown table."""
    cells = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.ljust, row, widths)) for row in cells)
    return "\n".join(f"| {line} |" for line in lines)
