"""One method for each kind of fault. Each returns once the fault has been removed."""

import random
import time
from dataclasses import replace
from threading import Thread

from .evidence import Denial
from .proxy import Proxy
from .settings import TOKEN_HOLDERS, Settings
from .site import Site

# The shortest and longest duration, in seconds. LONG is well over a command's age limit plus slack.
LONG = (6.0, 8.0)
BRIEF = (2.0, 4.0)


class Faults:
    def __init__(self, site: Site, seed: str, other: Thread | None = None) -> None:
        """`other` is the thread of the round's other fault, which is already in progress."""
        self._site = site
        self._other = other
        self._rng = random.Random(seed)

    def kill(self) -> None:
        self._site.restart(kill=True)

    def kill_in_write(self) -> None:
        """Kills the gateway after the controller has applied a write, and before the ACK."""
        self._site.tap.swallow_next_ack().wait(10)
        self._site.restart(kill=True)

    def terminate(self) -> None:
        self._site.restart(kill=False)

    def short_pause(self) -> None:
        self._site.gateway.pause(self._rng.uniform(0.3, 3.0))

    def long_pause(self) -> None:
        self._site.gateway.pause(self._rng.uniform(*LONG))

    def remove_services(self) -> None:
        writers = self._all_or_all_but_one("mqtt", "sparkplug", "opcua")
        removed = writers + self._all_or_all_but_one("influx", "webhook")
        self._deny(writers, replace(self._site.settings, removed=removed))

    def read_only(self) -> None:
        writers = self._all_or_all_but_one("mqtt", "sparkplug", "modbus")
        self._deny(writers, replace(self._site.settings, read_only=writers))

    def revoke(self) -> None:
        writers = self._all_or_all_but_one(*TOKEN_HOLDERS)
        self._deny(writers, replace(self._site.settings, revoked=writers))

    def demote(self) -> None:
        writers = self._all_or_all_but_one(*TOKEN_HOLDERS)
        self._deny(writers, replace(self._site.settings, demoted=writers))

    def edit_label(self) -> None:
        """Makes the gateway reopen the port."""
        settings = self._site.settings
        self._site.reload(replace(settings, label=settings.label + 1))

    def edit_history(self) -> None:
        """Makes the gateway reopen the history, and reconnect every service that it feeds."""
        settings = self._site.settings
        self._site.reload(replace(settings, history_days=settings.history_days + 1))

    def bad_file(self) -> None:
        site = self._site
        site.config.write_text(site.settings.text() + self._rng.choice(["[mqtt", "rol = 1"]))
        if not (answer := site.gateway.reload()[1]).startswith("not reloaded"):
            site.gateway.report_violation(f"answers a bad file with: {answer}")
        site.config.write_text(site.settings.text())

    def stall_broker(self) -> None:
        self._stall(self._site.links["broker"])

    def cut_broker(self) -> None:
        self._cut(self._site.links["broker"])

    def stall_influx(self) -> None:
        self._stall(self._site.links["influx"])

    def cut_influx(self) -> None:
        self._cut(self._site.links["influx"])

    def stall_webhook(self) -> None:
        self._stall(self._site.links["webhook"])

    def cut_webhook(self) -> None:
        self._cut(self._site.links["webhook"])

    def picky_webhook(self) -> None:
        """The webhook rejects alarms. Only this fault forces a running gateway to count a loss."""
        self._site.picky_webhook.set()
        self._wait(LONG)
        self._site.picky_webhook.clear()

    def slow_line(self) -> None:
        """Commands queue up, so that their deadlines and rights end while they wait."""
        self._site.tap.reply_delay = self._rng.uniform(0.2, 0.7)
        self._wait(LONG)
        self._site.tap.reply_delay = 0

    def cut_line(self) -> None:
        self._site.tap.is_cut = True
        self._wait(BRIEF)
        self._site.tap.is_cut = False

    def full_disk(self) -> None:
        """Space that the gateway frees is filled again, as by a runaway log file."""
        until = time.monotonic() + self._rng.uniform(*LONG)
        while time.monotonic() < until:
            self._site.disk.fill()
            time.sleep(0.2)
        self._site.disk.free()

    def _stall(self, link: Proxy) -> None:
        link.stall()
        self._wait(LONG)
        link.restore()

    def _cut(self, link: Proxy) -> None:
        """Stalls the link first, so that the cut loses data in flight."""
        link.stall()
        self._wait(BRIEF)
        link.cut()
        time.sleep(1)
        link.restore()

    def _deny(self, writers: tuple[str, ...], settings: Settings) -> None:
        site, before = self._site, self._site.settings
        began = site.reload(settings)
        # Outlast the round's other fault, so that the commands it has delayed arrive while denied.
        if self._other:
            self._other.join()
        self._wait((1.5, 2.5))
        for writer in writers:
            site.evidence.add(Denial(began, time.time(), writer))
        site.reload(before)

    def _all_or_all_but_one(self, *names: str) -> tuple[str, ...]:
        return tuple(self._rng.sample(names, len(names) - self._rng.randrange(2)))

    def _wait(self, bounds: tuple[float, float]) -> None:
        time.sleep(self._rng.uniform(*bounds))
