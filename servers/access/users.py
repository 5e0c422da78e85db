"""Users, their roles and their hashed passwords."""

import hashlib
import hmac
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pydantic import Field

from twin.local.files import lock, writing
from twin.models.errors import InputError
from twin.models.tables import Table, suggest
from twin.servers.storage.files import Stored, read_stored, write_stored

PASSWORD_LENGTHS = (8, 1024)
COST = (2**14, 8, 5)
"""scrypt's N, r and p: 16 MB and about 0.2 s."""

_NAME = re.compile(r"\w[\w.@-]{0,63}")

RoleName = Literal["viewer", "operator", "engineer"]


class User(Table):
    role: RoleName
    password_hash: str = Field(pattern=r"^scrypt(:\d{1,7}){3}(:([0-9a-f]{2})+){2}$")


class _File(Stored):
    users: dict[str, User] = Field(default_factory=dict)


class Users:
    """The file is read anew each time, so that a running server follows it."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / "users.toml"

    def read(self) -> dict[str, User]:
        return dict(read_stored(self.path, _File).users)

    def check_new(self, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r:.80} cannot name a user: use up to 64 letters, digits, '_', '.', '@' and '-'")
        if name in self.read():
            raise InputError(f"there is already a user {name!r}; use `twin users password` or `twin users role`")

    def find(self, name: str) -> User:
        users = self.read()
        if name not in users:
            hint = suggest(name, users) if users else "it has none yet"
            raise InputError(f"{self.path} has no user {name!r:.80}; {hint}")
        return users[name]

    def add(self, name: str, role: RoleName, password: str) -> None:
        with self._changing() as users:
            self.check_new(name)
            users[name] = User(role=role, password_hash=hash_password(password))

    def set_password(self, name: str, password: str) -> None:
        with self._changing() as users:
            users[name] = User(role=self.find(name).role, password_hash=hash_password(password))

    def set_role(self, name: str, role: RoleName) -> None:
        with self._changing() as users:
            users[name] = User(role=role, password_hash=self.find(name).password_hash)

    def remove(self, name: str) -> None:
        with self._changing() as users:
            self.find(name)
            del users[name]

    @contextmanager
    def _changing(self) -> Iterator[dict[str, User]]:
        with writing(self.path), lock(self.path.with_suffix(".lock"), wait=True):
            users = self.read()
            yield users
            write_stored(self.path, _File(users=users))


def hash_password(password: str) -> str:
    shortest, longest = PASSWORD_LENGTHS
    if not shortest <= len(password) <= longest:
        raise InputError(f"a password has from {shortest} to {longest} characters")
    salt = secrets.token_bytes(16)
    return ":".join(("scrypt", *map(str, COST), salt.hex(), _scrypt(password, salt, *COST).hex()))


def password_matches(password: str, user: User | None) -> bool:
    """It takes as long for a user who does not exist, so that the time does not tell who does."""
    if user is None:
        _scrypt(password, b"", *COST)
        return False
    _, n, r, p, salt, expected = user.password_hash.split(":")
    try:
        return hmac.compare_digest(_scrypt(password, bytes.fromhex(salt), int(n), int(r), int(p)).hex(), expected)
    except ValueError:  # a cost that was edited by hand
        return False


def _scrypt(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    text = unicodedata.normalize("NFC", password).encode(errors="surrogatepass")
    return hashlib.scrypt(text, salt=salt, n=n, r=r, p=p, maxmem=2**28, dklen=32)
