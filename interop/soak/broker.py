"""Mosquitto, and a client that reaches it directly, so that no fault touches the client."""

import json
import socket
import threading
from pathlib import Path

import paho.mqtt.client as paho
from pysparkplug._protobuf import Payload

from .children import start_child
from .evidence import Delivery, Evidence
from .plant import DEVICE
from .threads import wait_for

SPARKPLUG = f"spBv1.0/soak/{{verb}}/node/{DEVICE}"


class Broker:
    def __init__(self, folder: Path, evidence: Evidence) -> None:
        self._evidence = evidence
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port: int = free.getsockname()[1]
        config, log = folder / "mosquitto.conf", folder / "mosquitto.log"
        config.write_text(
            f"user root\nlistener {self.port} 127.0.0.1\nallow_anonymous true\n"
            "max_queued_messages 0\nset_tcp_nodelay true\n"
        )
        start_child(["mosquitto-new", "-c", str(config)], log)
        if not wait_for(lambda: " running" in log.read_text(), 60):
            raise RuntimeError(f"Mosquitto has not started: {log.read_text()}")

        subscribed = threading.Event()
        self._client = paho.Client("soak")
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _client, _data, got: self._record_message(
            got.topic, got.payload
        )
        self._client.connect("127.0.0.1", self.port)
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        topics = [f"a2gw/{DEVICE}/tags/+", f"a2gw/{DEVICE}/backfill"]
        topics += [SPARKPLUG.format(verb=verb) for verb in ("DBIRTH", "DDATA")]
        self._client.subscribe([(topic, 0) for topic in topics])
        self._client.loop_start()
        if not subscribed.wait(60):
            raise RuntimeError("Mosquitto does not answer")

    def publish(self, topic: str, payload: bytes) -> None:
        """Blocks until the broker has acknowledged the message."""
        self._client.publish(topic, payload, qos=1).wait_for_publish()

    def _record_message(self, topic: str, payload: bytes) -> None:
        if topic.startswith("spBv1.0/"):
            for metric in Payload.FromString(payload).metrics:
                if not metric.is_null:
                    signed = (metric.int_value + 2**31) % 2**32 - 2**31
                    self._evidence.add(Delivery("sparkplug", metric.name, signed))
            return
        message = json.loads(payload or "[]")
        for sample in message if isinstance(message, list) else [message]:
            if sample["quality"] == "good":
                self._evidence.add(Delivery("mqtt", sample["tag"], sample["value"]))
