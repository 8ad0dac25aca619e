"""The command line of scripts/soak."""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from . import runner
from .plan import SHORT_RUN


def main() -> int:
    parser = argparse.ArgumentParser("scripts/soak", description="See docs/soak.md.")
    parser.add_argument("--binary", required=True, help="the a2gw to run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=SHORT_RUN)
    parser.add_argument(
        "--omit", action="append", default=[], metavar="KEY", help="a key that the binary lacks"
    )
    parser.add_argument("--judge", type=Path, metavar="FOLDER", help="only re-check a saved run")
    options = parser.parse_args()
    if options.faults < 1:
        parser.error("--faults must be 1 or more")

    folder = options.judge or Path(tempfile.mkdtemp(prefix="a2gw-soak-"))
    began = time.monotonic()
    try:
        if options.judge:
            report = runner.judge(folder)
        else:
            report = runner.run(options.binary, folder, options.seed, options.faults, options.omit)
            print(f"Seed {options.seed}, {time.monotonic() - began:.0f} s")
    except RuntimeError as error:
        sys.exit(f"error: {error}")
    print(report.summary())
    if not report.has_passed():
        print(f"\nFailed. The evidence is in {folder}")
        return 1
    if not options.judge:
        shutil.rmtree(folder)
    print("\nPassed.")
    return 0


sys.exit(main())
