"""What scripts/package checks. It installs and purges a2gw, so pytest does not collect it."""

import os
import subprocess
from pathlib import Path

import pytest

from peers import A2GW, Gateway, eventually, run

PACKAGES = Path(os.environ["PACKAGES"])
CONFIG = Path("/etc/a2gw/a2gw.toml")
STATE = Path("/var/lib/a2gw")


def package(architecture):
    (path,) = PACKAGES.glob(f"a2gw_*_{architecture}.deb")
    return path


@pytest.fixture
def installed():
    assert not CONFIG.exists() and not STATE.exists(), "this machine has an a2gw of its own"
    run("dpkg", "--install", package("amd64"))
    yield
    run("dpkg", "--purge", "a2gw")
    assert not CONFIG.exists()


def test_the_unit_the_manual_and_the_completions_are_in_place(installed):
    verified = run("systemd-analyze", "verify", "/lib/systemd/system/a2gw.service")
    assert "a2gw" not in verified.stderr
    assert run("systemctl", "is-enabled", "a2gw", check=False).stdout.strip() == "disabled"
    assert "/usr/share/man/man1/a2gw.1.gz" in run("dpkg", "--listfiles", "a2gw").stdout
    assert Path("/usr/share/a2gw/a2gw.schema.json").read_text() == run("a2gw", "schema").stdout
    script = "source /usr/share/bash-completion/completions/a2gw && complete -p a2gw"
    assert "_a2gw" in run("bash", "-c", script).stdout
    assert CONFIG.with_name("credentials").stat().st_mode & 0o777 == 0o700


def test_an_upgrade_leaves_the_configuration_alone(installed):
    CONFIG.write_text("# mine\n")
    run("dpkg", "--install", package("amd64"))
    assert CONFIG.read_text() == "# mine\n"


def test_the_services_user_reads_a_scanned_port_and_serves_it_on_port_502(installed, lab):
    lab.simulator()
    port = lab.tty.resolve()
    run("chown", "root:dialout", port)
    port.chmod(0o660)
    scan = subprocess.run([A2GW, "scan", port], capture_output=True, text=True, check=True)
    CONFIG.write_text(scan.stdout)
    identity = ["--reuid=a2gw", "--regid=a2gw", "--groups=dialout", "--no-new-privs"]
    identity += ["--inh-caps=+net_bind_service", "--ambient-caps=+net_bind_service"]
    settings = ["A2GW__HTTP__LISTEN=127.0.0.1:0", "A2GW__MODBUS__LISTEN=127.0.0.1:502"]
    command = ["setpriv", *identity, "env", "--chdir=/", *settings, A2GW, "run", "--config", CONFIG]
    gateway = Gateway(lab.start(*command))
    eventually(lambda: gateway.curl("/api/v1/devices/plc/tags/CW5")["value"] == 550)
    eventually(lambda: "550" in gateway.mbpoll(4, 4).stdout)
    assert gateway.process.stop() == 0


def test_the_arm64_demo_runs(lab):
    run("dpkg-deb", "--extract", package("arm64"), lab.folder)
    addresses = ["--http", "127.0.0.1:0", "--modbus", "127.0.0.1:0"]
    gateway = Gateway(lab.start("qemu-aarch64", lab.folder / "usr/bin/a2gw", "demo", *addresses))
    gateway.until_quality("setpoint", "good")
    assert gateway.put("setpoint", 61.5) == {"outcome": "confirmed", "value": 61.5}
    assert "615" in gateway.mbpoll(4, 4).stdout
    assert gateway.process.stop() == 0
