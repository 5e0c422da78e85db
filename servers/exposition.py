"""/metrics, /healthz and /readyz, served from threads so that a slow scraper holds up nothing."""

import asyncio
import gzip
import socket
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from socketserver import ThreadingMixIn
from typing import Any, TypeVar
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIEnvironment

from twin.servers.scrape import Scrape, Source

REQUEST_TIMEOUT = 5.0
"""Seconds for the event loop to answer, for a turn at scraping, and for a scraper to send or take its data."""
OPEN_METRICS = "application/openmetrics-text"

T = TypeVar("T")


class _Site:
    def __init__(self, sources: Sequence[Source], ready: Callable[[], bool]) -> None:
        self._scrape, self._ready, self._events = Scrape(sources), ready, asyncio.get_running_loop()
        self._one_scrape = threading.Lock()

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        path, status = request["PATH_INFO"], "503 Service Unavailable"
        try:
            if path in ("/healthz", "/readyz"):
                if self._on_event_loop(self._is_ready()) or path == "/healthz":
                    status = "200 OK"
            elif path not in ("/metrics", "/"):
                status = "404 Not Found"
            elif request["REQUEST_METHOD"] not in ("GET", "HEAD"):
                status = "405 Method Not Allowed"
            elif self._one_scrape.acquire(timeout=REQUEST_TIMEOUT):
                try:
                    return self._metrics(request, start)
                finally:
                    self._one_scrape.release()
        except TimeoutError:
            pass
        start(status, [("Content-Type", "text/plain")])
        return [f"{status}\n".encode()]

    def _metrics(self, request: WSGIEnvironment, start: StartResponse) -> list[bytes]:
        is_open = OPEN_METRICS in request.get("HTTP_ACCEPT", "")
        kind = f"{OPEN_METRICS}; version=1.0.0" if is_open else "text/plain; version=0.0.4"
        body = b"".join(self._on_event_loop(self._scrape.parts(is_open)))
        headers = [("Content-Type", f"{kind}; charset=utf-8")]
        if "gzip" in request.get("HTTP_ACCEPT_ENCODING", ""):
            body = gzip.compress(body, compresslevel=1)
            headers.append(("Content-Encoding", "gzip"))
        start("200 OK", headers)
        return [body]

    def _on_event_loop(self, job: Coroutine[Any, Any, T]) -> T:
        outcome = asyncio.run_coroutine_threadsafe(job, self._events)
        try:
            return outcome.result(REQUEST_TIMEOUT)
        finally:
            outcome.cancel()

    async def _is_ready(self) -> bool:
        return self._ready()


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that stalls or hangs up is no fault of the process."""


class _Handler(WSGIRequestHandler):
    timeout = REQUEST_TIMEOUT

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not worth a line each."""


@asynccontextmanager
async def expose(sources: Sequence[Source], ready: Callable[[], bool], host: str, port: int) -> AsyncIterator[int]:
    """Gives the port that it listens on."""
    with _Server(host, port) as server:
        server.set_app(_Site(sources, ready))
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            with suppress(OSError):  # where the system allows it, this ends the thread's wait at once
                server.socket.shutdown(socket.SHUT_RDWR)
            await asyncio.to_thread(server.shutdown)
