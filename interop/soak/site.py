"""One gateway, with its controller, its peers and its disk."""

import re
import threading
import time
from contextlib import AbstractContextManager
from pathlib import Path

from . import clients, receivers
from .broker import Broker
from .children import start_child
from .disk import Disk
from .evidence import Evidence
from .gateway import Gateway
from .observer import Observer
from .plant import VIEWERS, WRITERS
from .proxy import Proxy
from .settings import Settings, secret
from .tap import Tap
from .threads import wait_for


class Site:
    def __init__(
        self, binary: str, folder: Path, omitted: tuple[str, ...], evidence: Evidence
    ) -> None:
        self._binary, self._folder = binary, folder
        self.evidence = evidence
        self.observer = Observer(evidence)
        self.disk = Disk(folder / "disk")
        self.tap = Tap(self._start_simulator(), evidence)
        self._broker = Broker(folder, evidence)
        self.picky_webhook = threading.Event()
        self.links = {
            "broker": Proxy(self._broker.port),
            "influx": Proxy(receivers.start_influx(evidence)),
            "webhook": Proxy(receivers.start_webhook(evidence, self.picky_webhook)),
        }
        ports = {name: link.port for name, link in self.links.items()} | {"line": self.tap.port}
        self.settings = Settings(self.disk.data_dir, ports, omitted)
        self.config = folder / "a2gw.toml"
        self.config.write_text(self.settings.text())
        self.gateway = self._start_gateway(0)

    def restart(self, *, kill: bool) -> None:
        if kill:
            self.gateway.kill()
        else:
            self.gateway.stop()
        self.gateway = self._start_gateway(self.gateway.number + 1)

    def reload(self, settings: Settings) -> float:
        """Applies the settings, and returns the time at which the gateway's log answered."""
        self.settings = settings
        self.config.write_text(settings.text())
        seen, answer = self.gateway.reload()
        if not answer.startswith("reloaded"):
            self.gateway.report_violation(f"answers a good file with: {answer}")
        return seen

    def connect(self, writer: str) -> AbstractContextManager[clients.Send]:
        ports, token = self.gateway.ports, secret("viewer" if writer in VIEWERS else writer)
        match WRITERS[writer]:
            case "http":
                return clients.rest(ports["HTTP"], writer, token)
            case "websocket":
                return clients.websocket(ports["HTTP"], writer, token)
            case "modbus":
                return clients.modbus(ports["Modbus"], writer)
            case "mqtt":
                return clients.mqtt(self._broker, writer)
            case "sparkplug":
                return clients.sparkplug(self._broker, writer)
            case _ if "OPC UA" in ports:
                return clients.opcua(ports["OPC UA"], writer, token, self._folder)
        raise ConnectionError("OPC UA does not listen")

    def _start_simulator(self) -> int:
        log, address = self._folder / "simulator.log", re.compile(r"127\.0\.0\.1:(\d+)\D")
        options = ["--listen", "127.0.0.1:0", "--baud", "0", "--scan", "1ms"]
        start_child([self._binary, "simulate", *options], log)
        wait_for(lambda: address.search(log.read_text()), 60)
        if not (found := address.search(log.read_text())):
            raise RuntimeError(f"the simulator has not started: {log.read_text()}")
        return int(found[1])

    def _start_gateway(self, first_number: int) -> Gateway:
        """Starts a gateway, and reads its inherited events before new ones can evict them."""
        for number in range(first_number, first_number + 10):
            gateway = Gateway(self._binary, self.config, number, self.evidence)
            if gateway.wait_until_listening() and self.observer.read_status(gateway):
                return gateway
            gateway.report_violation("does not start")
            gateway.kill()
            time.sleep(1)
        raise RuntimeError(f"the gateway does not start; see {self._folder}/gateway.log")
