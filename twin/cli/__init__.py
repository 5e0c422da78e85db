"""The `twin` command. Each command imports what it needs when it runs, so that `twin --help` is quick."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from twin.cli.groups import with_groups
from twin.models.errors import TwinError

# Each is a module here that holds a function, or a group of commands, of the same name.
COMMANDS = (
    *("demo", "serve", "control", "simulate", "emulate", "page", "record", "check"),
    *("plants", "tune", "compare", "identify", "calibrate", "assess", "autotune"),
    *("nodeset", "users", "trust"),
)

app = typer.Typer(
    help="An OPC UA digital twin: simulated plants and real rigs behind identical nodes.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for name in COMMANDS:
    if not find_spec(f"twin.cli.{name}"):
        continue
    command = getattr(import_module(f"twin.cli.{name}"), name)
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    else:
        app.command()(with_groups(command))


def main() -> None:
    try:
        app(prog_name="twin")
    except TwinError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
