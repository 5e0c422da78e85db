"""How a command is told to read a log."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

LogArgument = Annotated[Path, Argument(metavar="LOG", help="A CSV, text, xlsx, LabVIEW, MATLAB or Parquet file.")]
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
    op_before: Annotated[float | None, Option(metavar="VALUE", help="The output before the first row.")] = None
    step: Annotated[
        str | None, Option(metavar="T:OP,...", help="An output that was not logged: 30:50 is 50 from 30 s on.")
    ] = None


def tell(message: str) -> None:
    """On standard error, so that `--json` prints nothing else."""
    print(message, file=sys.stderr)
