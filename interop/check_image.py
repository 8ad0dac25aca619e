"""What scripts/check-image checks. With chroot isolation, the image shares the host's network."""

import json
import os
import signal
from pathlib import Path

import pytest

from peers import ROOT, Gateway, eventually, free_port, run


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """The buildah command, with a container `gateway` made from the Dockerfile's final stage."""
    folder = tmp_path_factory.mktemp("image")
    command = ["buildah", "--root", folder / "root", "--runroot", folder / "run"]
    command += ["--storage-driver", "vfs"]
    dockerfile = (ROOT / "Dockerfile").read_text()
    (folder / "Dockerfile").write_text(dockerfile[dockerfile.rindex("FROM ") :])
    options = ["--format", "docker", "--build-context", f"build={os.environ['BUILD_STAGE']}"]
    run(*command, "build", "--isolation", "chroot", *options, "--tag", "a2gw", folder)
    run(*command, "from", "--pull-never", "--name", "gateway", "a2gw")
    return command


@pytest.fixture(scope="module")
def image(buildah):
    return json.loads(run(*buildah, "inspect", "--type", "image", "a2gw").stdout)["Docker"][
        "config"
    ]


def inside(buildah, *variables):
    options = [f"--env={variable}" for variable in variables]
    return [*buildah, "run", "--isolation", "chroot", *options, "gateway", "--"]


def stop(gateway):
    """Signals the gateway itself, as a container engine does, and returns its user id."""
    process = gateway.process.child.pid
    while Path(f"/proc/{process}/comm").read_text() != "a2gw\n":
        children = Path(f"/proc/{process}/task").glob("*/children")
        (process,) = " ".join(each.read_text() for each in children).split()
    user = Path(f"/proc/{process}").stat().st_uid
    os.kill(int(process), signal.SIGTERM)
    assert gateway.process.child.wait(60) == 0
    return user


def test_the_demo_runs_is_healthy_and_stops_cleanly(buildah, image, lab):
    addresses = ["--http", "127.0.0.1:0", "--modbus", "127.0.0.1:0"]
    gateway = Gateway(lab.start(*inside(buildah), *image["Entrypoint"], "demo", *addresses))
    assert gateway.until_quality("setpoint", "good").put("setpoint", 60)["outcome"] == "confirmed"
    health = (
        inside(buildah, f"A2GW__HTTP__LISTEN={gateway.http}") + image["Healthcheck"]["Test"][1:]
    )
    assert run(*health, check=False).returncode == 0
    assert stop(gateway) != 0
    assert run(*health, check=False).returncode == 1


def test_set_up_saves_the_images_own_configuration(buildah, image, lab):
    arguments = ["setup", *image["Cmd"][1:], "--http", "127.0.0.1:0"]
    port = f"A2GW__PORTS__USB__PATH=tcp://127.0.0.1:{free_port()}"
    process = lab.start(*inside(buildah, port), *image["Entrypoint"], *arguments)
    gateway = Gateway(process)
    gateway.edit(process.find(r"#token=(\w+)\n"), lambda text: text + 'poll = "7s"\n')
    assert stop(gateway) != 0
    assert "poll = 7s" in run(*inside(buildah), "a2gw", "check", *image["Cmd"][1:]).stdout


def test_the_stock_configuration_is_open_for_reading_only(buildah, image, lab):
    check = run(*inside(buildah), "a2gw", "check", *image["Cmd"][1:])
    assert "0.0.0.0:8080" in check.stdout
    simulator = lab.start(*inside(buildah), "a2gw", "simulate", "--listen", "127.0.0.1:0")
    port = simulator.find(r"127\.0\.0\.1:(\d+)")
    # These settings also exercise the image's resolver, its time zones and its volume.
    variables = ["A2GW__HTTP__LISTEN=127.0.0.1:0", f"A2GW__PORTS__USB__PATH=tcp://localhost:{port}"]
    variables += ["A2GW__DEVICES__PLC__TIME_ZONE=Europe/Berlin"]
    key = {"ADDRESS": "K1", "PULSE": "200ms", "WRITABLE": "true"}
    variables += [f"A2GW__DEVICES__PLC__TAGS__OK__{name}={value}" for name, value in key.items()]
    gateway = Gateway(lab.start(*inside(buildah, *variables), *image["Entrypoint"], *image["Cmd"]))
    tag = "/api/v1/devices/plc/tags/ok"
    eventually(lambda: gateway.curl(tag)["quality"] == "good")
    assert gateway.curl(tag, "-X", "PUT", "-d", '{"value": true}')["outcome"] == "forbidden"
    stop(gateway)
