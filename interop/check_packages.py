"""What scripts/package checks. It installs and purges a2gw, so pytest does not collect it."""

import os
import subprocess
from datetime import datetime
from pathlib import Path

import pytest

from peers import A2GW, CONFIGURATION, Gateway, eventually, run

PACKAGES = Path(os.environ["PACKAGES"])
CONFIG = Path("/etc/a2gw/a2gw.toml")
STATE = Path("/var/lib/a2gw")
# The Cortex-A7 of the Raspberry Pi 2 is the oldest that the armhf package is for.
EMULATORS = {"arm64": ["qemu-aarch64"], "armhf": ["qemu-arm", "-cpu", "cortex-a7"]}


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


def emulated(lab, architecture):
    """The command that runs this package's binary."""
    run("dpkg-deb", "--extract", package(architecture), lab.folder)
    return [*EMULATORS[architecture], lab.folder / "usr/bin/a2gw"]


@pytest.mark.parametrize("architecture", EMULATORS)
def test_the_demo_runs_on_arm(lab, architecture):
    addresses = ["--http", "127.0.0.1:0", "--modbus", "127.0.0.1:0"]
    gateway = Gateway(lab.start(*emulated(lab, architecture), "demo", *addresses))
    gateway.until_quality("setpoint", "good")
    assert gateway.put("setpoint", 61.5) == {"outcome": "confirmed", "value": 61.5}
    assert "615" in gateway.mbpoll(4, 4).stdout
    assert gateway.process.stop() == 0


def test_armhf_goes_on_with_a_history_of_over_4_gb_that_is_dated_after_2038(lab):
    # qemu-user lacks TCGETS2, and so cannot open a serial port.
    line = lab.start(A2GW, "simulate", "--listen", "127.0.0.1:0").find(r"(tcp://\S+)\n")
    text = CONFIGURATION.format(path=line, port_keys="", more='[history]\nmax_size = "10GB"')
    command = [*emulated(lab, "armhf"), "run", "--config", lab.write("a2gw.toml", text)]

    def record(value):
        """Runs the gateway until its history has this value, and returns all that it has."""
        gateway = Gateway(lab.start(*command)).until_quality("setpoint", "good")
        assert gateway.put("setpoint", value)["outcome"] == "confirmed"

        def values():
            assert gateway.health("history")["working"], gateway.health("history")
            page = gateway.curl("/api/v1/devices/boiler/tags/setpoint/history")
            return [sample["value"] for sample in page["samples"]]

        eventually(lambda: value in values())
        found = values()
        assert gateway.process.stop() == 0
        return found

    record(61.5)
    history, in_2040 = lab.folder / "history.db", datetime(2040, 1, 1).timestamp()
    os.truncate(history, 5 * 10**9)  # a hole, which takes no room
    os.utime(history, (in_2040, in_2040))
    assert 61.5 in record(62.5)


@pytest.mark.parametrize("machine, status", [("armv6l", 1), ("armv7l", 0), ("aarch64", 0)])
def test_armhf_refuses_to_install_on_armv6(lab, machine, status):
    run("dpkg-deb", "--control", package("armhf"), lab.folder / "control")
    lab.write("uname", f"#!/bin/sh\necho {machine}\n").chmod(0o755)
    path = f"PATH={lab.folder}:{os.environ['PATH']}"
    done = run("env", path, lab.folder / "control/preinst", "install", check=False)
    assert (done.returncode, "needs an ARMv7" in done.stderr) == (status, status == 1)
