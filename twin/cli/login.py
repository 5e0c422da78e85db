"""How a client command reaches its server."""

import codecs
import os
import sys
from dataclasses import dataclass
from functools import partial
from getpass import getpass
from pathlib import Path
from typing import Annotated

from typer import Option

from twin.clients.connection import Connector, connect
from twin.clients.login import Login
from twin.models.errors import InputError
from twin.servers.access.certificates import own_credentials, read_certificate, read_credentials
from twin.servers.storage.files import read_bytes
from twin.servers.storage.folders import home

PASSWORD_VARIABLE = "TWIN_PASSWORD"

PasswordFileOption = Annotated[
    Path | None,
    Option(metavar="FILE", help=f"Its first line is the password; - is standard input. Else ${PASSWORD_VARIABLE}."),
]


@dataclass
class LoginOptions:
    user: Annotated[str | None, Option(metavar="NAME", help="Log in to a secure server as this user.")] = None
    password_file: PasswordFileOption = None
    certificate: Annotated[Path | None, Option(metavar="FILE", help="This client's; by default one is made.")] = None
    private_key: Annotated[Path | None, Option(metavar="FILE", help="The key of --certificate.")] = None
    server_certificate: Annotated[
        Path | None, Option(metavar="FILE", help="The only one to believe; by default the first one seen.")
    ] = None

    def connector(self, url: str) -> Connector:
        if self.user is None:
            if self.password_file or self.certificate or self.private_key or self.server_certificate:
                raise InputError("a password or a certificate is only used for a login; add --user NAME")
            return partial(connect, url)
        return partial(connect, url, self.login(self.user, read_password(self.user, self.password_file)))

    def login(self, user: str, password: str) -> Login:
        """For `connect`: any user, with this client's certificate."""
        if self.certificate and self.private_key:
            credentials = read_credentials(self.certificate, self.private_key)
        elif self.certificate or self.private_key:
            raise InputError("give both --certificate and --private-key, or neither")
        else:
            credentials = own_credentials(home() / "client", "client")
        server = read_certificate(self.server_certificate) if self.server_certificate else home() / "known-servers"
        return Login(user, password, *credentials, server)


def read_password(user: str, file: Path | None, new: bool = False) -> str:
    """From a file, the environment or the terminal. Never from the command line, which other users can see."""
    if file:
        data = sys.stdin.buffer.readline(10_000) if str(file) == "-" else read_bytes(file)
        encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        try:
            return data.decode(encoding).replace("\r", "\n").partition("\n")[0]
        except UnicodeDecodeError:
            raise InputError(f"{file} is not Unicode text; save it as UTF-8") from None
    if PASSWORD_VARIABLE in os.environ:
        return os.environ[PASSWORD_VARIABLE]
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            f"there is no terminal to ask for a password; give --password-file, or set {PASSWORD_VARIABLE}"
        )
    password = getpass(f"{'New password' if new else 'Password'} for {user}: ")
    if new and getpass("Again: ") != password:
        raise InputError("the two passwords differ; nothing was changed")
    return password
