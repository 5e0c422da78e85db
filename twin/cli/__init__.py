"""The `twin` command. Each command imports what it needs when it runs, so that `twin --help` is quick."""

import sys

import typer

from twin.cli import control, demo, emulate, serve, simulate
from twin.cli.groups import with_groups
from twin.models.errors import TwinError

COMMANDS = (
    demo.demo,
    serve.serve,
    control.control,
    simulate.simulate,
    emulate.emulate,
)

app = typer.Typer(
    help="An OPC UA digital twin: simulated plants and real rigs behind identical nodes.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in COMMANDS:
    app.command()(with_groups(command))


def main() -> None:
    try:
        app(prog_name="twin")
    except TwinError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
