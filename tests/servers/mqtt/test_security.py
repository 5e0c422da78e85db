import subprocess

import pytest

from tests.harness.contexts import enter_in_own_task
from tests.harness.hookups import parse_bridge
from tests.harness.mosquitto import open_broker, open_device, outcome, until_reads
from tests.harness.outside import program
from tests.harness.processes import free_port
from tests.harness.waiting import until
from twin import TwinError
from twin.servers.drivers.driver import LinkError
from twin.servers.tasks import in_background

LOGIN = {"user": "twin", "password_env": "BROKER_PASSWORD"}
OWN = {"certificate": "bridge.pem", "private_key": "bridge.key"}
TRUST = {"ca_certificate": "ca.pem"}


@pytest.fixture
def certificates(tmp_path):
    def make(name, *options):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key")
        command = [program("openssl"), "req", "-x509", *key, "-out", f"{name}.pem", "-subj", f"/CN={name}", *options]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    for name in ("ca", "stranger"):
        make(name, "-addext", "keyUsage=keyCertSign")
    extensions = "-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=CA:FALSE"
    for name in ("broker", "bridge"):
        make(name, "-CA", "ca.pem", "-CAkey", "ca.key", *extensions)


@pytest.fixture
async def guarded(stack, tmp_path, certificates, monkeypatch):
    """The port of a broker that wants TLS, a certificate and a login, and the device behind it."""
    monkeypatch.setenv("BROKER_PASSWORD", "pässword")
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "twin", "pässword"], check=True)
    (tmp_path / "rights").write_text("topic readwrite #\nuser twin\ntopic read level\ntopic write pump\n")
    files = {"cafile": "ca.pem", "certfile": "broker.pem", "keyfile": "broker.key"}
    files |= {"password_file": "users", "acl_file": "rights"}
    port, settings = free_port(), (f"{key} {tmp_path / name}" for key, name in files.items())
    broker = await open_broker(stack, tmp_path, f"listener {port} 127.0.0.1", "require_certificate true", *settings)
    device = await open_device(stack, broker, "pump", "valve")
    await enter_in_own_task(stack, in_background(device.repeat({"level": 116})))
    return port, device


async def test_a_login_over_tls_may_write_only_what_the_broker_allows(guarded, terminals_for):
    (port, device), security = guarded, TRUST | OWN | LOGIN
    terminals = terminals_for(f"mqtts://localhost:{port}", security=security, heartbeat={"topic": "valve"})
    await until_reads(terminals, 116)
    await terminals.write("op", 40)
    with pytest.raises(LinkError, match="the broker refused to publish on valve: Not authorized"):
        await terminals.write("heartbeat", 1)
    await terminals.disconnect()
    await until(lambda: device.heard == [("pump", "40"), ("pump", "0")])


async def test_whatever_is_wrong_is_named(guarded, terminals_for, tmp_path):
    (tmp_path / "wrong").write_text("hunter2\n")
    for start, security, complaint in [
        ("mqtts://localhost", OWN | LOGIN, "is not trusted"),
        ("mqtts://localhost", OWN | LOGIN | {"ca_certificate": "stranger.pem"}, "is not trusted"),
        ("mqtts://127.0.0.1", TRUST | OWN | LOGIN, "is not trusted: IP address mismatch"),
        ("mqtts://localhost", TRUST | LOGIN, "cannot connect"),
        ("mqtts://localhost", TRUST | OWN | {"user": "twin", "password_file": "wrong"}, "Not authorized"),
        ("mqtt://localhost", {}, "cannot connect"),
    ]:
        assert complaint in await outcome(terminals_for(f"{start}:{guarded[0]}", security=security))


@pytest.mark.usefixtures("certificates")
@pytest.mark.parametrize(
    ("security", "message"),
    [({"ca_certificate": "ca.key"}, "is not a certificate"), (OWN | {"private_key": "ca.key"}, "and its key")],
)
async def test_a_wrong_file_stops_the_start(terminals_for, security, message):
    with pytest.raises(TwinError, match=message):
        terminals_for("mqtts://127.0.0.1", security=security)


def test_a_login_without_tls_gives_a_warning(monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "hunter2")
    table = {"pv": {"topic": "level"}, "op": {"topic": "pump"}, "security": LOGIN}
    plain, encrypted = (parse_bridge({"url": f"{scheme}://127.0.0.1", **table}) for scheme in ("mqtt", "mqtts"))
    assert (plain.cautions, encrypted.cautions) == (["its password crosses the network unencrypted; use mqtts://"], [])
    assert "hunter2" not in repr(plain)
