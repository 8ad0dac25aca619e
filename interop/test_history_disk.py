"""The history on a real file system of 4 MB, mounted only in the gateway's own namespace."""

import os
import shutil
import signal
import sqlite3
from pathlib import Path

import pytest

from peers import A2GW, ROOT, Gateway, Lab, eventually, run

FORMAT_1 = ROOT / "crates/a2gw/tests/fixtures/format-1/data"
SIZE = 4 << 20


def start_on_small_disk(lab: Lab, prepare: str = "true") -> tuple[Gateway, Path]:
    """The gateway, and its `data_dir` as this process can reach it."""
    (lab.folder / "disk").mkdir()
    mount = f"mount -t tmpfs -o size={SIZE} none disk || exit"
    script = f'{mount}; {prepare}; STATE_DIRECTORY=disk exec "$@"'
    lab.simulator()
    gateway = lab.gateway("[history]", under=("unshare", "-rm", "sh", "-c", script, "sh"))
    gateway.until_quality("setpoint", "good")
    return gateway, Path(f"/proc/{gateway.process.child.pid}/root{lab.folder}/disk")


def free(disk: Path) -> int:
    stats = os.statvfs(disk)
    return stats.f_bavail * stats.f_frsize


def record(gateway: Gateway, value: int) -> list:
    """Sets the setpoint, and returns its recorded values once they include this one."""
    assert gateway.put("setpoint", value)["outcome"] == "confirmed"

    def values() -> list | None:
        page = gateway.curl("/api/v1/devices/boiler/tags/setpoint/history?from=-1h")
        found = [sample["value"] for sample in page.get("samples", [])]
        return found if value in found else None

    return eventually(values)


def store_old_history(folder: Path, *, with_log: bool) -> int:
    """Stores nearly 4 MB of samples in format 1, as a gateway would. Returns their number."""
    folder.mkdir()
    draft = folder.with_name("draft.db")
    for ending in ("", "-wal"):
        shutil.copy(FORMAT_1 / f"history.db{ending}", f"{draft}{ending}")
    db = sqlite3.connect(draft)
    db.execute("PRAGMA wal_autocheckpoint = 0")
    for segment in range(10, 64):
        time = 1_700_000_000_000 + segment * 4000
        row = (segment, time, time + 4000, 100_000 + segment * 4000)
        db.execute("INSERT INTO segments VALUES (?, 10, ?, ?, ?)", row)
        rows = [(segment, place, place, segment, str(segment)) for place in range(3200)]
        db.executemany("INSERT INTO samples VALUES (?, 1, ?, ?, 1, ?, ?)", rows)
        db.commit()
        if segment == 56 or (segment > 56 and not with_log):
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    for ending in ("", "-wal", "-shm") if with_log else ("",):
        shutil.copy(f"{draft}{ending}", folder / f"history.db{ending}")
    (count,) = db.execute("SELECT count(*) FROM samples WHERE segment > 0").fetchone()
    db.close()
    return count


@pytest.mark.parametrize("with_log", [True, False])
def test_a_disk_that_the_history_has_filled_gets_its_reserve_back(lab: Lab, with_log: bool) -> None:
    stored = store_old_history(lab.folder / "old", with_log=with_log)
    fill = f"cp old/* disk || exit; head -c {SIZE} /dev/zero > disk/rest"
    gateway, disk = start_on_small_disk(lab, fill)
    record(gateway, 30)
    assert free(disk) > SIZE / 8
    events = disk / "events.jsonl"
    eventually(lambda: events.exists() and '"new":30' in events.read_text())

    config, copy = lab.folder / "a2gw.toml", lab.folder / "copy"
    enter = ["nsenter", "-U", "-m", "--preserve-credentials", "-t", gateway.process.child.pid]
    run(*enter, "env", f"A2GW__DATA_DIR={lab.folder}/disk", A2GW, "backup", "-c", config, copy)
    db = sqlite3.connect(copy / "history.db")
    assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    query = "SELECT count(*), max(segment) FROM samples WHERE segment BETWEEN 1 AND 63"
    kept, latest = db.execute(query).fetchone()
    db.close()
    assert kept > stored / 2
    assert (latest, gateway.health("history")["lost"]) == (63, stored - kept)


def test_restarts_beside_a_program_that_fills_the_disk_delete_no_more(lab: Lab) -> None:
    store_old_history(lab.folder / "old", with_log=False)
    fill = f"cp old/* disk || exit; head -c {SIZE} /dev/zero > disk/rest"
    gateway, disk = start_on_small_disk(lab, fill)
    record(gateway, 30)
    assert gateway.health("history")["lost"] > 10_000
    before = (disk / "history.db").stat().st_size

    # A changed limit reopens the store as a restart would, but keeps the mount.
    run("dd", "if=/dev/zero", f"of={disk}/more", "bs=4096", f"count={SIZE // 4096}", check=False)
    config = lab.folder / "a2gw.toml"
    config.write_text(config.read_text().replace("[history]", '[history]\nmax_age = "1y"'))
    gateway.process.child.send_signal(signal.SIGHUP)
    gateway.process.find("(reloaded)")

    def has_tried_to_open() -> bool:
        report = gateway.curl("/api/v1/status")["history"]
        return report["recording"] or bool(report.get("detail"))

    eventually(has_tried_to_open)
    (disk / "more").unlink()
    record(gateway, 31)
    assert (disk / "history.db").stat().st_size >= before


def test_a_disk_that_another_program_fills_costs_no_old_sample(lab: Lab) -> None:
    gateway, disk = start_on_small_disk(lab)
    record(gateway, 30)
    run("dd", "if=/dev/zero", f"of={disk}/ballast", "bs=4096", f"count={SIZE // 4096}", check=False)
    assert free(disk) == 0
    gateway.put("setpoint", 31)
    eventually(lambda: gateway.health("history")["lost"] == 1)
    (disk / "ballast").unlink()
    eventually(lambda: gateway.health("history")["working"])
    assert record(gateway, 32) == [55, 30, None, 31, 32]


def test_a_read_only_disk_is_reported_until_it_can_be_written(lab: Lab) -> None:
    gateway, _ = start_on_small_disk(lab, "mount -o remount,bind,ro disk")
    assert "Read-only file system" in eventually(lambda: gateway.health("history")["detail"])
    enter = ["nsenter", "-U", "-m", "--preserve-credentials", "-t", gateway.process.child.pid]
    run(*enter, "mount", "-o", "remount,bind,rw", lab.folder / "disk")
    eventually(lambda: gateway.health("history")["working"])
    record(gateway, 30)
