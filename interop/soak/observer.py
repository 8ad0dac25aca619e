"""Reads what the gateway itself reports over REST: its events, its losses and its history."""

import json
import threading
from contextlib import closing
from datetime import datetime
from http.client import HTTPConnection, HTTPException
from itertools import pairwise
from typing import Any

from .evidence import Delivery, Event, Evidence, Fact, Gap
from .gateway import Gateway
from .plant import DEVICE, TAGS
from .settings import secret

TIMEOUT = 30


class Observer:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._lock = threading.Lock()
        self._last_ids: dict[int, int] = {}

    def read_status(self, gateway: Gateway) -> bool:
        """Reads the events and the losses. Returns whether the gateway answered."""
        with self._lock:
            process = gateway.number
            events = get(gateway, f"/api/v1/events?after={self._last_ids.get(process, 0)}")
            for event in events.get("events", []):
                self._last_ids[process] = event["id"]
                self._evidence.add(as_event(process, event))
            for name, component in get(gateway, "/api/v1/status").get("components", {}).items():
                gateway.note_lost(name, component["lost"])
            return bool(events)

    def browse_history(self, gateway: Gateway) -> None:
        """Queries the history as a dashboard would, so that the store has read connections open."""
        get(gateway, f"/api/v1/devices/{DEVICE}/tags/{TAGS[0]}/history?from=-1m")


def read_history(gateway: Gateway) -> list[Fact]:
    """Reads the whole history. No tag of a site has more than one page of samples."""
    facts: list[Fact] = []
    for tag in TAGS:
        page = get(gateway, f"/api/v1/devices/{DEVICE}/tags/{tag}/history?limit=10000")
        samples = page.get("samples", [])
        facts += [Delivery("history", tag, s["value"]) for s in samples if s["quality"] == "good"]
        facts += [
            Gap(seconds(sample), seconds(following), tag)
            for sample, following in pairwise(samples)
            if sample["quality"] == "gap"
        ]
    return facts


def as_event(process: int, event: dict[str, Any]) -> Event:
    if event["type"] != "write":
        subject = f"{event['alarm']['id']} {event['change']} at {event['time']}"
        return Event(process, event["id"], subject)
    value = next((each["new"] for each in event["values"]), None)
    subject = f"{event['service']} writes {value}"
    return Event(process, event["id"], subject, value, event["outcome"])


def seconds(sample: dict[str, Any]) -> float:
    return datetime.fromisoformat(sample["time"]).timestamp()


def get(gateway: Gateway, path: str) -> dict[str, Any]:
    """The JSON body, or an empty dict unless the gateway answers 200."""
    try:
        with closing(HTTPConnection("127.0.0.1", gateway.ports["HTTP"], TIMEOUT)) as connection:
            connection.request("GET", path, headers={"Authorization": f"Bearer {secret('viewer')}"})
            response = connection.getresponse()
            return json.load(response) if response.status == 200 else {}
    except (OSError, HTTPException):
        return {}
