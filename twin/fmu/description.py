"""What an FMU says of itself. It is read without FMPy, which loads native code as it is imported."""

import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

from twin.models.errors import InputError

MAX_UNPACKED_BYTES, MAX_FILES = 1_000_000_000, 50_000
MAX_DESCRIPTION_BYTES, MAX_VARIABLES = 100_000_000, 500_000
MAX_ELEMENTS = 1000
"""Of an array whose elements can be named."""

_NUMBERS = re.compile(r"Real|Float(32|64)|Integer|U?Int(8|16|32|64)|Enumeration|Boolean")


class Variable(NamedTuple):
    """A scalar, or one element of an array."""

    name: str
    type: str
    reference: int
    place: int
    size: int
    """Of the array that it has its place in. It is 0 for an array that is too large to take apart."""
    causality: str
    variability: str
    unit: str
    description: str
    start: float | None
    min: float | None
    max: float | None

    @property
    def is_number(self) -> bool:
        return bool(self.size and _NUMBERS.fullmatch(self.type))

    @property
    def is_real(self) -> bool:
        return self.type.startswith(("Real", "Float"))

    @property
    def is_tunable(self) -> bool:
        """Whether it can be set while the FMU runs."""
        return self.causality == "input" or (self.causality, self.variability) == ("parameter", "tunable")

    @property
    def is_settable(self) -> bool:
        """Whether it can be set at the start, as the start value of a state can."""
        free = self.start is not None and self.variability != "constant" and self.causality != "structuralParameter"
        return free or self.causality in ("input", "parameter")


@dataclass(frozen=True)
class Description:
    model: str
    description: str
    fmi_version: str
    tool: str
    token: str
    co_simulation: bool
    """Or else it is for model exchange only."""
    platforms: tuple[str, ...]
    step_size: float | None
    """The one that it suggests."""
    inner_step: float | None
    even_steps: bool
    """Whether all its steps must be equally long."""
    variables: Mapping[str, Variable]


def read_description(path: Path) -> Description:
    try:
        status = path.stat()
        if not path.is_file():
            raise InputError(f"{path} is not a file; an FMU is a ZIP archive")
        return _read(path, status.st_mtime_ns, status.st_size)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:  # zipfile, its decompressors and the XML parser each have errors of their own
        raise InputError(f"{path.name} is not an FMU, or is damaged: {plain(str(error))}") from None


def plain(text: str | None, most: int = 200) -> str:
    """One line, with nothing that a terminal would obey."""
    return "".join(filter(str.isprintable, " ".join((text or "").split())))[:most]


@lru_cache(maxsize=8)
def _read(path: Path, *_stamp: int) -> Description:
    with zipfile.ZipFile(path) as archive:
        files = archive.infolist()
        if len(files) > MAX_FILES or sum(file.file_size for file in files) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path.name} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes or {MAX_FILES:,} files"
            )
        if "modelDescription.xml" not in archive.namelist():
            raise InputError(f"{path.name} is not an FMU: it has no modelDescription.xml at its top")
        if archive.getinfo("modelDescription.xml").file_size > MAX_DESCRIPTION_BYTES:
            raise InputError(f"{path.name} has a description above the limit of {MAX_DESCRIPTION_BYTES:,} bytes")
        with archive.open("modelDescription.xml") as file:
            root = fromstring(file.read(MAX_DESCRIPTION_BYTES))
    version, stepped = plain(root.get("fmiVersion"), 20), root.find("CoSimulation")
    if not re.fullmatch(r"2\.0|3\.\d+(\.\d+|-rc\.\d+)?", version):
        raise InputError(f"{path.name} is for FMI {version or 'of no version'}; export it for FMI 2.0 or 3.0")
    if stepped is None and root.find("ModelExchange") is None:
        raise InputError(f"{path.name} offers neither co-simulation nor model exchange; export it for co-simulation")
    variables: dict[str, Variable] = {}
    for variable in _variables(root, version == "2.0"):
        variables[variable.name] = variable
        if len(variables) > MAX_VARIABLES:
            raise InputError(f"{path.name} has more than the limit of {MAX_VARIABLES:,} variables")
    flags = {} if stepped is None else stepped.attrib
    folders = (re.match(r"binaries/([^/]+)/.*\.(so|dll|dylib)$", file.filename) for file in files)
    return Description(
        model=plain(root.get("modelName")),
        description=plain(root.get("description")),
        fmi_version=version,
        tool=plain(root.get("generationTool")),
        token=root.get("guid") or root.get("instantiationToken") or "",
        co_simulation=stepped is not None,
        platforms=tuple(sorted({plain(folder[1], 40) for folder in folders if folder})),
        step_size=next((_number(each.get("stepSize")) for each in root.findall("DefaultExperiment")), None),
        inner_step=_number(flags.get("fixedInternalStepSize")),
        even_steps=stepped is not None and not _number(flags.get("canHandleVariableCommunicationStepSize")),
        variables=variables,
    )


def _variables(root: Element, is_fmi2: bool) -> Iterator[Variable]:
    """FMI 2 puts the type in an element of its own, and lists an alias as a variable. Elements count from 1."""
    declared = {
        each.get("name"): (each[0] if is_fmi2 and len(each) else each).attrib
        for each in root.findall("TypeDefinitions/*")
    }
    listed = root.findall("ModelVariables/*")
    starts = {each.get("valueReference"): each.get("start") for each in listed}
    for element in listed:
        typed = next((each for each in element if each.tag != "Annotations"), element) if is_fmi2 else element
        stated = {**declared.get(typed.get("declaredType", ""), {}), **element.attrib, **typed.attrib}
        causality, values = stated.get("causality", "local"), stated.get("start", "").split()
        usual = "continuous" if typed.tag.startswith(("Real", "Float")) else "discrete"
        shape = [
            int(each.get("start") or starts[each.get("valueReference")] or 0) for each in element.findall("Dimension")
        ]
        size = math.prod(shape) if all(shape) and math.prod(shape) <= MAX_ELEMENTS else 0
        suffixes = product(*(map(str, range(1, length + 1)) for length in shape)) if size else [()]
        for place, index in enumerate(suffixes):
            for named in (element, *element.findall("Alias")):
                yield Variable(
                    name=named.get("name", "") + (f"[{','.join(index)}]" if index else ""),
                    type=plain(typed.tag, 20),
                    reference=int(element.get("valueReference", "")),
                    place=place,
                    size=size,
                    causality=plain(causality, 20),
                    variability=plain(stated.get("variability", "fixed" if "arameter" in causality else usual), 20),
                    unit=plain(stated.get("unit"), 40),
                    description=plain(named.get("description") or stated.get("description")),
                    start=_number(values[place % len(values)]) if values and typed.tag != "String" else None,
                    min=_number(stated.get("min")),
                    max=_number(stated.get("max")),
                )


def _number(text: str | None) -> float | None:
    try:
        value = float({"true": "1", "false": "0"}.get(text or "", text or ""))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
