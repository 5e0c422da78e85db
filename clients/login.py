"""Who a client is to a secure server, and which server it believes."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from twin.local.certificates import application_uri, der, thumbprint
from twin.local.files import write_file
from twin.models.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Login:
    """Another user of the same program is `dataclasses.replace(login, user=..., password=...)`.

    `server` is the server's certificate, or a folder in which the first one seen at each address is remembered.
    """

    user: str
    password: str = field(repr=False)
    certificate: x509.Certificate
    key: RSAPrivateKey = field(repr=False)
    server: x509.Certificate | Path

    @property
    def thumbprint(self) -> str:
        return thumbprint(self.certificate)

    async def apply(self, client: Client, url: str) -> None:
        """Prepare a client that is not yet connected. The password goes only to the holder of the believed key."""
        policy, mode = SecurityPolicyBasic256Sha256, ua.MessageSecurityMode.SignAndEncrypt
        endpoints = await client.connect_and_get_server_endpoints()
        offered = [each for each in endpoints if (each.SecurityPolicyUri, each.SecurityMode) == (policy.URI, mode)]
        if not offered:
            raise InputError(f"{url} offers no encryption and asks for no login; leave out --user")
        shown = _own_certificate(offered[0].ServerCertificate, url)
        self._believe(shown, url)
        client.application_uri = application_uri(self.certificate) or client.application_uri
        security: Any = policy(shown, self.certificate, self.key, mode)  # type: ignore[no-untyped-call]
        client.security_policy = security
        client.uaclient.set_security(security)
        client.set_user(self.user)
        client.set_password(self.password)

    def _believe(self, shown: x509.Certificate, url: str) -> None:
        if not isinstance(self.server, Path):
            if shown != self.server:
                raise InputError(f"{url} shows the certificate {thumbprint(shown)}, not that of --server-certificate")
            return
        address = urlsplit(url)
        path = self.server / f"{quote(address.hostname or '', safe='')}-{address.port}.der"
        try:
            if not path.exists():
                write_file(path, der(shown))
                log.warning("%s is new here; its certificate %s is now remembered", url, thumbprint(shown))
            remembered = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot keep {path}: {error.strerror}; give --server-certificate instead") from None
        if der(shown) != remembered:
            raise InputError(
                f"{url} now shows another certificate, {thumbprint(shown)}, so it may be an impostor; "
                f"if the server was given a new one, delete {path}"
            )


def _own_certificate(offered: bytes | None, url: str) -> x509.Certificate:
    try:
        return x509.load_der_x509_certificate(offered or b"")
    except ValueError:
        raise InputError(f"{url} is not a Process Twin server: it does not show one single certificate") from None
