"""What can go wrong between a client and its server."""

from collections.abc import Iterator
from contextlib import contextmanager

from asyncua import ua
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from twin.models.errors import InputError, RefusedError, TwinError

_Codes = ua.StatusCodes
_LOST = {
    _Codes.BadConnectionClosed,
    _Codes.BadSecureChannelClosed,
    _Codes.BadSecureChannelIdInvalid,
    _Codes.BadServerHalted,
    _Codes.BadServerTooBusy,
    _Codes.BadSessionClosed,
    _Codes.BadSessionIdInvalid,
    _Codes.BadSessionNotActivated,
    _Codes.BadShutdown,
    _Codes.BadTcpServerTooBusy,
    _Codes.BadTimeout,
    _Codes.BadTooManySessions,
}
_GARBLED = {
    _Codes.BadCommunicationError,
    _Codes.BadDecodingError,
    _Codes.BadSecureChannelTokenUnknown,
    _Codes.BadSecurityChecksFailed,
    _Codes.BadSequenceNumberInvalid,
    _Codes.BadTcpInternalError,
    _Codes.BadTcpMessageTypeInvalid,
    _Codes.BadTcpSecureChannelUnknown,
}
"""At a login these are refusals. Later they mean that a message was lost or damaged, and the channel with it."""


class UnreachableError(TwinError):
    """The server is not up, or the connection to it was lost."""


class LoginError(InputError):
    """The server did not let this client or this user in. Trying again will not help."""


@contextmanager
def translated(url: str, action: str, logging_in: bool = False) -> Iterator[None]:
    """Turn asyncua's errors into the two that a caller can act on."""
    try:
        yield
    except UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        if error.code in _LOST or (error.code in _GARBLED and not logging_in):
            raise UnreachableError(f"lost the connection to {url} ({name})") from None
        raise RefusedError(error.code, f"the server refused to {action}: {name}") from None
    except (OSError, UaError):
        raise UnreachableError(f"cannot reach {url}; is `twin serve` running there?") from None
