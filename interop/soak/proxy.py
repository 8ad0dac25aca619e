"""A TCP link that can stall, or be cut."""

import socket
import threading
from contextlib import suppress

from .threads import spawn


class Proxy:
    def __init__(self, server_port: int) -> None:
        self._server = ("127.0.0.1", server_port)
        self._flowing = threading.Event()
        self._flowing.set()
        self._is_cut = False
        self._sockets: set[socket.socket] = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        spawn(self._accept)

    def stall(self) -> None:
        """Holds all data back, and keeps the connections."""
        self._flowing.clear()

    def cut(self) -> None:
        """Ends every connection, old or new. What was held back is lost."""
        self._is_cut = True
        for each in list(self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self._flowing.set()

    def restore(self) -> None:
        self._is_cut = False
        self._flowing.set()

    def _accept(self) -> None:
        while True:
            self._handle_client(self._listener.accept()[0])

    def _handle_client(self, client: socket.socket) -> None:
        if self._is_cut:
            client.close()
        else:
            spawn(lambda: self._relay(client))

    def _relay(self, client: socket.socket) -> None:
        with client, socket.create_connection(self._server) as server:
            self._sockets |= {client, server}
            back = spawn(lambda: self._copy(server, client))
            self._copy(client, server)
            back.join()
            self._sockets -= {client, server}

    def _copy(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                self._flowing.wait()
                sink.sendall(data)
        self._flowing.wait()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)
