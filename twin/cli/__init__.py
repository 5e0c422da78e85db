"""The `twin` command. Each command imports what it needs when it runs, so that `twin --help` is quick."""

import os
import re
import sys
from importlib import import_module
from typing import Annotated, Literal

import typer

from twin.cli.groups import with_groups
from twin.models.errors import TwinError

LOG_FORMAT_VARIABLE = "TWIN_LOG_FORMAT"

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
    command = getattr(import_module(f"twin.cli.{name}"), name)
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    else:
        app.command()(with_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"Process Twin {version('process-twin')}")
        raise typer.Exit


@app.callback()
def _for_all_commands(
    log_format: Annotated[
        Literal["text", "json"], typer.Option(envvar=LOG_FORMAT_VARIABLE, help="Of the log on standard error.")
    ] = "text",
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    os.environ[LOG_FORMAT_VARIABLE] = log_format  # so that child processes have it too


def main() -> None:
    try:
        # A space keeps a transfer function with a negative gain from being taken for an option.
        app([f" {word}" if re.match(r"-[^-].*[(s]", word) else word for word in sys.argv[1:]], prog_name="twin")
    except TwinError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
