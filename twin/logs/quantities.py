"""Numbers that carry their unit in the cell, as a dashboard formats them: `50.0 °C`, `950 W`, `1.05 kW`."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from twin.logs.cells import tidy
from twin.logs.log import plain_unit
from twin.models.errors import InputError
from twin.models.series import Series
from twin.models.units import to_si

STRAY = 0.01
"""Cells in no greater share are flaws, and no second unit."""
MAX_UNITS = 20

_QUANTITY = re.compile(
    r"([-+]?\d+(?:[.,']\d{3})*(?:[.,]\d+)?(?:[eE][-+]?\d+)?) ?"
    r"((?![eE]$)(?:[%°‰*]|[^\W\d_])(?:[^\W\d_]|[%°/·*^()]|(?<=[mtH^])[23]){0,11}(?: [A-Za-z]{1,2})?)"
)
_MULTIPLES = {"": 1.0, "k": 1e3, "K": 1e3, "Mil": 1e6, "Bil": 1e9}
"""Grafana shortens a large number that has no unit."""


def is_quantity(cell: str) -> bool:
    return bool(_QUANTITY.fullmatch(tidy(cell[:100])))


def split_units(cells: Sequence[str]) -> tuple[Sequence[str], list[str] | None]:
    """The cells without their units, and the unit of each, or None if they have none."""
    if not re.search(r"[^0-9 .,eE+-]", "".join(cells)):
        return cells, None
    found = {cell: each.groups() for cell in set(cells) if (each := _QUANTITY.fullmatch(tidy(cell[:100])))}
    if not found:
        return cells, None
    pairs = [found.get(cell) or (cell, "") for cell in cells]
    return [number for number, _ in pairs], [unit for _, unit in pairs]


def in_one_unit(values: Series, units: list[str]) -> tuple[Series, str]:
    """In the commonest unit. A stray cell in one that does not fit becomes NaN."""
    counts = Counter(unit for unit, known in zip(units, np.isfinite(values).tolist(), strict=True) if known)
    if len(counts) > 1 and counts.keys() <= _MULTIPLES.keys():
        return values * np.array([_MULTIPLES.get(unit, 1.0) for unit in units]), ""
    common = max(counts, key=counts.__getitem__, default="")
    changes = {"": (1.0, 0.0), common: (1.0, 0.0)} | ({} if common else {"%": (1.0, 0.0)})
    for unit, count in counts.most_common(MAX_UNITS) if common else ():
        if unit not in changes:
            try:
                changes[unit] = (1.0, 0.0) if _alike(unit, common) else to_si(unit, common)
            except ValueError:
                if count > max(1, STRAY * len(values)):
                    raise InputError(f"a signal has cells in both {common} and {unit}; export it unformatted") from None
    scale, offset = np.array([changes.get(unit, (np.nan, 0.0)) for unit in units]).T
    return values * scale + offset, common


def _alike(unit: str, other: str) -> bool:
    """`degC` is `°C`, but `mW` is not `MW`."""
    return plain_unit(unit) == plain_unit(other) and unit.lower() != other.lower()
