"""Turns a seed into rounds of faults."""

import random
from collections.abc import Iterator

# Only one of these acts at a time.
ON_THE_GATEWAY = (
    "kill",
    "kill_in_write",
    "terminate",
    "short_pause",
    "long_pause",
    "remove_services",
    "read_only",
    "edit_label",
    "edit_history",
    "bad_file",
    "revoke",
    "demote",
)
AROUND_THE_GATEWAY = (
    "stall_broker",
    "cut_broker",
    "stall_influx",
    "cut_influx",
    "stall_webhook",
    "cut_webhook",
    "picky_webhook",
    "slow_line",
    "cut_line",
    "full_disk",
)
KINDS = ON_THE_GATEWAY + AROUND_THE_GATEWAY

# These are the likeliest to break a promise, so every run starts with them.
OPENING = (
    ("stall_broker",),
    ("long_pause",),
    ("stall_broker", "read_only"),
    ("slow_line", "revoke"),
    ("full_disk", "kill_in_write"),
)

# The fewest faults that include every kind.
SHORT_RUN = len(KINDS) + 1

Round = tuple[str, ...]


def plan(seed: str, faults: int) -> list[Round]:
    """The faults of a round overlap. Every kind has come before the random rounds repeat one."""
    rounds = []
    for kinds in endless_rounds(random.Random(seed)):
        if faults <= 0:
            break
        rounds.append(kinds[:faults])
        faults -= len(kinds)
    return rounds


def endless_rounds(rng: random.Random) -> Iterator[Round]:
    yield from OPENING
    done = {kind for kinds in OPENING for kind in kinds}
    while True:
        on_gateway = [kind for kind in ON_THE_GATEWAY if kind not in done]
        around_gateway = [kind for kind in AROUND_THE_GATEWAY if kind not in done]
        # Both lists are padded with blanks. A fault that is paired with a blank acts alone.
        length = len(on_gateway) + (0 if done else 2)
        columns = [
            rng.sample(kinds + [""] * (length - len(kinds)), length)
            for kinds in (around_gateway, on_gateway)
        ]
        for pair in zip(*columns, strict=True):
            if any(pair):
                yield tuple(filter(None, pair))
        done = set()
