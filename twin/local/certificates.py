"""Application certificates: reading them, and making one's own."""

import hashlib
import ipaddress
import os
import socket
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from twin.local.files import lock, read_bytes, write_file, writing
from twin.models.errors import InputError

CERTIFICATE_FILE, KEY_FILE = "certificate.der", "private-key.pem"
VALIDITY = timedelta(days=20 * 365)
BACKDATING = timedelta(days=2)
"""For peers whose clocks are behind."""


class Credentials(NamedTuple):
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, as OPC UA clients show it. It only names a certificate: trust compares the whole of it."""
    return hashlib.sha1(der(certificate), usedforsecurity=False).hexdigest()


def subject(certificate: x509.Certificate) -> str:
    """A stranger chooses this text, so nothing in it may act on a terminal or start a line in a log."""
    try:
        text = certificate.subject.rfc4514_string()[:200]
    except (ValueError, TypeError):  # the name is decoded only now
        return "?"
    return "".join(each if each.isprintable() else "?" for each in text)


def read_certificate(path: Path) -> x509.Certificate:
    data = read_bytes(path)
    try:
        return (x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate)(data)
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path} is not a certificate in DER or PEM form") from None


def alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def application_uri(certificate: x509.Certificate) -> str | None:
    return next(iter(alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)), None)


def host_entry(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        try:
            return x509.DNSName(host.encode("idna").decode())
        except ValueError:
            raise InputError(f"{host!r:.80} is neither a host's name nor an address") from None


def read_credentials(certificate_file: Path, key_file: Path) -> Credentials:
    certificate, data = read_certificate(certificate_file), read_bytes(key_file)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (ValueError, TypeError):
        raise InputError(f"{key_file} is not a private key in PEM or DER form without a passphrase") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"{key_file} is not the RSA key of {certificate_file}")
    return Credentials(certificate, key)


def own_credentials(folder: Path, kind: Literal["server", "client"], hosts: Iterable[str] = ()) -> Credentials:
    """Those in the folder. They are made if there are none, and never replaced: peers have come to trust them."""
    if not os.path.lexists(folder / CERTIFICATE_FILE):
        with writing(folder), lock(folder / "lock", wait=True):  # several clients may start at once
            if not (folder / CERTIFICATE_FILE).exists():
                certificate, key = _generate(kind, hosts)
                form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
                write_file(folder / KEY_FILE, key.private_bytes(*form))
                write_file(folder / CERTIFICATE_FILE, der(certificate))
    return read_credentials(folder / CERTIFICATE_FILE, folder / KEY_FILE)


def _generate(kind: str, hosts: Iterable[str]) -> Credentials:
    """Self-signed, with the fields that OPC UA Part 6 asks for."""
    key, machine, now = rsa.generate_private_key(65537, 2048), socket.gethostname(), datetime.now(UTC)
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"Process Twin {kind} on {machine}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Process Twin"),
        ]
    )
    uri = x509.UniformResourceIdentifier(f"urn:{machine.encode('idna').decode()}:process-twin:{kind}")
    names = [uri, *map(host_entry, dict.fromkeys((machine, *hosts)))]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - BACKDATING)
        .not_valid_after(now + VALIDITY)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
    )
    return Credentials(builder.sign(key, hashes.SHA256()), key)
