"""A first TOML file for an FMU, with comments where its user has to fill something in."""

import re
from collections.abc import Iterable, Iterator

import tomli_w

from twin.fmu.description import Description, Variable, plain
from twin.models.plants.quantities import MAX_STATE
from twin.models.plants.stated import MAX_SIGNALS

FILL_IN = "# range = [LOW, HIGH]  # fill this in: the FMU does not state it"


def starter_text(described: Description, file: str) -> str:
    """`file` is the FMU's path from the folder of the TOML file. The loop is a guess: the first of each kind."""
    numbers = _distinct(each for each in described.variables.values() if each.is_number)
    parameters = sorted((each for each in numbers if each.causality == "parameter"), key=lambda v: not v.is_tunable)
    inputs = [each for each in numbers if each.causality == "input"] or [v for v in parameters if v.is_tunable][:1]
    outputs = [each for each in numbers if each.causality == "output"]
    outputs = outputs or [v for v in numbers if (v.causality, v.variability) == ("local", "continuous")]
    parameters = [each for each in parameters if each not in inputs and each.start is not None]
    inputs, outputs = (sorted(part, key=lambda each: not each.is_real) for part in (inputs, outputs))
    step = described.step_size if (described.step_size or 0) > 0 else None
    lines = [
        *_pairs({"type": "fmu", "file": file, "description": described.description}),
        f"sample_time = {step or 1.0!r}  # in seconds; " + ("the step that the FMU suggests" if step else "check it"),
    ]
    keys = {}
    for kind, variables in (("inputs", inputs), ("outputs", outputs), ("parameters", parameters)):
        keys[kind] = _keys(variables[:MAX_SIGNALS])
        for place, (key, variable) in enumerate(zip(keys[kind], variables, strict=False)):
            lines += ["", f"[{kind}.{key}]", *_entry(kind, key, variable, in_loop=not place)]
        if len(variables) > MAX_SIGNALS:
            lines += ["", f"# The FMU has {len(variables) - MAX_SIGNALS} more {kind}."]
    lines += ["", "# Check that the loop measures and moves the right signals.", "[loops.main]"]
    for role, kind in (("pv", "outputs"), ("mv", "inputs")):
        lines += _pairs({role: keys[kind][0]}) if keys[kind] else [f'# {role} = "NAME"  # the FMU offers no {kind}']
    return "\n".join([*lines, "# operating_point = VALUE  # without it, the loop starts where the FMU settles", ""])


def _entry(kind: str, key: str, variable: Variable, in_loop: bool) -> Iterator[str]:
    named = {"variable": variable.name if variable.name != key else ""}
    yield from _pairs({**named, "unit": variable.unit * (variable.unit != "1"), "description": variable.description})
    start = variable.start or 0.0
    low, high = (0.0, 1.0) if variable.type == "Boolean" else (variable.min, variable.max)
    low = low if low is not None and low > -MAX_STATE and (kind == "outputs" or low <= start) else None
    high = high if high is not None and high < MAX_STATE and (kind == "outputs" or high >= start) else None
    if kind == "parameters":
        yield from _pairs({"value": start, "min": low, "max": high})
        return
    if low is not None and high is not None and low < high:
        yield f"range = [{low!r}, {high!r}]"
    elif in_loop:
        yield FILL_IN
    if kind == "inputs":
        yield f"start = {start!r}"


def _pairs(values: dict[str, str | float | None]) -> list[str]:
    return [tomli_w.dumps({key: value}).strip() for key, value in values.items() if value not in (None, "")]


def _distinct(variables: Iterable[Variable]) -> list[Variable]:
    """Of several names for one variable, the first of each causality."""
    found: dict[tuple[str, str, int, int], Variable] = {}
    for each in variables:
        found.setdefault((each.causality, each.type, each.reference, each.place), each)
    return list(found.values())


def _keys(variables: Iterable[Variable]) -> list[str]:
    keys: list[str] = []
    for variable in variables:
        stem = re.sub(r"\W+", "_", plain(variable.name), flags=re.ASCII).strip("_")[-58:]
        stem = stem if re.match(r"[A-Za-z]", stem) else f"v{stem}"
        keys.append(next(key for key in (stem, *(f"{stem}_{n}" for n in range(2, len(keys) + 2))) if key not in keys))
    return keys
