"""The gateway's process: its signals, and what its log says."""

import json
import re
import signal
import subprocess
import threading
import time
from collections import Counter
from pathlib import Path
from queue import Empty, Queue
from typing import Any

from . import limits
from .children import start_child
from .evidence import Disobedience, Evidence, Freeze, Loss, Process
from .threads import spawn, wait_for

LISTENS = re.compile(r"(HTTP|Modbus|OPC UA) listens on \S+:(\d+)")


class Gateway:
    """One process. A restart makes a new one."""

    def __init__(self, binary: str, config: Path, number: int, evidence: Evidence) -> None:
        self.number = number
        self.ports: dict[str, int] = {}
        self._evidence = evidence
        self._log = config.with_name("gateway.log")
        self._reloads: Queue[tuple[float, str]] = Queue()
        self._lost: Counter[str] = Counter()
        self._logged_lost: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._began = time.time()
        self._child = start_child([binary, "run", "--config", str(config), "--log-format", "json"])
        self._reader = spawn(self._read_log)

    def has_ended(self) -> bool:
        return self._child.poll() is not None

    def wait_until_listening(self) -> bool:
        wait_for(lambda: "Modbus" in self.ports or self.has_ended(), 60)
        return "Modbus" in self.ports

    def reload(self) -> tuple[float, str]:
        """Sends SIGHUP. Returns when the log's answer was seen, and its text."""
        self._reloads = Queue()
        self._child.send_signal(signal.SIGHUP)
        try:
            return self._reloads.get(timeout=limits.SIGNAL_TIMEOUT)
        except Empty:
            return time.time(), "no answer"

    def pause(self, seconds: float) -> None:
        began = time.time()
        self._child.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        self._evidence.add(Freeze(began, time.time()))
        self._child.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        self._child.terminate()
        try:
            if status := self._child.wait(limits.SIGNAL_TIMEOUT):
                self.report_violation(f"exits with {status} on SIGTERM")
        except subprocess.TimeoutExpired:
            self.report_violation(f"still runs {limits.SIGNAL_TIMEOUT} s after SIGTERM")
        self._end()

    def kill(self) -> None:
        if self.has_ended():
            self.report_violation(f"has ended by itself, with {self._child.returncode}")
        self._end()

    def report_violation(self, what: str) -> None:
        self._evidence.add(Disobedience(time.time(), f"process {self.number} {what}"))

    def note_lost(self, component: str, total: int) -> None:
        """Records any growth of a `lost` total, which starts at 0 in each process.

        The status and the log both report the same losses.
        """
        with self._lock:
            if (more := total - self._lost[component]) > 0:
                self._lost[component] = total
                self._evidence.add(Loss(time.time(), component, more))

    def _end(self) -> None:
        self._child.kill()
        killed = self._child.wait() != 0
        self._evidence.add(Process(self._began, time.time(), self.number, killed))
        self._reader.join()

    def _read_log(self) -> None:
        assert self._child.stdout
        with self._child.stdout as output, self._log.open("ab", buffering=0) as log:
            log.write(f"--- process {self.number}, at {self._began:.3f}\n".encode())
            for line in output:
                log.write(line)
                if line.startswith(b"{") and line.endswith(b"}\n"):
                    self._handle_log_entry(json.loads(line))

    def _handle_log_entry(self, entry: dict[str, Any]) -> None:
        message = entry["message"]
        if message.startswith(("reloaded", "not reloaded")):
            self._reloads.put((time.time(), message))
        elif listens := LISTENS.match(message):
            self.ports[listens[1]] = int(listens[2])
        elif "lost" in entry:
            self._logged_lost[entry["component"]] += entry["lost"]
            self.note_lost(entry["component"], self._logged_lost[entry["component"]])
