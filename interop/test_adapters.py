"""USB adapters that swap their names. The gateway sees a made-up sysfs, laid out as Linux does."""

import os

from peers import eventually


def test_a_port_stays_offline_on_another_adapter_until_that_is_accepted(lab):
    simulator = lab.simulator()
    usb, devices, number = lab.folder / "usb1/1-2", lab.folder / "char", lab.tty.stat().st_rdev
    (usb / "1-2:1.0/ttyUSB0/tty/ttyUSB0").mkdir(parents=True)
    for name, text in {"idVendor": "0403", "idProduct": "6001", "serial": "A1"}.items():
        (usb / name).write_text(f"{text}\n")
    devices.mkdir()
    link = devices / f"{os.major(number)}:{os.minor(number)}"
    link.symlink_to(usb / "1-2:1.0/ttyUSB0/tty/ttyUSB0")
    mount = 'mount --bind "$0" /sys/dev/char && exec "$@"'
    under = ["unshare", "-rm", "sh", "-c", mount, devices]
    lab.gateway(under=under).until_quality("flow", "good").process.stop()

    (usb / "serial").write_text("B2\n")
    gateway = lab.gateway(under=under)
    detail = eventually(lambda: gateway.curl("/api/v1/devices/boiler").get("detail"))
    assert "serial number B2, and was 0403:6001 with the serial number A1" in detail
    assert gateway.put("setpoint", 1)["outcome"] == "offline"
    assert "CW5" not in simulator.log.read_text()
    os.remove(detail.rpartition("delete ")[2])
    gateway.until_quality("flow", "good")
