"""The OPC UA server's authentication, rights and connection limits."""

import asyncio
import signal
import socket
import stat
import struct
from contextlib import AsyncExitStack, ExitStack, suppress

import pytest
from asyncua import Client, ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography import x509

from peers import A2GW, TIMEOUT, eventually, run, token
from ua_client import (
    CANARY,
    LONG_TIMEOUTS,
    OPCUA,
    async_test,
    client_of,
    node,
    port_of,
    stalled,
    write,
)

POLICIES = [
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
]


async def secure(lab, gateway, secret, policy=POLICIES[0], **options):
    client, key, certificate = client_of(gateway), lab.folder / "ua.pem", lab.folder / "ua.der"
    uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH]
    await setup_self_signed_certificate(key, certificate, client.application_uri, "hmi", uses, {})
    server = lab.folder / "opcua/certificate.der"
    await client.set_security(policy, certificate, key, server_certificate=server, **options)
    if secret:
        client.set_user("anyone")
        client.set_password(secret)
    return client


async def is_refused(client):
    try:
        async with client:
            await client.nodes.objects.get_children()
    except ua.UaError:
        return True
    return False


@async_test
async def test_with_tokens_it_needs_encryption_and_a_secret_and_keeps_to_the_role(lab):
    (writer, writers), (reader, readers) = token("hmi", "write"), token("ANONYMOUS", "read")
    simulator = lab.simulator()
    gateway = lab.gateway(OPCUA + writers + readers)
    gateway.process.find("(online)")
    endpoints = await client_of(gateway).connect_and_get_server_endpoints()
    assert sorted(e.SecurityPolicyUri for e in endpoints) == sorted(p.URI for p in POLICIES)
    certificate = x509.load_der_x509_certificate(endpoints[0].ServerCertificate)
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    for endpoint in endpoints:
        assert endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
        assert endpoint.EndpointUrl == f"opc.tcp://127.0.0.1:{port_of(gateway)}/"
        assert names.get_values_for_type(x509.UniformResourceIdentifier) == [
            endpoint.Server.ApplicationUri
        ]
    assert stat.S_IMODE((lab.folder / "opcua/key.pem").stat().st_mode) == 0o600

    plain = client_of(gateway)
    plain.set_user("hmi")
    plain.set_password(writer)
    signed = await secure(lab, gateway, writer, mode=ua.MessageSecurityMode.Sign)
    anonymous, wrong = await secure(lab, gateway, None), await secure(lab, gateway, writer[:-1])
    for client in [client_of(gateway), plain, signed, anonymous, wrong]:
        assert await is_refused(client)

    async with await secure(lab, gateway, reader) as client:
        setpoint = await node(client, "boiler.setpoint")
        assert await setpoint.get_user_access_level() == {ua.AccessLevel.CurrentRead}
        assert await write(client, "boiler.setpoint", 1.0, "Double") == "BadUserAccessDenied"
        assert await setpoint.read_value() == 55
    assert "CW5" not in simulator.log.read_text()
    for value, policy in enumerate(POLICIES):
        async with await secure(lab, gateway, writer, policy) as client:
            assert await write(client, "boiler.setpoint", float(value), "Double") == "Good"
    events = gateway.curl("/api/v1/events", "-H", f"Authorization: Bearer {reader}")["events"]
    expected = [("ANONYMOUS", "forbidden")] + [("hmi", "confirmed")] * 3
    assert [(event["user"], event["outcome"]) for event in events] == expected
    assert writer not in gateway.process.log.read_text()
    eventually(lambda: not list((lab.folder / "opcua/scratch/trusted").iterdir()))

    # A token that is withdrawn ends its session, and the certificate stays.
    client, config = await secure(lab, gateway, writer), lab.folder / "a2gw.toml"
    await client.connect()
    config.write_text(config.read_text().replace(writers, ""))
    gateway.process.child.send_signal(signal.SIGHUP)
    gateway.process.find("(reloaded)")
    with pytest.raises((ConnectionError, ua.UaError)):
        await write(client, "boiler.setpoint", 9.0, "Double")
    assert await is_refused(await secure(lab, gateway, writer))
    assert not await is_refused(await secure(lab, gateway, reader))
    gateway.process.stop()
    endpoints = await client_of(lab.gateway(OPCUA + readers)).connect_and_get_server_endpoints()
    assert x509.load_der_x509_certificate(endpoints[0].ServerCertificate) == certificate


def test_off_loopback_someone_has_to_say_who_may_do_what(lab):
    device = 'ports.a.path = "tty"\ndevices.b.port = "a"\n'
    config = lab.write("open.toml", f'{device}[opcua]\nlisten = "0.0.0.0:4840"\n')
    checked = run(A2GW, "check", "--config", config, check=False)
    assert checked.returncode == 2 and "open.toml:4: opcua.listen: anyone" in checked.stderr
    config.write_text(config.read_text() + 'anonymous = "read"\n')
    assert "OPC UA     0.0.0.0:4840" in run(A2GW, "check", "--config", config).stdout


