"""Each kind of fault. It returns once its cause has been taken away."""

import random
import time
from dataclasses import replace
from threading import Thread

from .evidence import Denial
from .proxy import Proxy
from .settings import TOKEN_HOLDERS, Settings
from .site import Site

# Well over any command's limit with its slack.
LONG = (6.0, 8.0)
BRIEF = (2.0, 4.0)


class Faults:
    def __init__(self, site: Site, seed: str, other: Thread | None = None) -> None:
        """`other` is the fault that is under way already."""
        self._site = site
        self._other = other
        self._dice = random.Random(seed)

    def kill(self) -> None:
        self._site.restart(kill=True)

    def kill_in_write(self) -> None:
        """The controller has taken a write, and the gateway has not heard so."""
        self._site.tap.swallow_next_ack().wait(10)
        self._site.restart(kill=True)

    def terminate(self) -> None:
        self._site.restart(kill=False)

    def short_pause(self) -> None:
        self._site.gateway.pause(self._dice.uniform(0.3, 3.0))

    def long_pause(self) -> None:
        self._site.gateway.pause(self._dice.uniform(*LONG))

    def remove_services(self) -> None:
        writers = self._most_of("mqtt", "sparkplug", "opcua")
        removed = writers + self._most_of("influx", "webhook")
        self._deny(writers, replace(self._site.settings, removed=removed))

    def read_only(self) -> None:
        writers = self._most_of("mqtt", "sparkplug", "modbus")
        self._deny(writers, replace(self._site.settings, read_only=writers))

    def revoke(self) -> None:
        writers = self._most_of(*TOKEN_HOLDERS)
        self._deny(writers, replace(self._site.settings, revoked=writers))

    def demote(self) -> None:
        writers = self._most_of(*TOKEN_HOLDERS)
        self._deny(writers, replace(self._site.settings, demoted=writers))

    def edit_label(self) -> None:
        """The port is opened anew."""
        settings = self._site.settings
        self._site.reload(replace(settings, label=settings.label + 1))

    def edit_history(self) -> None:
        """The store is opened anew, and all that it feeds reconnect."""
        settings = self._site.settings
        self._site.reload(replace(settings, history_days=settings.history_days + 1))

    def bad_file(self) -> None:
        site = self._site
        site.config.write_text(site.settings.text() + self._dice.choice(["[mqtt", "rol = 1"]))
        if not (answer := site.gateway.reload()[1]).startswith("not reloaded"):
            site.gateway.blame(f"answers a bad file with: {answer}")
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
        """The one fault that forces a loss on a running gateway, which has to count it."""
        self._site.picky_webhook.set()
        self._wait(LONG)
        self._site.picky_webhook.clear()

    def slow_line(self) -> None:
        """Commands queue up, so that their deadlines and rights end while they wait."""
        self._site.tap.reply_delay = self._dice.uniform(0.2, 0.7)
        self._wait(LONG)
        self._site.tap.reply_delay = 0

    def cut_line(self) -> None:
        self._site.tap.is_cut = True
        self._wait(BRIEF)
        self._site.tap.is_cut = False

    def full_disk(self) -> None:
        """Whatever the gateway frees is taken too, as by a log that runs wild."""
        until = time.monotonic() + self._dice.uniform(*LONG)
        while time.monotonic() < until:
            self._site.disk.fill()
            time.sleep(0.2)
        self._site.disk.free()

    def _stall(self, link: Proxy) -> None:
        link.stall()
        self._wait(LONG)
        link.mend()

    def _cut(self, link: Proxy) -> None:
        """It stalls first, so that data which the gateway has sent is lost on the way."""
        link.stall()
        self._wait(BRIEF)
        link.cut()
        time.sleep(1)
        link.mend()

    def _deny(self, writers: tuple[str, ...], settings: Settings) -> None:
        site, before = self._site, self._site.settings
        began = site.reload(settings)
        # The denial outlasts the other fault of its round, so it meets what that has held back.
        if self._other:
            self._other.join()
        self._wait((1.5, 2.5))
        for writer in writers:
            site.evidence.add(Denial(began, time.time(), writer))
        site.reload(before)

    def _most_of(self, *names: str) -> tuple[str, ...]:
        return tuple(self._dice.sample(names, len(names) - self._dice.randrange(2)))

    def _wait(self, bounds: tuple[float, float]) -> None:
        time.sleep(self._dice.uniform(*bounds))
