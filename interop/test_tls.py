"""The recipes of docs/tls.md, and the common mistakes, on every service that connects with TLS."""

import re

from peers import ROOT, Gateway, Lab, Mosquitto, eventually, free_port, is_listening, run

PAGE = (ROOT / "docs/tls.md").read_text().replace("broker.example.com", "localhost")
ONE_CERTIFICATE, AUTHORITY = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
ONE_CERTIFICATE_BROKER, AUTHORITY_BROKER = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)
# As mosquitto-tls(7) has it. Only OpenSSL 3.0 and 3.1 make an X.509 version 1 of this.
NO_EXTENSIONS = """
    openssl req -new -key broker.key -subj /CN=localhost |
        openssl x509 -req -CA ca.pem -CAkey ca.key -days 365 -out broker.pem
"""
SERVICES = ["mqtt", "sparkplug", "influx", "webhook"]
CLIENT = 'cert_file = "north.pem"\nkey_file = "north.key"'


class Servers:
    """Mosquitto, and nginx in the place of a historian and of a webhook."""

    def __init__(self, lab: Lab, recipe: str, broker_settings: str) -> None:
        run("bash", "-ec", f"cd {lab.folder}\n{recipe}")
        self.lab = lab
        self.broker = Mosquitto(lab, f"allow_anonymous true\n{broker_settings}").start()
        self.web_port = free_port()
        tls = "ssl; ssl_certificate broker.pem; ssl_certificate_key broker.key"
        if "require_certificate" in broker_settings:
            tls += "; ssl_client_certificate ca.pem; ssl_verify_client on"
        listen = f"listen 127.0.0.1:{self.web_port} {tls if broker_settings else ''}"
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        own_files = "access_log off;" + "".join(f"{kind}_temp_path .;" for kind in kinds)
        main = "daemon off; master_process off; pid pid; events {}"
        server = f"server {{ {listen}; location / {{ return 204; }} }}"
        config = lab.write("nginx.conf", f"{main}\nhttp {{ {own_files}\n{server} }}")
        lab.start("nginx", "-e", "stderr", "-p", lab.folder, "-c", config)
        eventually(lambda: is_listening(self.web_port))

    def gateway(self, keys: str, host: str = "localhost") -> Gateway:
        """Starts a gateway with no line, so it has an `offline` alarm and samples to post."""
        broker, web = f"mqtts://{host}:{self.broker.port}", f"https://{host}:{self.web_port}"
        return self.lab.gateway(
            f'[mqtt]\nurl = "{broker}"\n{keys}\n'
            f'[sparkplug]\ngroup = "g"\nnode = "n"\n'
            f'[influx]\nurl = "{web}"\ndatabase = "plant"\n{keys}\n'
            f'[webhook]\nurl = "{web}/hook"\n{keys}\n'
        )

    def work_with(self, keys: str, host: str = "localhost") -> None:
        gateway = self.gateway(keys, host)
        for service in SERVICES:
            series = f'a2gw_service_messages_total{{service="{service}"}}'
            eventually(lambda series=series: gateway.metric(series) > 0)
        gateway.process.stop()

    def fail_with(self, keys: str, cause: str, host: str = "localhost") -> None:
        gateway = self.gateway(keys, host)
        for service in SERVICES:
            gateway.process.find(f"(?m)({cause}).*component={service}$")
            assert gateway.health(service)["lost"] == 0
        gateway.process.stop()


def test_one_self_signed_certificate(lab: Lab) -> None:
    servers = Servers(lab, ONE_CERTIFICATE, ONE_CERTIFICATE_BROKER)
    run("bash", "-ec", f"cd {lab.folder}\n{ONE_CERTIFICATE.replace('broker.', 'other.')}")
    servers.fail_with('ca_file = "other.pem"', "is self-signed")
    servers.work_with('ca_file = "broker.pem"', host="127.0.0.1")


def test_an_authority_with_client_certificates(lab: Lab) -> None:
    servers = Servers(lab, AUTHORITY, AUTHORITY_BROKER)
    servers.fail_with('ca_file = "ca.pem"', "`cert_file`")
    servers.fail_with(f'ca_file = "north.pem"\n{CLIENT}', "unknown authority")
    trusting = f'ca_file = "ca.pem"\n{CLIENT}'
    servers.fail_with(trusting, "is for localhost, and not for 127.0.0.1", host="127.0.0.1")
    servers.work_with(trusting)


def test_a_certificate_with_no_extensions(lab: Lab) -> None:
    servers = Servers(lab, AUTHORITY + NO_EXTENSIONS, ONE_CERTIFICATE_BROKER)
    servers.fail_with('ca_file = "ca.pem"', "X.509 version 1|has no subjectAltName")
    servers.work_with('ca_file = "broker.pem"')


def test_a_web_server_that_wants_a_client_certificate_in_the_handshake(lab: Lab) -> None:
    """Most servers ask with a TLS alert, but nginx asks in HTTP, so Mosquitto stands in for it."""
    servers = Servers(lab, AUTHORITY, AUTHORITY_BROKER)
    servers.web_port = servers.broker.port
    servers.fail_with('ca_file = "ca.pem"', "wants a client certificate")


def test_a_port_without_tls(lab: Lab) -> None:
    Servers(lab, ONE_CERTIFICATE, "").fail_with('ca_file = "broker.pem"', "scheme without TLS")
