"""Keeps other web sites out. Any site that a user visits can make their browser send requests to this machine."""

import ipaddress
import re
from collections.abc import Iterable

from aiohttp import web

from twin.clients.page.access import DeniedError

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d{1,5})?")


class Guard:
    """Answers to `names`; with `any_address` also to every IP address, which no site can make its own through DNS."""

    def __init__(self, names: Iterable[str], any_address: bool) -> None:
        self._names, self._any_address = {name.lower() for name in names}, any_address

    def check(self, request: web.Request) -> None:
        headers = request.headers
        host = headers.get("Host", "").lower()
        if not self._is_ours(host):
            raise DeniedError("this page does not answer to that host name; add it with --allow-host")
        origin = headers.get("Origin")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        followed_link = request.method == "GET" and request.path == "/" and headers.get("Sec-Fetch-Dest") == "document"
        if foreign or not (headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none") or followed_link):
            raise DeniedError("this page takes no requests from other sites")
        # No site can send this type to another without asking first, and asking is refused above.
        if request.method == "POST" and request.content_type != "application/json":
            raise DeniedError("a command should be sent as application/json")

    def _is_ours(self, host: str) -> bool:
        match = _HOST.fullmatch(host)
        name = (match[1] or match[2]) if match else ""
        try:
            return name in self._names or (bool(ipaddress.ip_address(name)) and self._any_address)
        except ValueError:
            return False
