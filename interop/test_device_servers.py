"""Ports behind ser2net, which has the simulator's pseudo-terminal as its serial port."""

import pytest

from peers import A2GW, Gateway, eventually, free_port, is_listening, run

ACCEPTERS = {"tcp": "tcp", "rfc2217": "telnet(rfc2217),tcp"}


def start_ser2net(lab, scheme, port, baud=9600):
    config = lab.write(
        "ser2net.yaml",
        "connection: &alpha2\n"
        f"  accepter: {ACCEPTERS[scheme]},127.0.0.1,{port}\n"
        f"  connector: serialdev,{lab.tty},{baud}n81,local\n",
    )
    process = lab.start("ser2net", "-d", "-u", "-c", config)
    eventually(lambda: is_listening(port))
    return process


def detail(gateway):
    return gateway.curl("/api/v1/devices/boiler").get("detail", "")


@pytest.mark.parametrize("scheme", ACCEPTERS)
def test_a_server_may_start_last_and_restart(lab, scheme):
    lab.simulator()
    port = free_port()
    gateway = lab.gateway(path=f"{scheme}://127.0.0.1:{port}")
    # Telnet treats FF, and 0D before 00 or 0A, specially. These words hold them.
    for values in [(-0.1, 1.3), (25.5, 26.9)]:
        eventually(lambda: "cannot connect" in detail(gateway))
        server = start_ser2net(lab, scheme, port)
        assert gateway.until_quality("flow", "good").sample("flow")["value"] == 61.5
        for value in values:
            assert gateway.put("setpoint", value) == {"outcome": "confirmed", "value": value}
        server.stop()
    assert gateway.curl("/api/v1/ports")["ports"][0]["broken_frames"] == 0


def test_rfc2217_sets_the_servers_framing(lab):
    lab.simulator()
    port = free_port()
    start_ser2net(lab, "rfc2217", port, baud=1200)
    keys = 'parity = "even"\nstop_bits = 2'
    lab.gateway(path=f"rfc2217://127.0.0.1:{port}", port_keys=keys).until_quality("flow", "good")
    assert run("stty", "-F", lab.tty, "speed").stdout == "9600\n"


@pytest.mark.parametrize("scheme", ACCEPTERS)
def test_after_a_write_with_no_answer_the_connection_is_new_and_works(lab, scheme):
    simulator, port = lab.simulator(), free_port()
    start_ser2net(lab, scheme, port)
    config = f"""
        http.listen = "127.0.0.1:0"
        ports.cellar = {{ path = "{scheme}://127.0.0.1:{port}", timeout = "1s" }}
        [devices.boiler]
        port = "cellar"
        tags.enable = {{ address = "CB1", writable = true, poll = "1h" }}
    """
    gateway = Gateway(lab.start(A2GW, "run", "--config", lab.write("a2gw.toml", config)))

    def put() -> str:
        return gateway.put("enable", True)["outcome"]

    def is_unanswered() -> bool:
        eventually(lambda: put() == "confirmed")
        with simulator.frozen():
            # The write is not sent at all if a line check has gone first.
            return put() == "unknown"

    eventually(is_unanswered)
    eventually(lambda: put() == "confirmed")


def test_rfc2217_to_a_raw_server_says_what_to_do(lab):
    lab.simulator()
    port = free_port()
    start_ser2net(lab, "tcp", port)
    gateway = lab.gateway(path=f"rfc2217://127.0.0.1:{port}")
    eventually(lambda: "use tcp://" in detail(gateway))


def test_the_simulators_faults_never_show_as_a_wrong_value(lab):
    lab.simulator("--fault", "all", "--fault-rate", 0.3, "--fault-delay", "300ms", "--echo")
    gateway = lab.gateway(port_keys='timeout = "200ms"')

    def has_met_each_fault():
        tags = gateway.curl("/api/v1/devices/boiler")["tags"]
        assert tags["flow"]["value"] in (None, 61.5) and tags["setpoint"]["value"] in (None, 55)
        port = gateway.curl("/api/v1/ports")["ports"][0]
        return all(port[count] >= 2 for count in ["timeouts", "naks", "broken_frames"])

    eventually(has_met_each_fault)
    gateway.until_quality("flow", "good")
