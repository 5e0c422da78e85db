"""`twin check`"""

import asyncio
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from twin.cli.login import LoginOptions
from twin.cli.options import JsonOption
from twin.clients.comparison import Likeness, compare_loops
from twin.models.errors import InputError
from twin.models.tables import suggest
from twin.output.check_report import print_comparison, print_inspection
from twin.output.console import print_json
from twin.servers.backends.inspection import inspect_rig
from twin.servers.config import load_equipment

USAGE = "CONFIG.toml [NAME...] | URL NAME [URL] NAME"


def check(
    what: Annotated[list[str], Argument(metavar=USAGE, help="A configuration with rigs, or two served plants.")],
    login: LoginOptions,
    json: JsonOption = False,
) -> None:
    """Read a rig without moving it, or compare two served plants.

    It exits with 1 if it finds a problem or a difference.
    """
    logging.getLogger().addHandler(logging.NullHandler())  # asyncua and pymodbus log what is reported here
    if not (_compare(what, login, json) if "://" in what[0] else _inspect(what[0], what[1:], json)):
        raise Exit(1)


def _inspect(file: str, names: list[str], json: bool) -> bool:
    if not file.lower().endswith(".toml"):
        raise InputError(f"give {USAGE}")
    rigs = {each.name: (each.hookup, each.loops) for each in load_equipment(Path(file)) if each.hookup}
    if not rigs:
        raise InputError(f"{file} is valid, but has no rig to read: no plant has a bridge or io table")
    if unknown := [name for name in names if name not in rigs]:
        raise InputError(f"{file} has no rig {unknown[0]!r}; {suggest(unknown[0], rigs)}")

    found = {}
    for name in names or rigs:
        found[name] = asyncio.run(inspect_rig(*rigs[name]))
        if not json:
            print_inspection(name, found[name])
    ok = not any(each.problems for each in found.values())
    if json:
        print_json({"ok": ok, "rigs": {name: asdict(each) for name, each in found.items()}})
    return ok


def _compare(what: list[str], login: LoginOptions, json: bool) -> bool:
    if ["://" in each for each in what] not in ([True, False, False], [True, False, True, False]):
        raise InputError("give two served plants: URL NAME NAME, or URL NAME URL NAME")
    (url, name), other_url, other_name = what[:2], what[2] if len(what) == 4 else what[0], what[-1]
    connectors = {each: login.connector(each) for each in dict.fromkeys((url, other_url))}

    async def job() -> Likeness:
        async with connectors[url]() as one, connectors[other_url]() as other:
            return await compare_loops(await one.loops([name]), await other.loops([other_name]))

    found = asyncio.run(job())
    if json:
        lists = {"differences": found.differences, "settings": found.settings}
        rows = {key: [each._asdict() for each in differences] for key, differences in lists.items()}
        print_json({"ok": not found.differences, "nodes": found.nodes, **rows})
    else:
        print_comparison((name, other_name) if name != other_name else (url, other_url), found)
    return not found.differences
