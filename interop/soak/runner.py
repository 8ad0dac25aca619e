"""Shares the faults among sites, and runs each in a process of its own."""

import json
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .evidence import Evidence
from .report import Report

# A site has 32,767 unique values, which last for 40 minutes. This many faults take about 14.
FAULTS_AT_A_SITE = 170
SITES_AT_ONCE = 6


def run(binary: str, folder: Path, seed: int, faults: int, omitted: list[str]) -> Report:
    sites = math.ceil(faults / FAULTS_AT_A_SITE)
    namespace = ["unshare", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]

    def run_site(number: int) -> None:
        site = folder.resolve() / f"site-{number}"
        site.mkdir(parents=True)
        arguments = {
            "binary": os.path.abspath(binary),
            "folder": str(site),
            "seed": f"{seed}/{number}",
            "faults": len(range(number, faults, sites)),
            "omitted": omitted,
        }
        command = [*namespace, sys.executable, "-m", "soak.run_site", json.dumps(arguments)]
        if subprocess.run(command, cwd=Path(__file__).parent.parent).returncode:
            raise RuntimeError(f"the soak itself has failed, as printed above; see {site}")

    if subprocess.run([*namespace, "mount", "-t", "tmpfs", "soak", folder]).returncode:
        raise RuntimeError("the full disk needs a tmpfs: allow user namespaces, or run as root")
    with ThreadPoolExecutor(SITES_AT_ONCE) as pool:
        list(pool.map(run_site, range(sites)))
    return judge(folder)


def judge(folder: Path) -> Report:
    count = len(list(folder.glob("site-*")))
    if not count:
        raise RuntimeError(f"{folder} has no evidence of a soak")
    report = Report([Evidence.load(folder / f"site-{n}/evidence.jsonl") for n in range(count)])
    (folder / "violations.txt").write_text("".join(f"{line}\n" for line in report.findings()))
    return report
