"""Starts a site's child processes, and kills them when the site's own process exits."""

import atexit
import subprocess
from pathlib import Path


def start_child(command: list[str], log: Path | None = None) -> subprocess.Popen[bytes]:
    """The child's output goes to `log`, or to a pipe if there is none."""
    child = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=log.open("w") if log else subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    atexit.register(child.kill)
    return child
