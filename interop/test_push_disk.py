"""The historian and the webhook while the gateway's disk is full."""

import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from peers import A2GW, Lab, eventually, run


class Receiver(HTTPServer):
    status = 503
    taken = ""


class Handler(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        if status == 204:
            self.server.taken += body.decode()
        self.send_response(status)
        self.end_headers()


@pytest.fixture
def receiver() -> Iterator[Receiver]:
    with Receiver(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def test_both_go_on_and_resend_from_waits_for_room(
    lab: Lab, receiver: Receiver, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(lab.folder))
    (lab.folder / "disk").mkdir()
    script = 'mount -t tmpfs -o size=8m none disk && STATE_DIRECTORY=disk exec "$@"'
    url = f'url = "http://127.0.0.1:{receiver.server_port}"'
    more = f'fire = {{ address = "CB2", writable = true, alarm = true }}\n[webhook]\n{url}\n'
    more += f'[influx]\n{url}\ndatabase = "plant"\n'
    lab.simulator()
    gateway = lab.gateway(more, under=("unshare", "-rm", "sh", "-c", script, "sh"))
    path = "/api/v1/devices/boiler/tags/setpoint/history"
    eventually(lambda: gateway.curl(path).get("samples"))

    filler = Path(f"/proc/{gateway.process.child.pid}/root{lab.folder}/disk/filler")
    setpoints = iter(range(10_000))

    def is_full() -> bool:
        """The history frees what space it can, so refill the disk until it stops recording."""
        run("sh", "-c", 'cat /dev/zero >>"$0"', filler, check=False)
        gateway.put("setpoint", next(setpoints) % 50)
        return not gateway.curl("/api/v1/status")["history"]["recording"]

    eventually(is_full)
    config = lab.folder / "a2gw.toml"
    config.write_text(config.read_text() + 'resend_from = "2000-01-01"')
    run(A2GW, "reload")
    receiver.status = 204
    gateway.put("fire", True)
    recorded = "tag=setpoint quality=1i,value=55 "
    for words in ["boiler.fire", "gateway.history.failing", recorded]:
        eventually(lambda words=words: words in receiver.taken)

    filler.unlink()
    eventually(lambda: receiver.taken.count(recorded) == 2)
    assert gateway.put("setpoint", 77)["outcome"] == "confirmed"
    eventually(lambda: "value=77 " in receiver.taken)
