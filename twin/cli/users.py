"""`twin users`"""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from twin.cli.login import PasswordFileOption
from twin.cli.options import JsonOption
from twin.cli.serve import DataDirOption, data_dir_or_default
from twin.clients.sign_in import read_password
from twin.output.console import console, new_table, print_json
from twin.servers.access.users import Users

users = Typer(help="Keep the users of a secure server. A running server follows each change.", no_args_is_help=True)

UserArgument = Annotated[str, Argument(metavar="NAME")]
RoleOption = Annotated[
    Literal["viewer", "operator", "engineer"],
    Option(help="A viewer reads; an operator also drives and acknowledges; an engineer also tunes and simulates."),
]


@users.command()
def add(
    name: UserArgument, role: RoleOption, password_file: PasswordFileOption = None, data_dir: DataDirOption = None
) -> None:
    """Add a user."""
    known = _users(data_dir)
    known.check_new(name)
    known.add(name, role, read_password(name, password_file, new=True))
    print(f"Added {name} ({role}) to {known.path}")


@users.command()
def password(name: UserArgument, password_file: PasswordFileOption = None, data_dir: DataDirOption = None) -> None:
    """Give a user a new password."""
    known = _users(data_dir)
    known.find(name)
    known.set_password(name, read_password(name, password_file, new=True))
    print(f"Changed the password of {name}")


@users.command()
def role(name: UserArgument, role: RoleOption, data_dir: DataDirOption = None) -> None:
    """Give a user another role."""
    _users(data_dir).set_role(name, role)
    print(f"{name} now has the role {role}")


@users.command()
def remove(name: UserArgument, data_dir: DataDirOption = None) -> None:
    """Remove a user, and end their sessions."""
    _users(data_dir).remove(name)
    print(f"Removed {name}")


@users.command("list")
def list_(data_dir: DataDirOption = None, json: JsonOption = False) -> None:
    """Show the users and their roles."""
    known = _users(data_dir)
    roles = {name: user.role for name, user in sorted(known.read().items())}
    if json:
        print_json({"users": [{"name": name, "role": role} for name, role in roles.items()]})
    elif roles:
        table = new_table("User", "Role", text_columns=2)
        for row in roles.items():
            table.add_row(*row)
        console.print(table)
    else:
        print(f"There are no users in {known.path.parent}")


def _users(data_dir: Path | None) -> Users:
    return Users(data_dir_or_default(data_dir))
