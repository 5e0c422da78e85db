"""How a command is told to read a log."""

import math
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from twin.cli.options import check_output_files
from twin.logs.log import Hints, Log
from twin.logs.reader import read_log
from twin.models.errors import InputError

LogArgument = Annotated[Path, Argument(metavar="LOG", help="A CSV, text, xlsx or LabVIEW file.")]
OutOption = Annotated[Path | None, Option("--out", "-o", metavar="FILE", help="Write the plant to a TOML file.")]


@dataclass
class LogOptions:
    time: Annotated[str | None, Option(metavar="COLUMN", help="The time, by name or by number from 1.")] = None
    sp: Annotated[str | None, Option(metavar="COLUMN", help="The set point.")] = None
    pv: Annotated[str | None, Option(metavar="COLUMN", help="The measurement.")] = None
    op: Annotated[str | None, Option(metavar="COLUMN", help="The controller's output.")] = None
    sample_time: Annotated[float | None, Option(metavar="S", help="Seconds between rows, in place of a time.")] = None
    time_unit: Annotated[str | None, Option(metavar="UNIT", help="Of a time in numbers: ms, s, min, h or d.")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Option(help="How to read 01/02/24.")] = None
    decimal: Annotated[Literal["point", "comma"] | None, Option(help="The decimal mark, where 1,234 hides it.")] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of a workbook; by default the longest.")] = None

    def read(self, path: Path, needs_op: bool = False) -> Log:
        return read_log(path, Hints(**asdict(self)), lambda note: tell(f"{path.name}: {note}"), needs_op)


def tell(message: str) -> None:
    """On standard error, so that `--json` prints nothing else."""
    print(message, file=sys.stderr)


def parse_limits(text: str, flag: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"{flag} should be LOW:HIGH with LOW below HIGH, such as 20:80, not {text!r:.40}")
    return low, high


def check_outputs(logs: list[Path | None], out: Path | None, plot: Path | None) -> None:
    check_output_files(out, plot=plot)
    if out and out.suffix.lower() != ".toml":
        raise InputError(f"{out} would hold a plant; end its name with .toml")
    if out and out.exists() and any(log and log.exists() and out.samefile(log) for log in logs):
        raise InputError(f"{out} is the log itself; write to another file")
