"""What scripts/package checks. It installs and purges a2gw, so pytest does not collect it."""

import os
import re
import subprocess
from datetime import datetime
from pathlib import Path

import pytest
import yaml

from peers import A2GW, CONFIGURATION, Gateway, eventually, free_port, run, token

PACKAGES = Path(os.environ["PACKAGES"])
APP = Path(os.environ["APP"])
AS_THE_SERVICE = ["setpriv", "--reuid=a2gw", "--regid=a2gw", "--groups=dialout", "--no-new-privs"]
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
    assert not CONFIG.parent.exists()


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
    identity = [*AS_THE_SERVICE, "--inh-caps=+net_bind_service", "--ambient-caps=+net_bind_service"]
    settings = ["A2GW__HTTP__LISTEN=127.0.0.1:0", "A2GW__MODBUS__LISTEN=127.0.0.1:502"]
    command = [*identity, "env", "--chdir=/", *settings, A2GW, "run", "--config", CONFIG]
    gateway = Gateway(lab.start(*command))
    eventually(lambda: gateway.curl("/api/v1/devices/plc/tags/CW5")["value"] == 550)
    eventually(lambda: "550" in gateway.mbpoll(4, 4).stdout)
    assert gateway.process.stop() == 0


def test_the_service_saves_its_configuration_and_cannot_swap_its_credentials(installed, lab):
    unit = Path("/lib/systemd/system/a2gw.service").read_text()
    (writable,) = re.findall("^ReadWritePaths=(.*)$", unit, re.MULTILINE)
    (read_only,) = re.findall("^ReadOnlyPaths=(.*)$", unit, re.MULTILINE)
    # These are the mounts that systemd makes of those two lines and of ProtectSystem=.
    mounts = f"mount --bind -o ro /etc /etc && mount --bind {writable} {writable}"
    mounts += f" && mount -o remount,bind,rw {writable}"
    mounts += f" && mount --bind -o ro {read_only} {read_only}"
    confined = ["unshare", "--mount", "sh", "-c", f'{mounts} && exec "$@"', "-", *AS_THE_SERVICE]

    secret, table = token("owner", "admin")
    stock = CONFIG.read_text().replace("/dev/ttyUSB0", "/dev/ttyUSB97")
    CONFIG.write_text(f'{stock}{table}[http]\nconfigure = true\nlisten = "127.0.0.1:0"\n')
    gateway = Gateway(lab.start(*confined, "env", "--chdir=/", A2GW, "run", "--config", CONFIG))
    # The first save replaces root's file, and the second the service's own.
    gateway.edit(secret, lambda text: text.replace("station = 0", "station = 1"))
    gateway.edit(secret, lambda text: text.replace("station = 1", "station = 2"))
    assert "station = 2" in CONFIG.read_text()
    assert "busy" in run(*confined, "mv", read_only, f"{writable}/old", check=False).stderr


def test_the_apps_image_builds_from_its_folder_and_serves_the_supervisor(lab):
    buildah = ["buildah", "--root", lab.folder / "root", "--runroot", lab.folder / "run"]
    buildah += ["--storage-driver", "vfs"]
    run(*buildah, "build", "--isolation=chroot", "--build-arg=BUILD_ARCH=amd64", "--tag=app", APP)
    run(*buildah, "from", "--pull-never", "--name", "app", "app")
    (lab.folder / "config").mkdir()
    options = [f"--volume={lab.folder}/config:/config", "--env=SUPERVISOR_TOKEN=t"]
    addresses = ["--http", "127.0.0.1:0", "--supervisor", f"127.0.0.2:{free_port()}"]
    command = ["a2gw", "setup", "--config", "/config/a2gw.toml", *addresses]
    gateway = Gateway(lab.start(*buildah, "run", "--isolation=chroot", *options, "app", *command))
    assert gateway.curl("/healthz", "--interface", "127.0.0.2") == {"status": "ok"}


def test_the_app_has_all_that_its_aarch64_binary_needs(lab):
    run("tar", "--extract", "--file", APP / "root-aarch64.tar.gz", "--directory", lab.folder)
    loader = [lab.folder / "lib/ld-linux-aarch64.so.1", "--inhibit-cache", "--library-path"]
    loader += [lab.folder / "lib/aarch64-linux-gnu"]
    binary = lab.folder / "usr/bin/a2gw"
    libraries = re.findall(r"=> (\S+)", run("qemu-aarch64", *loader, "--list", binary).stdout)
    assert libraries and all(path.startswith(str(lab.folder)) for path in libraries)
    version = yaml.safe_load((APP / "config.yaml").read_text())["version"]
    assert run("qemu-aarch64", *loader, binary, "--version").stdout == f"a2gw {version}\n"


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


def test_armhf_goes_on_with_a_history_of_over_4_gb_that_is_dated_after_2038(installed, lab):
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
