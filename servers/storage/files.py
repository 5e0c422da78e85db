"""Small TOML files that carry the version of their format."""

import os
from itertools import count
from pathlib import Path
from typing import TypeVar

import tomli_w

from twin.local.files import write_file
from twin.models.errors import InputError
from twin.models.tables import Table, read_toml, validate

FORMAT = 1


class Stored(Table):
    format: int = FORMAT


S = TypeVar("S", bound=Stored)


def read_stored(path: Path, kind: type[S]) -> S:
    """A file that does not exist is an empty one."""
    if not os.path.lexists(path):
        return kind()
    table = read_toml(path)
    version = table.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path} has format {version}, from a newer version of Process Twin")
    if version != FORMAT:
        raise InputError(f"{path} is damaged: it does not state its format")
    try:
        return validate(kind, table)
    except InputError as error:
        # The faulty value is left out: it may be a password that somebody put in by hand.
        raise InputError(f"{path} is damaged at {str(error).partition(': ')[0]}") from None


def write_stored(path: Path, content: Stored) -> None:
    write_file(path, tomli_w.dumps(content.model_dump(mode="json", by_alias=True, exclude_none=True)).encode())


def set_aside(path: Path) -> Path:
    """Move a damaged file out of the way, to a name that is still free."""
    names = (path.with_name(f"{path.stem}.damaged-{number}{path.suffix}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))
