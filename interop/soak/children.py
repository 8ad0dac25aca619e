"""The processes of a site, none of which outlives it."""

import atexit
import subprocess
from pathlib import Path


def start_child(command: list[str], log: Path | None = None) -> subprocess.Popen[bytes]:
    """Its output goes to the log, or else to a pipe."""
    child = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=log.open("w") if log else subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    atexit.register(child.kill)
    return child
