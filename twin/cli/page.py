"""`twin page`"""

import re
import socket
import ssl
from asyncio import Event
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from ssl import SSLContext
from typing import Annotated

from typer import Option

from twin.cli.login import LoginOptions
from twin.cli.options import UrlArgument
from twin.cli.process import run_until_stopped
from twin.clients.connection import Connector, connect
from twin.clients.page.access import Access, LogIn
from twin.clients.page.guard import Guard
from twin.clients.page.link import ServerLink
from twin.clients.page.site import Site
from twin.models.errors import InputError
from twin.servers.network import authority, is_loopback, listening
from twin.servers.tasks import in_background

PAGE_PORT = 8484


def page(
    url: UrlArgument,
    login: LoginOptions,
    host: Annotated[
        str, Option(help="The address to listen on. Beyond loopback the page is read-only until a user logs in.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="For the page; 0 for any free one.")] = PAGE_PORT,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Answer to this host name too. The page is then read-only until a user logs in."),
    ] = None,
    tls: Annotated[Path | None, Option(metavar="FILE", help="Serve HTTPS; a certificate and its key, in PEM.")] = None,
) -> None:
    """Show a server's loops in a web browser, and operate them.

    It runs until Ctrl-C. It waits for a server that is not up, and resumes after a restart.
    """

    def as_user(user: str, password: str) -> Connector:
        return partial(connect, url, login.login(user, password))

    connector, context = login.connector(url), _tls_context(tls) if tls else None
    log_in = as_user if login.user else None

    async def job(stop: Event) -> None:
        async with serve_page(connector, host, port, log_in=log_in, names=allow_host or (), tls=context) as address:
            print(f"Operator page  {address}", flush=True)
            await stop.wait()

    run_until_stopped(job)


@asynccontextmanager
async def serve_page(
    connector: Connector,
    host: str = "127.0.0.1",
    port: int = PAGE_PORT,
    *,
    flag: str = "--port",
    log_in: "LogIn | None" = None,
    names: Sequence[str] = (),
    tls: SSLContext | None = None,
) -> AsyncIterator[str]:
    """Serve the page while the block runs, and give its URL. `flag` is what to change if the port is in use."""
    if not host:
        raise InputError("--host is empty; give an address, such as 127.0.0.1")
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
            raise InputError(f"--allow-host {name!r:.80} should be a bare host name, such as plant.example")
    # Another name on loopback means a proxy, behind which there may be anybody.
    private = is_loopback(host) and not names
    known = [host, "localhost", "127.0.0.1", "::1", *names, *([] if is_loopback(host) else [socket.gethostname()])]
    link = ServerLink(connector)
    site = Site(link, Guard(known, any_address=not is_loopback(host)), Access(private, log_in))
    async with AsyncExitStack() as stack:
        with listening(host, port, flag):
            port = await stack.enter_async_context(site.listen(host, port, tls))
        async with in_background(link.run()):
            await link.tried.wait()
            shown = socket.gethostname() if host in ("0.0.0.0", "::") else host
            yield f"{'https' if tls else 'http'}://{authority(shown, port)}/"


def _tls_context(file: Path) -> SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(file, password="")
    except ssl.SSLError:
        wanted = "a certificate and its unencrypted key, in PEM as plain ASCII (not UTF-16)"
        raise InputError(f"--tls {file} should hold {wanted}") from None
    except OSError as error:
        raise InputError(f"cannot read --tls {file}: {error.strerror}") from None
    return context
