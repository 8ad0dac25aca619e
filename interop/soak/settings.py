"""The gateway's configuration file, and the parts of it that faults edit."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from . import limits
from .plant import ALARM_TAG, DEVICE, TAGS

TOKEN_HOLDERS = ("http", "websocket", "opcua")


def secret(token: str) -> str:
    return "a2gw_" + hashlib.sha256(token.encode()).hexdigest()


@dataclass(frozen=True)
class Settings:
    data_dir: Path
    # The port of "line", "broker", "influx" and "webhook".
    ports: dict[str, int]
    # Keys that the binary is too old for.
    omitted: tuple[str, ...] = ()
    removed: tuple[str, ...] = ()
    read_only: tuple[str, ...] = ()
    revoked: tuple[str, ...] = ()
    demoted: tuple[str, ...] = ()
    label: int = 0
    history_days: int = 90

    def text(self) -> str:
        lines = [f'data_dir = "{self.data_dir}"']
        for name, keys in (self._plant() | self._services() | self._tokens()).items():
            if name not in self.removed:
                keys = keys + ["read_only = true"] * (name in self.read_only)
                lines += [f"[{name}]", *(key for key in keys if key.split()[0] not in self.omitted)]
        return "\n".join(lines) + "\n"

    def _plant(self) -> dict[str, list[str]]:
        tables = {
            "ports.line": [
                f'path = "tcp://127.0.0.1:{self.ports["line"]}"',
                "baud = 19200",
                'timeout = "1s"',
                f'write_timeout = "{limits.WRITE_TIMEOUT}s"',
            ],
            f"devices.{DEVICE}": ['port = "line"', 'poll = "500ms"'],
        }
        for number, tag in enumerate(TAGS, 1):
            tables[f"devices.{DEVICE}.tags.{tag}"] = [
                f'address = "CW{number}"',
                f'label = "Edit {self.label}"',
                "writable = true",
                'write_limit = "none"',
                *["alarm = { low = 0 }"] * (tag == ALARM_TAG),
            ]
        return tables

    def _services(self) -> dict[str, list[str]]:
        listen = 'listen = "127.0.0.1:0"'
        broker = [
            f'url = "mqtt://127.0.0.1:{self.ports["broker"]}"',
            f'max_command_age = "{limits.MAX_COMMAND_AGE}s"',
        ]
        return {
            "http": [listen],
            "modbus": [listen],
            "opcua": [listen],
            "mqtt": broker,
            "sparkplug": [*broker, 'group = "soak"', 'node = "node"'],
            "history": [f'max_age = "{self.history_days}d"'],
            "influx": [f'url = "http://127.0.0.1:{self.ports["influx"]}"', 'database = "soak"'],
            "webhook": [f'url = "http://127.0.0.1:{self.ports["webhook"]}/alarms"'],
        }

    def _tokens(self) -> dict[str, list[str]]:
        return {
            f"tokens.{name}": [
                f'sha256 = "{hashlib.sha256(secret(name).encode()).hexdigest()}"',
                'role = "read"' if name in ("viewer", *self.demoted) else 'role = "write"',
            ]
            for name in ("viewer", *TOKEN_HOLDERS)
            if name not in self.revoked
        }
