import logging
import math

import pytest
from asyncua import ua
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from tests.harness.contexts import enter_in_own_task
from tests.harness.hookups import inspect_rig, open_bridge, parse_bridge
from tests.harness.operating import persist, position
from tests.harness.plc import BEAT, LEVEL, PUMP, TYPED, URI, Plc
from tests.harness.waiting import until
from tests.harness.wires import TcpWire
from twin import load_plant
from twin.models.errors import InputError
from twin.servers.drivers.driver import LinkError

TANK = load_plant("conical-tank")
Codes = ua.StatusCodes


def table_for(port, **settings):
    nodes = {"pv": {"node": LEVEL, "raw": [0, 27648]}, "op": {"node": PUMP}}
    return {"url": f"opc.tcp://127.0.0.1:{port}", "timeout": 10, **nodes, **settings}


@pytest.fixture
def new_bridge(stack, tmp_path):
    def new(port, **settings):
        bridge = open_bridge("rig", parse_bridge(table_for(port, **settings), "bridge", tmp_path), TANK)
        stack.push_async_callback(bridge.leave, 0)
        return bridge

    return new


@pytest.mark.slow
async def test_types_statuses_and_wrong_nodes(stack, new_bridge, tmp_path):
    plc = await Plc().build()
    port = await enter_in_own_task(stack, plc.running())
    await plc.set(LEVEL, 13824, "Int16")
    await plc.set(PUMP, 12.5, "Float")
    bridge = new_bridge(port, heartbeat={"node": BEAT})
    assert ((await bridge.scan(math.nan))[:2], plc.writes) == (((122.5, 0), 12.5), [])

    for kind in TYPED:
        await new_bridge(port, op={"node": f"nsu={URI};s={kind}", "raw": [0, 250]}).scan(50.1)
        assert plc.writes[-1].VariantType.name == kind
        assert plc.get(f"ns=2;s={kind}") == (125.25 if kind in ("Float", "Double") else 125)

    for raw, status, reading in [
        (13824, Codes.GoodLocalOverride, (122.5, Codes.GoodLocalOverride)),
        (13824, Codes.UncertainLastUsableValue, (None, Codes.UncertainLastUsableValue)),
        (13824, Codes.BadOutOfService, (None, Codes.BadOutOfService)),
        (32767, Codes.Good, (None, Codes.BadSensorFailure)),
    ]:
        await plc.set(LEVEL, raw, "Int16", status)
        assert (await bridge.scan(30))[:2] == (reading, 30)
    assert plc.get(BEAT) == 4

    for node, status in [("ns=2;s=Text", "BadConfigurationError"), ("ns=2;s=a;b", "BadConfigurationError")]:
        assert (await new_bridge(port, pv={"node": node}).scan(math.nan)).reading == (None, getattr(Codes, status))

    plc.writes.clear()
    wrong = table_for(port, pv={"node": "ns=2;i=9"}, op={"node": "ns=2;s=Byte", "raw": [0, 4095]})
    found = await inspect_rig(parse_bridge({**wrong, "heartbeat": {"node": LEVEL}}, "bridge", tmp_path), TANK)
    assert found.problems == [
        "pv: ns=2;i=9 is BadNodeIdUnknown",
        "op: raw does not fit the node's type, Byte",
        f"heartbeat: this user may not write {LEVEL}",
    ]
    assert not plc.writes


@pytest.mark.slow
async def test_nothing_is_written_to_a_node_that_cannot_hold_its_safe_value(stack, driver_for):
    """The nearest that a Byte has is 255, which is full speed, or every bit of a command word."""
    plc, byte = await Plc().build(), {"node": "ns=2;s=Byte"}
    port = await enter_in_own_task(stack, plc.running())
    for name, point in [("op", {"raw": [4000, 20000]}), ("enable", {"on": 0x47F, "off": 0x47E})]:
        table = table_for(port, **{name: byte | point})
        with pytest.raises(LinkError, match="is of the type Byte, which cannot hold"):
            await driver_for(table).write(name, 0)
        assert ["cannot hold" in line for line in (await inspect_rig(parse_bridge(table), TANK)).problems] == [True]
    assert not plc.writes
    await driver_for(table_for(port, op=byte | {"raw": [256, 0]})).write("op", 0)
    assert plc.get(byte["node"]) == 255


@pytest.mark.slow
async def test_a_password_goes_in_clear_text_to_a_plc_that_asks_for_no_better(stack, driver_for, monkeypatch):
    plc = await Plc().build()
    plc.login = ("twin", "hunter2")
    await (wire := TcpWire(await enter_in_own_task(stack, plc.running()))).plug()
    stack.push_async_callback(wire.cut)
    monkeypatch.setenv("SECRET", "hunter2")
    table, wire.heard = table_for(wire.port, security={"user": "twin", "password_env": "SECRET"}), bytearray()
    assert await position(driver_for(table)) == 0
    assert b"hunter2" in wire.heard
    assert ["The password goes in clear text" in line for line in parse_bridge(table).cautions] == [True]


def make_identity(folder, name):
    key = cert_gen.generate_private_key()
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.DNSName("localhost")]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))
    (folder / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))


@pytest.mark.slow
async def test_an_encrypted_login(stack, new_bridge, driver_for, serve, open_plant, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    for name in ("plc", "bridge"):
        make_identity(tmp_path, name)
    plc = await Plc().build()
    plc.login = ("twin", "hunter2")
    await plc.server.load_certificate(tmp_path / "plc.der")
    await plc.server.load_private_key(tmp_path / "plc.pem")
    policies = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
    plc.server.set_security_policy([ua.SecurityPolicyType[f"{policy}_SignAndEncrypt"] for policy in policies])
    port = await enter_in_own_task(stack, plc.running())
    (tmp_path / "secret").write_text("hunter2\r\n", "utf-8-sig")
    monkeypatch.setenv("WRONG", "hunter3")
    files = {"certificate": "bridge.der", "private_key": "bridge.pem", "server_certificate": "plc.der"}
    security = {**{key: str(tmp_path / name) for key, name in files.items()}, "user": "twin"}
    login = {**security, "password_file": str(tmp_path / "secret")}

    for policy in policies:
        assert (await new_bridge(port, security={**login, **files, "policy": policy}).scan(40)).op == 40
    await (wire := TcpWire(port)).plug()
    stack.push_async_callback(wire.cut)
    driver = driver_for(table_for(wire.port, security=login))
    assert await position(driver) == 40
    await wire.cut()
    await wire.plug()
    assert await persist(lambda: position(driver)) == 40
    for refused in ({**security, "password_env": "WRONG"}, {**login, "server_certificate": "bridge.der"}, None):
        assert (await new_bridge(port, security=refused, timeout=0.3).scan(90))[:2] == (
            (None, Codes.BadNoCommunication),
            None,
        )
    assert plc.get(PUMP) == 40
    assert "BadUserAccessDenied" in caplog.text
    with pytest.raises(InputError, match="is not the RSA key of"):
        new_bridge(port, security={**login, "private_key": "plc.pem"})

    served = await serve({"rig": {"model": "conical-tank", "timeout": 10, "bridge": table_for(port, security=login)}})
    plant = await open_plant(served, "rig")
    await plc.set(LEVEL, 100, "Int16", Codes.UncertainSensorNotAccurate)
    await until(lambda: plant.read_with_status("PV"), lambda pv: pv == (None, Codes.UncertainSensorNotAccurate))
    assert "hunter" not in caplog.text + await plant.read("Definition")
