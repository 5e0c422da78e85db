"""Metrics as the text that Prometheus reads.

prometheus_client takes about 10 µs for a line, and a thousand loops have 85,000. Most are as they were at the last
scrape, so their text is kept.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from twin.models.telemetry import Histogram, Metric, Value
from twin.servers.overrides.limits import paced


class Source(NamedTuple):
    """Metrics, and the things that they describe, each with its labels."""

    metrics: Sequence[Metric[Any]]
    subjects: Iterable[tuple[dict[str, str], Any]]


class _Counted(NamedTuple):
    """A histogram at one instant."""

    bounds: tuple[float, ...]
    counts: tuple[int, ...]
    sum: float


class _Subject:
    """`lines` has the text of each metric."""

    def __init__(self, metrics: Sequence[Metric[Any]], labels: Mapping[str, str]) -> None:
        self._metrics, self._labels, self._braces = metrics, labels, _braces(labels)
        self._values: list[object] = [None] * len(metrics)
        self.lines = [b""] * len(metrics)

    def refresh(self, subject: Any) -> None:
        for place, metric in enumerate(self._metrics):
            value = metric.value(subject)
            if metric.type == "histogram":
                value = _frozen(value)
            if value != self._values[place]:
                self._values[place], self.lines[place] = value, self._text(metric, value).encode(errors="replace")

    def _text(self, metric: Metric[Any], value: Any) -> str:
        if isinstance(value, dict):
            return "".join(
                _samples(metric.name, {**self._labels, **dict(zip(metric.labels, own, strict=True))}, each)
                for own, each in value.items()
            )
        if isinstance(value, _Counted):
            return _samples(metric.name, self._labels, value)
        return "" if value is None else f"{metric.name}{self._braces} {_number(value)}\n"


class Scrape:
    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._subjects: dict[tuple[object, ...], _Subject] = {}

    async def parts(self, open_metrics: bool) -> list[bytes]:
        """The text, in pieces. All the numbers of one loop are of one instant."""
        known, self._subjects = self._subjects, {}
        parts = list[bytes]()
        for place, (metrics, subjects) in enumerate(self._sources):
            rows = []
            async for labels, subject in paced(subjects):
                key = place, *labels.values()
                kept = self._subjects[key] = known.get(key) or _Subject(metrics, labels)
                kept.refresh(subject)
                rows.append(kept.lines)
            async for column, metric in paced(enumerate(metrics)):
                parts += _heading(metric, open_metrics), b"".join([row[column] for row in rows])
        return [*parts, b"# EOF\n"] if open_metrics else parts


def _frozen(value: Value) -> Any:
    if isinstance(value, Histogram):
        return _Counted(value.bounds, tuple(value.counts), value.sum)
    return {own: _frozen(each) for own, each in value.items()} if isinstance(value, dict) else value


def _heading(metric: Metric[Any], open_metrics: bool) -> bytes:
    name = metric.name.removesuffix("_total") if open_metrics else metric.name
    return f"# HELP {name} {metric.help}\n# TYPE {name} {metric.type}\n".encode()


def _samples(name: str, labels: Mapping[str, str], value: float | _Counted) -> str:
    braces = _braces(labels)
    if not isinstance(value, _Counted):
        return f"{name}{braces} {_number(value)}\n"
    before, after = _braces({**labels, "le": "\0"}).split("\0", 1)
    buckets = zip((*value.bounds, "+Inf"), accumulate(value.counts), strict=True)
    lines = [f"{name}_bucket{before}{bound}{after} {count}.0\n" for bound, count in buckets]
    return f"{''.join(lines)}{name}_count{braces} {sum(value.counts)}.0\n{name}_sum{braces} {_number(value.sum)}\n"


def _number(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else "NaN" if math.isnan(value) else f"{value:+}".title()


def _braces(labels: Mapping[str, str]) -> str:
    pairs = ",".join([f'{name}="{_escaped(labels[name])}"' for name in sorted(labels)])
    return pairs and f"{{{pairs}}}"


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
