"""What a board prints: lines under a serial monitor's time stamps, and labelled values such as `Temp:50.1,Out:20`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from twin.logs import names
from twin.logs.cells import CLOCK, Kind, Row, kind_of

STAMP_HEADING = "Timestamp"
MAX_LABELS = 100
ONE_PRINT = 0.1
"""Seconds within which several lines are one sample."""

_MOMENT = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?\d\d?:\d\d:\d\d(?:[.:]\d{1,9})?"
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?"
_STAMP = re.compile(rf"\s*(?:({_MOMENT}) -?>|\[({_MOMENT})\]) ?")
_FIRST = re.compile(rf"\s*({_MOMENT}|{_NUMBER})[\s,;|]+")
_VALUE = re.compile(rf"[:=][ \t]{{0,20}}({_MOMENT}|{_NUMBER}|[^\W\d]\w{{0,20}}(?= ?[,;|\t]| \S+[:=]|\s*$))")
_BREAK = re.compile(r"[,;|\t]| {2,}| [-/] ")

Stamps = Sequence[str] | None


class _Sample(NamedTuple):
    line: int
    title: str
    """The last line of words before it."""
    values: dict[str, str]


def without_stamps(lines: list[str], sample: Sequence[str]) -> tuple[list[str], Stamps]:
    """The lines as the board sent them, and the time that the monitor gave each."""
    if 2 * sum(bool(_STAMP.match(line)) for line in sample) <= len(sample):
        return lines, None
    found = [_STAMP.match(line) for line in lines]
    bare = [line[each.end() :] if each else line for line, each in zip(lines, found, strict=True)]
    return bare, [each[1] or each[2] if each else "" for each in found]


def with_stamps(rows: Iterator[Row], stamps: Sequence[str]) -> Iterator[Row]:
    """The stamp is the first column. Beside a line of words it would hide that they are the header."""
    for line, cells in rows:
        if any(map(str.strip, cells)):
            is_words = all(kind_of(cell) in (Kind.TEXT, Kind.EMPTY) and not cell[:1].isdigit() for cell in cells)
            yield line, [STAMP_HEADING if is_words else stamps[line - 1], *cells]


def is_labelled(sample: Sequence[str]) -> bool:
    numbered = [line for line in sample if re.search(r"\d", line)]
    return 2 * sum(bool(_labelled(line)) for line in numbered) > len(numbered)


def labelled_rows(lines: Sequence[str], stamps: Stamps) -> Iterator[Row]:
    """A column for each label. Titles that keep coming get one too, since they may name a sensor each."""
    samples = _samples(lines, stamps)
    counts = Counter(label for sample in samples for label in sample.values)
    kept = dict(counts.most_common(MAX_LABELS))
    cut_off = {label for label in kept if kept[label] == 1 and any(each[1:].endswith(label) for each in kept)}
    labels = [label for label in counts if label in kept and label not in cut_off]
    labels.sort(key=lambda label: 2 * kept[label] < len(samples))
    has_titles = sum(count > 2 for count in Counter(sample.title for sample in samples).values()) > 1
    yield 0, [STAMP_HEADING] * bool(stamps) + labels + ["Title"] * has_titles
    for line, title, values in samples:
        stamp = [stamps[line - 1]] if stamps else []
        yield line, stamp + [values.get(label, "") for label in labels] + [title] * has_titles


def _samples(lines: Sequence[str], stamps: Stamps) -> list[_Sample]:
    """Lines make one sample until a label comes again, or the time moves on."""
    samples: list[_Sample] = []
    title = ""
    for line, text in enumerate(lines, 1):
        if not (values := _labelled(text)):
            title = text.strip(" \t-=*#:") or title
            continue
        last = samples[-1] if samples else _Sample(line, title, values)
        if last.values.keys().isdisjoint(values) and (not stamps or _together(stamps[last.line - 1], stamps[line - 1])):
            last.values.update(values)
        else:
            samples.append(_Sample(line, title, values))
    return samples


def _labelled(line: str) -> dict[str, str]:
    """Empty if the line has no labelled number, or has bare numbers after its first."""
    values: dict[str, str] = {}
    start, label = 0, ""
    if first := _FIRST.match(line):
        values[STAMP_HEADING if ":" in first[1] else "column 1"], start = first[1], first.end()
    for found in _VALUE.finditer(line, start):
        if not (parts := _unit_and_label(line[start : found.start()], bool(label))) or not parts[1]:
            return {}
        if label and parts[0]:
            values[label] += f" {parts[0]}"
        label = parts[1] if parts[1] not in values else f"{parts[1]} {len(values) + 1}"
        values[label], start = found[1], found.end()
    if not label or not (parts := _unit_and_label(f"{line[start:]},", True)):
        return {}
    values[label] += f" {parts[0]}".rstrip()
    return values


@lru_cache(1000)
def _unit_and_label(text: str, after_value: bool) -> tuple[str, str] | None:
    """What stands between two values ends the one and names the other."""
    pieces = [piece.strip(" \"'{}") for piece in _BREAK.split(text.rstrip(" "))]
    if any(kind_of(piece) not in (Kind.TEXT, Kind.EMPTY) for piece in pieces):
        return None
    if not after_value:
        return "", " ".join(filter(None, pieces))
    if len(pieces) > 1:
        return pieces[0], pieces[-1]
    unit, _, rest = pieces[0].partition(" ")
    is_unit = names.is_unit(unit) or unit in ("C", "F", "*C", "*F") or not text.startswith(" ")
    return (unit, rest) if rest and is_unit else ("", pieces[0])


def _together(stamp: str, later: str) -> bool:
    one, other = CLOCK.search(stamp), CLOCK.search(later)
    if not one or not other or one.group(1, 2) != other.group(1, 2):
        return False
    return abs(float(f"{other[3]}.{other[4] or 0}") - float(f"{one[3]}.{one[4] or 0}")) < ONE_PRINT