@async_test
async def test_sessions_subscriptions_and_connections_are_capped(lab):
    lab.simulator()
    gateway = lab.gateway(f'{OPCUA}anonymous = "read"').until_quality("enable", "good")
    async with AsyncExitStack() as stack:
        clients = [await stack.enter_async_context(client_of(gateway)) for _ in range(32)]
        with pytest.raises(ua.uaerrors.BadTooManySessions):
            await client_of(gateway).connect()
        for _ in range(16):
            await clients[0].create_subscription(1000, object())
        with pytest.raises(ua.uaerrors.BadTooManySubscriptions):
            await clients[0].create_subscription(1000, object())
        assert await write(clients[1], "boiler.enable", True, "Boolean") == "BadUserAccessDenied"

    def connections():
        return gateway.metric('a2gw_service_connections{service="opcua"}')

    eventually(lambda: connections() == 0)
    with ExitStack() as stack:
        address = ("127.0.0.1", port_of(gateway))
        idle = [stack.enter_context(socket.create_connection(address, TIMEOUT)) for _ in range(65)]
        kind, _, status = struct.unpack("<4sII", idle[-1].recv(12))
        assert (kind, status) == (b"ERRF", ua.StatusCodes.BadTcpServerTooBusy)
        idle[0].sendall(b"GET / HTTP/1.1\r\n\r\n" * 100)
        # Connections that send nothing are dropped.
        eventually(lambda: connections() == 0)
    assert not await is_refused(client_of(gateway))


async def port_mapping(port: int) -> asyncio.Server:
    async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                writer.write(data)
        writer.close()

    async def forward(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))

    return await asyncio.start_server(forward, "127.0.0.1", 0)


@pytest.mark.parametrize("is_secure", [False, True])
@async_test
async def test_behind_a_port_mapping_the_endpoints_follow_the_clients_url(lab, is_secure):
    secret, table = token("hmi", "read")
    gateway = lab.gateway(OPCUA + 'host = "gateway.example"\n' + table * is_secure)
    async with await port_mapping(port_of(gateway)) as mapping:
        port = mapping.sockets[0].getsockname()[1]
        url = f"opc.tcp://localhost:{port}/"
        endpoints = await Client(url, TIMEOUT).connect_and_get_server_endpoints()
        assert {endpoint.EndpointUrl for endpoint in endpoints} == {url}
        assert endpoints[0].Server.DiscoveryUrls == [url]
        assert (await Client(url, TIMEOUT).connect_and_find_servers())[0].DiscoveryUrls == [url]

        client = await secure(lab, gateway, secret) if is_secure else client_of(gateway)
        client._server_url = Client(url).server_url
        await client.connect_sessionless()
        told = (await client.create_session()).ServerEndpoints[0].EndpointUrl
        await client.disconnect_sessionless()
        assert told == (f"opc.tcp://gateway.example:{port}/" if is_secure else url)
    direct = await client_of(gateway).connect_and_get_server_endpoints()
    assert direct[0].EndpointUrl == f"opc.tcp://gateway.example:{port_of(gateway)}/"


@async_test
async def test_a_reload_that_ends_a_right_drops_its_queued_write_and_every_connection(lab):
    (secret, table), simulator = token("hmi", "write"), lab.simulator()
    gateway = lab.gateway(CANARY + OPCUA + table, port_keys=LONG_TIMEOUTS)
    gateway.process.find("(online)")
    login, config = ["-H", f"Authorization: Bearer {secret}"], lab.folder / "a2gw.toml"
    client = await secure(lab, gateway, secret)
    await client.connect()
    setpoint = await node(client, "boiler.setpoint")
    with stalled(simulator, lambda: gateway.curl("/api/v1/devices/boiler/tags/canary", *login)):
        queued = asyncio.create_task(setpoint.write_value(1.0))
        # Requests begin in order, so the write is queued once a later one has its answer.
        for _ in range(2):
            await setpoint.read_description()
        with socket.create_connection(("127.0.0.1", port_of(gateway)), TIMEOUT) as silent:
            config.write_text(config.read_text().replace('role = "write"', 'role = "read"'))
            gateway.process.child.send_signal(signal.SIGHUP)
            gateway.process.find("(reloaded)")
            with suppress(ConnectionResetError):
                assert silent.recv(1) == b""
        with pytest.raises((ConnectionError, ua.UaError, asyncio.CancelledError)):
            await queued
    eventually(
        lambda: gateway.curl("/api/v1/devices/boiler/tags/canary", *login)["quality"] == "good"
    )
    events = gateway.curl("/api/v1/events", *login)["events"]
    outcomes = [event["outcome"] for event in events if event.get("service") == "opcua"]
    assert outcomes == ["forbidden"] and "CW5" not in simulator.log.read_text()


@async_test
async def test_a_damaged_certificate_or_folder_is_reported_and_nothing_is_overwritten(lab):
    secret, table = token("hmi", "read")
    gateway, folder = lab.gateway(OPCUA + table), lab.folder / "opcua"
    client = await secure(lab, gateway, secret)
    originals = {
        file: file.read_bytes() for file in (folder / "certificate.der", folder / "key.pem")
    }

    def health() -> dict:
        return gateway.health("opcua", "-H", f"Authorization: Bearer {secret}")

    (folder / "scratch").rename(folder / "aside")
    (folder / "scratch").write_text("a file in the folder's place")
    assert await is_refused(client)
    assert "cannot write in" in eventually(lambda: health()["detail"])
    (folder / "scratch").unlink()
    eventually(lambda: health()["working"])
    assert not await is_refused(await secure(lab, gateway, secret))
    gateway.process.stop()

    for file, content in originals.items():
        file.write_bytes(content[:100])
        process = lab.gateway(OPCUA + table).process
        process.find(f"(cannot use {file}: it is damaged; restore)")
        process.stop()
        assert {each: each.read_bytes() for each in originals} == {**originals, file: content[:100]}
        file.write_bytes(content)
