"""The checks at the door of a secure server. Files and hashes are dealt with in threads, so no scan waits for them."""

import asyncio
import hmac
import logging
import secrets
from collections.abc import Set
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from asyncua import ua
from cryptography import x509

from twin.local.certificates import der, subject, thumbprint
from twin.models.errors import InputError, RefusedError
from twin.models.nodes import Role
from twin.servers.access.identity import Identity
from twin.servers.access.trust import TrustList
from twin.servers.access.users import PASSWORD_LENGTHS, User, Users, password_matches

log = logging.getLogger(__name__)

SHORTEST_KEY = 2048
MAX_WAITING = 16
"""Password checks. More than these could not be answered within a client's usual time-out."""

_Codes = ua.StatusCodes


class Gate:
    def __init__(self, data_dir: Path) -> None:
        self.users, self.trust, self._data_dir = Users(data_dir), TrustList(data_dir), data_dir
        self._one_hash_at_a_time, self._waiting = asyncio.Lock(), 0
        self._secret = secrets.token_bytes(32)
        self._verified: dict[User, bytes] = {}

    async def admit(self, certificate: bytes | None, peer: str) -> None:
        """`certificate` is the one that encrypts the channel, which proves that the client holds its key."""
        if certificate is None:
            log.warning("refused an unencrypted session from %s", peer)
            raise RefusedError(_Codes.BadSecurityPolicyRejected, "the channel is not encrypted")
        await asyncio.to_thread(self._check_certificate, x509.load_der_x509_certificate(certificate), peer)

    async def log_in(self, name: str, password: str, certificate: bytes | None, peer: str) -> Identity:
        await self.admit(certificate, peer)
        try:
            user = (await asyncio.to_thread(self.users.read)).get(name)
        except InputError as error:
            log.error("nobody can log in: %s", error)
            user = None
        if not await self._verify(password[: PASSWORD_LENGTHS[1] + 1], user) or user is None:
            # An unknown name is left out: it may be a password that was typed into the wrong field.
            log.warning("refused a login from %s: %s", peer, f"wrong password for {name}" if user else "unknown user")
            raise RefusedError(_Codes.BadUserAccessDenied, "wrong user name or password")
        log.info("%s (%s) logged in from %s", name, user.role, peer)
        return _identity(name, user, certificate)

    async def withdrawn(self, identities: Set[Identity]) -> set[Identity]:
        """Those whose certificate, role or password is no longer as it was at their login."""
        try:
            users, trusted = await asyncio.to_thread(lambda: (self.users.read(), set(map(der, self.trust.trusted()))))
        except InputError:  # a disk that fails is no reason to cut off a running controller
            return set()
        withdrawn = set()
        for identity in identities:
            name, certificate = identity.name, identity.certificate
            if certificate not in trusted or name not in users or identity != _identity(name, users[name], certificate):
                log.warning("%s is logged out: the user or the trust list has changed", name)
                withdrawn.add(identity)
        return withdrawn

    def _check_certificate(self, certificate: x509.Certificate, peer: str) -> None:
        try:
            trusted = certificate in self.trust.trusted()
        except InputError as error:
            log.error("nobody can connect: %s", error)
            trusted = False
        if not trusted:
            with suppress(InputError):  # it is refused whether or not it can be kept
                self.trust.note_rejected(certificate)
            status = _Codes.BadCertificateUntrusted
            reason = f"to trust it, run: twin trust accept {thumbprint(certificate)} --data-dir {self._data_dir}"
        elif not certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc:
            status, reason = _Codes.BadCertificateTimeInvalid, "it has expired, or is not valid yet"
        elif getattr(certificate.public_key(), "key_size", 0) < SHORTEST_KEY:
            status, reason = _Codes.BadCertificatePolicyCheckFailed, f"its key is shorter than {SHORTEST_KEY} bits"
        else:
            return
        log.warning("refused the certificate of %r from %s; %s", subject(certificate), peer, reason)
        raise RefusedError(status, reason)

    async def _verify(self, password: str, user: User | None) -> bool:
        """A password that was right before is recognised at once, so a returning controller never queues."""
        mark = hmac.digest(self._secret, password.encode(), "sha256")
        if user and hmac.compare_digest(self._verified.get(user, b""), mark):
            return True
        if self._waiting >= MAX_WAITING:
            raise RefusedError(_Codes.BadServerTooBusy, "too many logins are waiting")
        self._waiting += 1
        try:
            async with self._one_hash_at_a_time:
                matches = await asyncio.to_thread(password_matches, password, user)
        finally:
            self._waiting -= 1
        if user and matches:
            self._verified[user] = mark
        return matches


def _identity(name: str, user: User, certificate: bytes | None) -> Identity:
    return Identity(name, Role[user.role.upper()], certificate, user.password_hash)
