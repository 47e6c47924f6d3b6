"""Who gets into the OPC UA server, and the twin's own client against it."""

import asyncio
import json
import os
import shutil
import stat
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from adapters.addresses import opcua_node
from adapters.opcua.certificates import own_credentials, why_untrusted
from adapters.opcua.client import OpcUaClient
from tests.support.certificates import make_certificate
from tests.support.served import advance, open_hub
from tests.support.services import free_port, node_modules
from twin.scenario.connections import Identity, OpcUaConnection

TARGET = opcua_node("valve.PRV.target")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    server, client, stranger = (make_certificate(folder, name) for name in ("server", "client", "stranger"))
    (folder / "trusted").mkdir()
    shutil.copy(client.certificate, folder / "trusted")
    (folder / "plc.txt").write_bytes(b"\xef\xbb\xbfplc-secret\r\n")
    (folder / "hmi.txt").write_text("hmi-secret")
    users = {"plc": {"password_file": "plc.txt", "role": "write"}, "hmi": {"password_file": "hmi.txt"}}
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    with open_hub(
        folder, opcua={"endpoint": endpoint, "trust": "trusted", "users": users, **server._asdict()}
    ) as hub:
        yield SimpleNamespace(hub=hub, endpoint=endpoint, server=server, client=client, stranger=stranger)


def write_as(site, pair, user, password):
    async def conversation():
        client = Client(site.endpoint, timeout=30)
        if user:
            client.set_user(user)
            client.set_password(password)
        if pair:
            await client.set_security(SecurityPolicyBasic256Sha256, *pair)
        async with client:
            assert await client.get_node(TARGET).read_value() > 0
            return (await client.write_values([client.get_node(TARGET)], [25.0], False))[0].name

    return asyncio.run(conversation())


def test_a_writer_writes_and_a_reader_only_reads(site):
    assert write_as(site, site.client, "hmi", "hmi-secret") == "BadUserAccessDenied"
    assert advance(site.hub) == {}
    assert write_as(site, site.client, "plc", "plc-secret") == "Good"
    assert advance(site.hub) == {"valve.PRV.target": 25.0}
    source = list(site.hub.history.journal())[-1].source
    assert (source.split()[0], source.split()[-1]) == ("opcua", "plc")


@pytest.mark.parametrize(
    ("pair", "user", "password", "status"),
    [
        ("client", "plc", "hmi-secret", "BadUserAccessDenied"),
        ("client", "admin", "anything", "BadUserAccessDenied"),
        ("client", None, None, "BadIdentityTokenRejected"),
        ("stranger", "plc", "plc-secret", "BadCertificateUntrusted"),
        (None, "plc", "plc-secret", "No matching endpoints"),
    ],
)
def test_everyone_else_is_refused(site, pair, user, password, status, caplog):
    with pytest.raises(ua.UaError, match=status):
        write_as(site, pair and getattr(site, pair), user, password)
    assert advance(site.hub) == {}
    assert "-secret" not in caplog.text


def test_a_rejected_certificate_is_trusted_once_it_is_moved_up(site, tmp_path):
    newcomer, trusted = make_certificate(tmp_path, "newcomer"), site.hub.scenario.origin.locate("trusted")
    with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
        write_as(site, newcomer, "hmi", "hmi-secret")
    name = f"{newcomer.load()[0].fingerprint(hashes.SHA1()).hex()}.der"
    (trusted / "rejected" / name).rename(trusted / name)
    assert write_as(site, newcomer, "hmi", "hmi-secret") == "BadUserAccessDenied"


def test_a_client_that_ignores_the_endpoints_cannot_log_in_unencrypted(site, monkeypatch):
    monkeypatch.setattr(Client, "find_endpoint", staticmethod(lambda endpoints, *_: endpoints[0]))
    with pytest.raises(ua.uaerrors.BadSecurityModeRejected):
        write_as(site, None, "plc", "plc-secret")


def test_node_opcua_browses_reads_subscribes_and_writes(site, tmp_path):
    script = Path(__file__).with_name("node_client.js")
    command = ["node", script, site.endpoint, tmp_path, *site.client, "plc", "plc-secret"]
    env = os.environ | {"NODE_PATH": str(node_modules())}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    seen, hub = json.loads(done.stdout.splitlines()[-1]), site.hub
    assert {"opening", "target", "remote_pressure"} <= set(seen["quantities"])
    assert (seen["unit"], seen["pressure"]) == ("m", hub.latest.values[hub.index["node.10.pressure"]])
    assert (seen["statuses"], seen["notified"]) == (["Good", "BadOutOfRange", "BadNotWritable"], 26.5)
    assert advance(hub) == {"valve.PRV.target": 26.5}


def test_the_twins_client_logs_in_and_comes_back_after_a_lost_connection(site):
    keys = OpcUaConnection(
        endpoint=site.endpoint,
        server_certificate=site.server.certificate,
        username="hmi",
        password_file="hmi.txt",
        **site.client._asdict(),
    )
    reports, steps = [], []

    async def work(client):
        steps.append(await client.get_node(opcua_node("sim.step")).read_value())
        if len(steps) == 1:
            server = site.hub.adapters[0]
            for transport in server._server.iserver.asyncio_transports:
                server._thread.loop.call_soon_threadsafe(transport.abort)
            await asyncio.Event().wait()

    connection = OpcUaClient(site.hub.scenario, ("plc",), keys).keep_connected(
        work, lambda *r: reports.append(r)
    )
    asyncio.run(asyncio.wait_for(connection, 60))
    assert steps == [site.hub.latest.step] * 2
    assert [healthy for _, healthy in reports] == [True, False, True]


def test_the_trust_list_knows_authorities_dates_and_revocations(tmp_path):
    trusted = tmp_path / "trusted"
    trusted.mkdir()
    authority, application = (
        make_certificate(tmp_path, "ca", authority=True),
        make_certificate(tmp_path, "app"),
    )
    expired = make_certificate(tmp_path, "old", days=-1)
    for pair in (authority, application, expired):
        shutil.copy(pair.certificate, trusted)
    (trusted / "notes.txt").write_text("not a certificate")
    issued = make_certificate(tmp_path, "issued", issuer=authority).load()[0]
    assert why_untrusted(issued, trusted) == why_untrusted(application.load()[0], trusted) == ""
    assert "expired" in why_untrusted(expired.load()[0], trusted)
    assert "not in" in why_untrusted(
        make_certificate(tmp_path, "child", issuer=application).load()[0], trusted
    )
    now = datetime.now(UTC)
    entry = x509.RevokedCertificateBuilder(issued.serial_number, now).build()
    crl = x509.CertificateRevocationListBuilder(issued.issuer, now, now + timedelta(1), [], [entry])
    signed = crl.sign(authority.load()[1], hashes.SHA256())
    (trusted / "ca.crl").write_bytes(signed.public_bytes(serialization.Encoding.DER))
    assert "revoked" in why_untrusted(issued, trusted)


def test_the_twin_makes_its_own_certificate_once_with_a_private_key(site):
    first, second = (own_credentials(site.hub.scenario, ("opcua",), Identity()) for _ in range(2))
    assert first.certificate == second.certificate
    assert first.uri == "urn:prvtwin:application"
    assert os.name != "posix" or stat.S_IMODE(first.file.with_name("opcua-key.pem").stat().st_mode) == 0o600
