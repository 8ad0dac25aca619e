"""Records the frames between the gateway and the simulator. It acts as a device server."""

import socket
import struct
import threading
import time
from contextlib import suppress

from . import frames
from .evidence import Change, Evidence, Write
from .plant import TAGS
from .threads import spawn

# Linux dates each packet as it arrives, however late this process comes to read it.
SO_TIMESTAMPNS = 35
TIMESPEC = struct.Struct("ll")


class Tap:
    def __init__(self, simulator_port: int, evidence: Evidence) -> None:
        self.reply_delay = 0.0
        self.is_cut = False
        self._evidence = evidence
        self._values: dict[int, int] = {}
        self._swallowed: threading.Event | None = None
        self._simulator = socket.create_connection(("127.0.0.1", simulator_port))
        self._simulator.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self.port: int = self._listener.getsockname()[1]
        spawn(self._accept)

    def swallow_next_ack(self) -> threading.Event:
        """Withholds the reply to the next write. The event is set once that write is applied."""
        self._swallowed = swallowed = threading.Event()
        return swallowed

    def _accept(self) -> None:
        while True:
            with self._listener.accept()[0] as gateway, suppress(ConnectionError):
                gateway.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._serve(gateway)

    def _serve(self, gateway: socket.socket) -> None:
        words: list[tuple[int, int]] = []
        replied = arrived = time.time()
        while True:
            previous = arrived
            request, arrived = receive(gateway)
            # A gateway that has missed a reply goes on with a line check.
            if not frames.is_short(request, frames.LINE_CHECK):
                self._note_changes(words, replied, arrived)
            written = frames.written(request)
            for number, value in written:
                self._evidence.add(Write(arrived, TAGS[number - 1], value, previous))
            replies = self._ask_simulator(request)
            words = []
            if written and (swallowed := self._swallowed):
                self._swallowed = None
                swallowed.set()
                continue
            if self.is_cut:
                return
            time.sleep(self.reply_delay)
            words, replied = frames.read(request, replies[-1]), time.time()
            gateway.sendall(b"".join(replies))

    def _ask_simulator(self, request: bytes) -> list[bytes]:
        self._simulator.sendall(request)
        replies = [receive(self._simulator)[0]]
        if frames.is_short(replies[0], frames.COMPLETE):
            replies.append(receive(self._simulator)[0])
        return replies

    def _note_changes(self, words: list[tuple[int, int]], began: float, ended: float) -> None:
        for number, value in words:
            if self._values.get(number, 0) != value:
                self._values[number] = value
                self._evidence.add(Change(began, ended, TAGS[number - 1], value))


def receive(peer: socket.socket) -> tuple[bytes, float]:
    """The next frame, and when its first byte came."""
    frame, arrived = b"", 0.0
    while missing := (3 if len(frame) < 3 else frames.size(frame)) - len(frame):
        part, extras, _, _ = peer.recvmsg(missing, socket.CMSG_SPACE(TIMESPEC.size))
        if not part:
            raise ConnectionError("closed")
        if not frame:
            seconds, nanoseconds = TIMESPEC.unpack(extras[0][2]) if extras else (time.time(), 0)
            arrived = seconds + nanoseconds / 1e9
        frame += part
    return frame, arrived
