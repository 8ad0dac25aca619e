"""Keeps every client writing, and reconnects it after each fault."""

import itertools
import random
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial

from .clients import CONNECTION_ERRORS, Send
from .evidence import Answer, Command, Evidence
from .plant import VIEWERS, WRITERS
from .threads import spawn

INTERVAL = 0.5
VIEWER_INTERVAL = 2.0
MAX_WORD = 32767

Connect = Callable[[str], AbstractContextManager[Send]]


class Writers:
    def __init__(self, connect: Connect, seed: str, evidence: Evidence) -> None:
        self._connect = connect
        self._evidence = evidence
        self._serials = itertools.count(1)
        self._stop = threading.Event()
        self._threads = [
            spawn(partial(self._run, name, random.Random(f"{seed}/{name}"))) for name in WRITERS
        ]

    def stop(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _run(self, name: str, rng: random.Random) -> None:
        interval = VIEWER_INTERVAL if name in VIEWERS else INTERVAL
        while not self._stop.wait(INTERVAL):
            with suppress(*CONNECTION_ERRORS), self._connect(name) as send:
                while not self._stop.wait(interval * rng.uniform(0.5, 1.5)):
                    self._write(name, send, sign=-1 if rng.random() < 0.25 else 1)

    def _write(self, name: str, send: Send, sign: int) -> None:
        if (serial := next(self._serials)) > MAX_WORD:
            raise RuntimeError("the site has run for so long that no unique value is left")
        value = sign * serial
        self._evidence.add(Command(time.time(), name, WRITERS[name], value))
        if (sent := send(value)) is not None:
            self._evidence.add(Answer(value, sent))
