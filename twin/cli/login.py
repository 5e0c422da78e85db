"""The options with which a client command logs in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from twin.clients.sign_in import PASSWORD_VARIABLE, SignIn

PasswordFileOption = Annotated[
    Path | None,
    Option(metavar="FILE", help=f"Its first line is the password; - is standard input. Else ${PASSWORD_VARIABLE}."),
]


@dataclass
class LoginOptions(SignIn):
    user: Annotated[str | None, Option(metavar="NAME", help="Log in to a secure server as this user.")] = None
    password_file: PasswordFileOption = None
    certificate: Annotated[Path | None, Option(metavar="FILE", help="This client's; by default one is made.")] = None
    private_key: Annotated[Path | None, Option(metavar="FILE", help="The key of --certificate.")] = None
    server_certificate: Annotated[
        Path | None, Option(metavar="FILE", help="The only one to believe; by default the first one seen.")
    ] = None
