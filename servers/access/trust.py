"""The clients' certificates that a server trusts, and those that it has turned away."""

from contextlib import suppress
from pathlib import Path

from cryptography import x509

from twin.local.certificates import der, read_certificate, thumbprint
from twin.local.files import write_file, writing
from twin.models.errors import InputError

MAX_REJECTED = 100
SHORTEST_PREFIX = 8


class TrustList:
    """Two folders of certificates. A file in `trusted` counts whatever its name, so one can be copied in by hand."""

    def __init__(self, data_dir: Path) -> None:
        self._trusted, self._rejected = data_dir / "pki" / "trusted", data_dir / "pki" / "rejected"

    def trusted(self) -> list[x509.Certificate]:
        return list(_read_folder(self._trusted).values())

    def rejected(self) -> list[x509.Certificate]:
        trusted = self.trusted()
        return [each for each in _read_folder(self._rejected).values() if each not in trusted]

    def note_rejected(self, certificate: x509.Certificate) -> None:
        """Keep it for `accept`. The oldest make room."""
        path = self._rejected / f"{thumbprint(certificate)}.der"
        if not path.exists():
            with writing(path):
                write_file(path, der(certificate))
                for old in sorted(self._rejected.iterdir(), key=lambda file: file.stat().st_mtime)[:-MAX_REJECTED]:
                    old.unlink()

    def add(self, certificate: x509.Certificate) -> None:
        name = f"{thumbprint(certificate)}.der"
        with writing(self._trusted):
            write_file(self._trusted / name, der(certificate))
            (self._rejected / name).unlink(missing_ok=True)

    def accept(self, prefix: str) -> x509.Certificate:
        certificate = _choose([*self.rejected(), *self.trusted()], prefix, "rejected")
        self.add(certificate)
        return certificate

    def remove(self, prefix: str) -> x509.Certificate:
        certificate = _choose(self.trusted(), prefix, "trusted")
        with writing(self._trusted):
            for path, each in _read_folder(self._trusted).items():
                if each == certificate:
                    path.unlink()
        return certificate


def _read_folder(folder: Path) -> dict[Path, x509.Certificate]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    certificates = {}
    for path in paths:
        with suppress(InputError):  # a stray file must not lock everybody out
            certificates[path] = read_certificate(path)
    return certificates


def _choose(certificates: list[x509.Certificate], prefix: str, state: str) -> x509.Certificate:
    digits = prefix.lower().replace(":", "").replace(" ", "")
    if len(digits) < SHORTEST_PREFIX:
        raise InputError(f"give at least {SHORTEST_PREFIX} digits of the thumbprint; `twin trust list` shows them")
    matches = {each for each in certificates if thumbprint(each).startswith(digits)}
    if len(matches) != 1:
        number = "more than one" if matches else "no"
        raise InputError(f"{number} {state} certificate has the thumbprint {prefix!r:.80}; see `twin trust list`")
    return matches.pop()
