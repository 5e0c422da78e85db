"""Addresses to listen on."""

import errno
import ipaddress
import os
from collections.abc import Iterator
from contextlib import contextmanager

from twin.models.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def authority(host: str, port: int) -> str:
    """Host and port as a URL spells them."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextmanager
def listening(host: str, port: int, flag: str) -> Iterator[None]:
    """Turn a failure to listen into a message that names the flag to change."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is already in use; choose another with {flag}") from None
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
        raise InputError(f"cannot listen on {authority(host, port)}: {reason}; check --host and {flag}") from None
