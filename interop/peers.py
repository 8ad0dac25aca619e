"""Starts the gateway and its peers, and talks to them through their own clients."""

import json
import os
import re
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

A2GW = os.environ["A2GW"]
ROOT = Path(__file__).parent.parent
TIMEOUT = 60


def eventually(attempt):
    deadline = time.monotonic() + TIMEOUT
    while not (result := attempt()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def run(*command, check=True):
    command = [str(part) for part in command]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, check=check)


def token(name, role):
    """A secret, and the table that configures it."""
    made = run(A2GW, "token", name, "--role", role).stdout
    return re.search(r"a2gw_\w+", made)[0], made[made.index("[tokens.") :]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def make_certificates(folder, *names, host="IP:127.0.0.1"):
    """Makes a certificate authority `ca`, and a certificate for the host under each name."""

    def make(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
        run("openssl", "req", "-x509", *key, *files, "-subj", f"/CN={name}", *options)

    make("ca")
    for name in names:
        signed = ["-CA", folder / "ca.pem", "-CAkey", folder / "ca.key"]
        extensions = ["-addext", f"subjectAltName={host}"]
        make(name, *signed, *extensions, "-addext", "basicConstraints=CA:FALSE")


class Process:
    def __init__(self, command, log):
        self.log = log
        with log.open("w") as output:
            self.child = subprocess.Popen(
                [str(part) for part in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=log.parent,
                env={**os.environ, "STATE_DIRECTORY": str(log.parent)},
            )

    def find(self, pattern):
        """Waits for the output to match, and returns the first group."""

        def search():
            found = re.search(pattern, self.log.read_text())
            assert found or self.child.poll() is None, self.log.read_text()
            return found

        return eventually(search)[1]

    def stop(self):
        self.child.terminate()
        try:
            return self.child.wait(TIMEOUT)
        finally:
            self.child.kill()

    def kill(self):
        self.child.kill()
        self.child.wait()

    @contextmanager
    def frozen(self):
        """A block in which the process does not run, while its sockets stay open."""
        self.child.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.child.send_signal(signal.SIGCONT)


class Mosquitto:
    def __init__(self, lab, settings="allow_anonymous true", program="mosquitto"):
        self.lab, self.program = lab, program
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.client_options = ["-h", "127.0.0.1", "-p", self.port]
        # Started as root, Mosquitto would switch to a user who cannot read the test's files.
        self.config = lab.write(
            f"mosquitto-{self.port}.conf",
            f"user root\nlistener {self.port} 127.0.0.1\n{settings}\n",
        )

    def start(self):
        self.process = self.lab.start(self.program, "-c", self.config)
        eventually(lambda: is_listening(self.port))
        return self

    def publish(self, topic, payload, *options):
        run("mosquitto_pub", *self.client_options, "-q", 1, "-t", topic, "-m", payload, *options)

    def retained(self, topic):
        subscribe = ["mosquitto_sub", *self.client_options, "-t", topic, "-C", 1, "-W", 1]
        return run(*subscribe, check=False).stdout.strip()

    def all_retained(self):
        topics = ["-t", "#", "--retained-only", "-W", 1, "-F", "%j"]
        lines = run("mosquitto_sub", *self.client_options, *topics, check=False).stdout.splitlines()
        return {message["topic"]: message["payload"] for message in map(json.loads, lines)}

    def until(self, topic, words):
        return eventually(lambda: words in (payload := self.retained(topic)) and payload)

    @contextmanager
    def awaiting(self, topic, payload):
        """A block that ends once this message has been published since it began."""
        watcher = self.lab.start(
            "stdbuf", "-oL", "mosquitto_sub", *self.client_options, "-t", topic, "-d"
        )
        watcher.find("(Subscribed)")
        yield
        watcher.find(f"\n({payload})\n")
        watcher.stop()

    def request(self, tag_topic, payload):
        """Sends a command, and returns its result."""
        topics = ["-t", f"{tag_topic}/set", "-e", f"{tag_topic}/result"]
        command = ["mosquitto_rr", *self.client_options, "-V", 311, *topics, "-m", payload]
        return json.loads(run(*command).stdout)


class Gateway:
    def __init__(self, process):
        self.process = process
        self.http = process.find(r"HTTP listens on (\S+)\n")

    @property
    def modbus_port(self):
        return int(self.process.find(r"Modbus listens on \S+:(\d+)\n"))

    def curl(self, path, *options):
        return json.loads(run("curl", "-sS", *options, f"http://{self.http}{path}").stdout)

    def edit(self, secret, change):
        """Changes the configuration's text through the API."""
        login = ["-H", f"Authorization: Bearer {secret}"]
        read = run("curl", "-sS", "--include", *login, f"http://{self.http}/api/v1/config").stdout
        head, text = read.split("\n\n", 1)
        version = re.search("^etag: (.+)$", head, re.MULTILINE)[1]
        options = ["-X", "PUT", "-H", f"If-Match: {version}", "--data-raw", change(text)]
        saved = self.curl("/api/v1/config", *login, *options)
        assert saved.get("reloaded"), saved

    def health(self, component, *options):
        return self.curl("/api/v1/status", *options)["components"][component]

    def metric(self, series):
        page = run("curl", "-sS", f"http://{self.http}/metrics").stdout
        return float(re.search(f"^{re.escape(series)} (.+)$", page, re.MULTILINE)[1])

    def sample(self, tag):
        return self.curl(f"/api/v1/devices/boiler/tags/{tag}")

    def put(self, tag, value):
        body = json.dumps({"value": value})
        return self.curl(f"/api/v1/devices/boiler/tags/{tag}", "-X", "PUT", "-d", body)

    def until_quality(self, tag, quality):
        eventually(lambda: self.sample(tag)["quality"] == quality)
        return self

    def mbpoll(self, table, address, *values):
        options = ["-1", "-0", "-t", table, "-r", address, "-p", self.modbus_port]
        return run("mbpoll", *options, "127.0.0.1", "--", *values, check=False)


CONFIGURATION = """
http.listen = "127.0.0.1:0"
modbus.listen = "127.0.0.1:0"

[ports.cellar]
path = "{path}"
{port_keys}

[devices.boiler]
port = "cellar"
poll = "200ms"

[devices.boiler.tags]
flow = {{ address = "AI1", scale = 0.5, offset = -50, unit = "°C" }}
setpoint = {{ address = "CW5", scale = 0.1, min = -20, max = 80, writable = true }}
enable = {{ address = "CB1", writable = true }}
pump = "O1"
{more}
"""


class Lab:
    """A folder and the processes of one test."""

    def __init__(self, folder):
        self.folder = folder
        self.tty = folder / "tty"
        self.processes = []

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def start(self, *command):
        self.processes.append(Process(command, self.folder / f"{len(self.processes)}.log"))
        return self.processes[-1]

    def close(self):
        for process in reversed(self.processes):
            process.stop()
            print(f"--- {process.child.args}\n{process.log.read_text()[-4000:]}")

    def simulator(self, *options):
        values = ["--set", "AI1=223", "--set", "CW5=550", "--set", "O1=on"]
        process = self.start(A2GW, "simulate", "--pty", self.tty, *values, *options)
        process.find("(Simulating)")
        return process

    def gateway(self, more="", path=None, port_keys="", under=()):
        """Runs the gateway. `more` follows the boiler's tags, and `under` is a wrapper command."""
        text = CONFIGURATION.format(path=path or self.tty, port_keys=port_keys, more=more)
        config = self.write("a2gw.toml", text)
        return Gateway(self.start(*under, A2GW, "run", "--config", config))
