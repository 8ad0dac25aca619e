"""The HTTP destinations: an imitation of InfluxDB 1's write API, and a webhook."""

import json
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from .evidence import Delivery, Evidence
from .observer import as_event
from .plant import DEVICE
from .threads import failures, spawn

POINT = re.compile(
    rf"a2gw,device={DEVICE},tag=(\w+) quality=(?:1i,value=(-?\d+)(?:\.0)?|[2-6]i) \d{{13}}"
)


def start_influx(evidence: Evidence) -> int:
    def respond(path: str, body: str) -> int:
        url = urlsplit(path)
        if (url.path, parse_qs(url.query)) != ("/write", {"db": ["soak"], "precision": ["ms"]}):
            raise ValueError(f"not the write API: {path}")
        for line in body.splitlines():
            if not (point := POINT.fullmatch(line)):
                raise ValueError(f"not the documented line: {line}")
            if point[2]:
                evidence.add(Delivery("influx", point[1], int(point[2])))
        return 204

    return serve(respond)


def start_webhook(evidence: Evidence, picky: threading.Event) -> int:
    """While `picky` is set, it answers 400, a permanent rejection, when the alarm is raised."""

    def respond(_path: str, body: str) -> int:
        event = json.loads(body)
        evidence.add(as_event(-1, event))
        alarm = event["alarm"]
        if (event["change"], alarm["kind"]) == ("raised", "low"):
            if picky.is_set():
                return 400
            evidence.add(Delivery("webhook", alarm["tag"], int(alarm["value"])))
        return 204

    return serve(respond)


def serve(respond: Callable[[str, str], int]) -> int:
    """Starts a server and returns its port. `respond` maps a POST's path and body to a status."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def do_POST(self) -> None:
            length = int(self.headers.get("Content-Length", -1))
            if length < 0 or len(body := self.rfile.read(length)) < length:
                raise ConnectionError("the link was cut")
            try:
                status = respond(self.path, body.decode())
            except (ValueError, KeyError) as error:
                failures.append(f"a destination cannot read what it was sent: {error!r}")
                status = 400
            self.send_response(status)
            if status != 204:
                self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, format: str, *args: object) -> None:
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    spawn(server.serve_forever)
    return server.server_port
