"""A small tmpfs for `data_dir`. It needs a mount namespace, and disappears when that ends."""

import errno
import subprocess
from pathlib import Path

SIZE = "64m"


class Disk:
    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={SIZE}", "soak", folder], check=True)
        self.data_dir = folder / "data"
        self._filler = folder / "filler"

    def fill(self) -> None:
        """Takes every free block."""
        try:
            with self._filler.open("ab", buffering=0) as filler:
                while True:
                    filler.write(bytes(1 << 20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise

    def free(self) -> None:
        self._filler.unlink()
