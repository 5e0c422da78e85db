"""What the name of a column says about it."""

import re

from twin.logs.cells import tidy

ROLES = ("sp", "pv", "op")
EXACT, USUAL, INSIDE, GUESS = 4, 3, 2, 1
"""How surely a name tells a role: it ends in the role itself, ends in a usual word, holds one, or only hints."""

_USUAL = {
    "pv": "pv processvalue processvariable measurement measured meas istwert actual scaledinput currenttemperature",
    "sp": "sp sv setpoint setpt setvalue sollwert",
    "op": "op cv mv co out output controlleroutput controloutput controlvariable stellwert stellgrad lmn",
}
_HINTING = {
    "pv": "y yout level temperature temp flow pressure",
    "sp": "ref reference target",
    "op": "u input pump heater valve",
}
_ISA_TAG = {"pv": r"[aflpt]i?t \d+", "op": r"[aflpt]c?v \d+"}
_ABOUT_A_SIGNAL = "hi high lo low max min limit lim alarm status quality mode ofl unit units error time timestamp"

_TIME = "time t timestamp timestring datetime date elapsed elapsedtime xvalue zeit tiempo temps tempo tijd 时间 время"
_TIME_UNITS = {
    "ns": "ns nanoseconds",
    "us": "us μs microseconds micros",
    "ms": "ms msec millis millisec millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden secondes segundos",
    "min": "min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours std stunden heures horas",
    "d": "d day days",
}
_UNIT = re.compile(r"[(\[].*[)\]]|[-%]|°.|deg ?[cf]?|[cmk]?[mlgvak]|[mk]?(?:pa|bar|w)|psi|rpm|\S{1,4}/\S{1,4}|hh:mm.*")
_START_OF_A_TRACE = re.compile(r"(?<=\)) ?\[\d+[-./]\d+[-./]\d+ [^\]]*\]$")  # TIA Portal's X(ms) [14.03.2024 09:00:00]
_PLC_ADDRESS = re.compile(r"%(?:[IQMEA][BWDX]?|DB)\d.*")


def split_unit(heading: str) -> tuple[str, str]:
    """`Level (mm)` is the name `Level` and the unit `mm`."""
    heading = _START_OF_A_TRACE.sub("", tidy(heading[-300:]).lstrip("# ").removesuffix(":"))
    found = re.fullmatch(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[ _/](%|°[CF]))", heading)
    if not found or re.search(r"\[\d+\]$", heading):  # an element of an array
        return heading, ""
    unit = (found[2] or found[3] or "").strip()
    return found[1], "" if _PLC_ADDRESS.fullmatch(unit) else unit


def words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))]


def sureness(name: str, role: str) -> int:
    """0 if the name says nothing of the role."""
    parts, usual = words(name), _USUAL[role].split()
    if not parts:
        return 0
    if parts[-1] == role:
        return EXACT
    if any("".join(parts[-count:]) in usual for count in (1, 2, 3)):
        return USUAL
    if set(parts) & set(_ABOUT_A_SIGNAL.split()):
        return 0
    if set(parts) & set(usual):
        return INSIDE
    if any(set(parts) & set(others.split()) for others in _USUAL.values()):
        return 0
    hinted = [each for word in parts for each, hints in _HINTING.items() if word in hints.split()]
    return GUESS if hinted[-1:] == [role] or re.fullmatch(_ISA_TAG.get(role, ""), " ".join(parts)) else 0


def loop_of(name: str) -> list[str]:
    """What is left of a tag without its role: `FIC101` of `FIC101.PV`."""
    return [word for word in words(name) if not any(word in usual.split() for usual in _USUAL.values())]


def kinship(name: str, other: str) -> int:
    """How many words two names have in common, if they have the same stem or the same numbers; otherwise 0."""
    stem, other_stem = (re.sub(r"[^.:/\\|_ ]*$", "", each) for each in (name, other))
    numbers, other_numbers = (re.findall(r"\d+", each) for each in (name, other))
    is_kin = (stem and stem == other_stem) or (numbers and numbers == other_numbers)
    return len(set(loop_of(name)) & set(loop_of(other))) if is_kin else 0


def is_time(name: str, unit: str) -> bool:
    parts = [word for word in words(name) if not time_unit(word) and word != "in"]
    if not parts:
        return len(name) > 1 and bool(words(name))
    if name.rpartition(".")[2] == "tout":  # Simulink's; with a capital it is an outlet's temperature
        return True
    if parts == ["x"]:
        return bool(time_unit(unit))
    if parts == ["t"] or name.endswith(".t"):  # also a temperature
        return not unit or bool(time_unit(unit))
    if set(parts) & {"dead", "sample", "cycle", "scan", "delta", "rise", "settling", "integral", "reset"}:
        return False
    return "".join(parts) in _TIME.split() or parts[-1] in ("time", "timestamp") or parts[0] == "time"


def time_unit(text: str) -> str | None:
    """The unit that the last word names."""
    last = (words(text) or [""])[-1].removeprefix("time")
    last = "ms" if text.lower() in ("ms", "msec") else last  # its capitals are not the starts of words
    return next((unit for unit, spellings in _TIME_UNITS.items() if last in spellings.split()), None)


def unit_is_unclear(text: str) -> bool:
    """`0.1 s` could be the unit or the sample time, and in `Time of day` or `Hour meter` the word may be neither."""
    *earlier, last = words(text) or [""]
    if time_unit(text):
        return earlier[-1:] == ["of"] or bool(re.search(rf"(?<![^\W_])x?\d+[\s_]*{last}$", text, re.IGNORECASE))
    return any(len(word) > 1 and time_unit(word) not in (None, "s") for word in earlier)


def is_time_unit(cell: str) -> bool:
    cell = cell[:100].lower()
    return len(words(cell)) == 1 and bool(time_unit(cell))


def is_unit(cell: str) -> bool:
    cell = tidy(cell[:100]).lower()
    return bool(_UNIT.fullmatch(cell) or is_time_unit(cell))
