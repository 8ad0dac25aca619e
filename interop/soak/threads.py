"""Background work, whose failure fails the run."""

import threading
import time
import traceback
from collections.abc import Callable

failures: list[str] = []


def spawn(work: Callable[[], object]) -> threading.Thread:
    def run() -> None:
        try:
            work()
        except BaseException:
            failures.append(traceback.format_exc())

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


def wait_for(condition: Callable[[], object], timeout: float, every: float = 0.02) -> bool:
    """Whether the condition came true in time."""
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(every)
    return True
