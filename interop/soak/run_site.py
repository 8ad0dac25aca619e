"""Takes one site through its plan, and saves the evidence. It runs in a mount namespace."""

import json
import logging
import random
import shutil
import sys
import time
from functools import partial
from pathlib import Path
from threading import Thread

from . import limits, threads
from .evidence import Evidence, Fact, Fault, Lag, Write
from .faults import Faults
from .judge_changes import account
from .observer import read_history
from .plan import Round, plan
from .site import Site
from .threads import spawn, wait_for
from .writers import Writers

PAUSE_BETWEEN_ROUNDS = 1.5
# A destination waits at most 30 s between retries.
CATCH_UP_TIMEOUT = 45


def run(site: Site, seed: str, faults: int) -> None:
    evidence = site.evidence
    spawn(partial(watch_lag, evidence))
    spawn(partial(watch_status, site))
    writers = Writers(site.connect, seed, evidence)
    wait_for(lambda: len({write.tag for write in evidence.of(Write)}) >= len(limits.SERVICES), 60)
    for number, kinds in enumerate(plan(seed, faults)):
        run_round(site, f"{seed}/{number}", kinds)
        time.sleep(PAUSE_BETWEEN_ROUNDS)
        if site.gateway.has_ended():
            site.restart(kill=True)
        site.observer.browse_history(site.gateway)
        if threads.failures:
            return
    writers.stop()

    def has_caught_up() -> bool:
        so_far = Evidence(*evidence.of(Fact), *read_history(site.gateway))
        return not any(each.missing for each in account(so_far).values())

    wait_for(has_caught_up, CATCH_UP_TIMEOUT, every=2)
    # Only a new process shows which events the last one had saved to disk.
    site.restart(kill=False)
    evidence.add(*read_history(site.gateway))
    site.gateway.stop()


def run_round(site: Site, seed: str, kinds: Round) -> None:
    def inject(kind: str, other: Thread | None) -> None:
        began = time.time()
        getattr(Faults(site, f"{seed}/{kind}", other), kind)()
        site.evidence.add(Fault(began, time.time(), kind))

    other = None
    if len(kinds) > 1:
        other = spawn(partial(inject, kinds[0], None))
        time.sleep(random.Random(seed).uniform(0.5, 4.0))
    inject(kinds[-1], other)
    if other:
        other.join()


def watch_lag(evidence: Evidence) -> None:
    while True:
        due = time.time() + 0.05
        time.sleep(0.05)
        if (now := time.time()) > due + 0.05:
            evidence.add(Lag(due, now))


def watch_status(site: Site) -> None:
    while True:
        time.sleep(1)
        site.observer.read_status(site.gateway)


def main(binary: str, folder: str, seed: str, faults: int, omitted: list[str]) -> None:
    # The clients would log each connection that a fault ends.
    logging.disable()
    evidence = Evidence()
    site = Site(binary, Path(folder), tuple(omitted), evidence)
    try:
        run(site, seed, faults)
    finally:
        evidence.save(Path(folder) / "evidence.jsonl")
        shutil.copytree(site.disk.data_dir, Path(folder) / "data")
    if threads.failures:
        sys.exit("\n".join(threads.failures))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
