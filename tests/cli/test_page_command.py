import socket
import ssl
from functools import partial

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from typer.testing import CliRunner

from tests.harness import security
from tests.harness.page import visit
from tests.harness.processes import free_port
from twin import TwinError
from twin.cli import app
from twin.cli.page import serve_page
from twin.clients.connection import connect
from twin.local.certificates import own_credentials
from twin.servers.access.trust import TrustList


async def test_a_port_in_use_names_the_flag():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(TwinError, match=r"in use.*--page-port"):
        async with serve_page(None, port=taken.getsockname()[1], flag="--page-port"):
            pass


async def test_a_wrong_address_is_told_before_any_page_is_announced():
    with pytest.raises(TwinError, match="is not a server's address"):
        async with serve_page(partial(connect, "tank"), port=0):
            pytest.fail("it served")


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--tls", "missing.pem"], "cannot read --tls"), (["--tls", __file__], "should hold a certificate")],
)
def test_a_bad_certificate_file_is_named(flags, message):
    result = CliRunner().invoke(app, ["page", f"opc.tcp://127.0.0.1:{free_port()}", *flags])
    assert isinstance(result.exception, TwinError)
    assert message in str(result.exception)


@pytest.mark.slow
async def test_it_serves_https_logs_users_in_and_stops_cleanly(twin, serve, stack, tmp_path, home):
    security.add_users(tmp_path / "data", viewer="viewer", operator="operator")
    TrustList(tmp_path / "data").add(own_credentials(home / "client", "client")[0])
    served = await serve({"tank": {"model": "conical-tank"}}, secure=True, data_dir=tmp_path / "data")
    certificate, key = own_credentials(tmp_path / "web", "client")
    pem = certificate.public_bytes(Encoding.PEM)
    (tmp_path / "page.pem").write_bytes(pem + key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    (tmp_path / "password").write_text(security.password_of("viewer"), "utf-8")

    login = "--user", "viewer", "--password-file", "password"
    page = await twin.start("page", served.url, "--port", 0, "--tls", "page.pem", *login)
    visitor = await visit(stack, await page.says(r"https://127\.0\.0\.1:\d+/"))
    trusting = ssl.create_default_context(cadata=pem.decode())
    trusting.check_hostname = False
    ask = partial(visitor.ask, ssl=trusting)
    assert (await ask("login", {"user": "operator", "password": security.password_of("operator")}))[0] == 200
    assert all(cookie["secure"] for cookie in visitor.session.cookie_jar)
    assert await visitor.write("SP", 125, ssl=trusting) == (200, {})
    assert served.loops["tank"].faceplate.sp == 125

    await visitor.session.close()
    assert await page.stop() == 0
    assert "Traceback" not in page.stderr
