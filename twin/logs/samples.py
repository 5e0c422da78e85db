"""A log's signals at common times, kept so that no step of the output is lost or shifted."""

from dataclasses import dataclass, field, replace

import numpy as np

from twin.logs.log import Note, counted
from twin.models.errors import InputError
from twin.models.runs.scenario import Events
from twin.models.series import Rows, Series

SAME_SCAN = 0.25
"""Values whose times differ by less than this share of a sample were read together."""
SAME_TIME = 0.05
"""A step that is no nearer than this share of a sample to one of the PV's gets a row of its own."""
FEW_MOVES = 0.2
"""A signal that moves in no greater share of the PV's samples moves in steps."""
LEAST_STEP = 0.1
"""Of the OP's range. A smaller move between the first rows is a running controller's."""
EARLY = 0.1
"""Of the log's length. A step that comes no longer than this before the PV's first value is part of the log."""

Track = tuple[Series, Series]
"""A tag's own times, which never fall, and its values."""


@dataclass(frozen=True)
class Samples:
    time: Series
    """It never falls."""
    signals: dict[str, Series]
    """By role: "pv", "op", "sp", "mode". Only the PV has gaps."""
    others: list[Series] = field(default_factory=list)
    op_before: float | None = None

    def without_repeats(self, note: Note) -> "Samples":
        """Of rows that share a time, each signal's last value counts. The very first OP is the one before the log."""
        last = np.flatnonzero(np.diff(self.time, append=np.inf))
        if len(last) == len(self.time):
            return self
        first = np.r_[0, last[:-1] + 1]

        def latest(values: Series) -> Series:
            rows = _last_known(values)[last]
            return np.where((first <= rows) & (rows <= last), values[rows], np.nan)

        op, before = self.signals.get("op"), None
        if op is not None and abs(op[0] - op[last[0]]) > LEAST_STEP * np.ptp(op):
            before = float(op[0])
            note(f"The first rows share a time, and the OP steps between them from {before:g} to {op[last[0]]:g}.")
        if skipped := len(self.time) - len(last) - (before is not None):
            note(f"Skipped {counted(skipped, 'row')} whose time the next row repeats.")
        signals = {role: latest(values) for role, values in self.signals.items()}
        return Samples(self.time[last], signals, [*map(latest, self.others)], before)

    def joined(self, tracks: dict[str, Track], others: list[Track]) -> "Samples":
        """The PV's samples, with signals that have times of their own."""
        time = np.unique(np.concatenate([self.time, *(times for times, _ in tracks.values())]))
        own, pv = np.searchsorted(time, self.time), np.full(len(time), np.nan)
        pv[own] = self.signals["pv"]
        signals = {"pv": pv} | {role: _at(track, time) for role, track in tracks.items()}
        loop = Samples(time, signals, op_before=self.op_before).at_the_pv(own)
        scans = loop.time + SAME_SCAN * np.median(np.diff(self.time))
        before = loop.op_before
        if "op" in tracks:  # a step in the PV's first scan
            times, op = tracks["op"]
            earlier = max(np.searchsorted(times, 2 * loop.time[0] - scans[0]) - 1, 0)
            is_stepped = np.count_nonzero(np.diff(held(op))) <= FEW_MOVES * len(own)
            if is_stepped and held(op)[earlier] != loop.signals["op"][0]:
                before = float(held(op)[earlier])
        return replace(loop, others=[_at(track, scans) for track in others], op_before=before)

    def at_the_pv(self, own: Rows) -> "Samples":
        """Only the PV's own rows, and between them those in which the OP or the SP steps.

        Each other signal gives its latest value, which may be from just after the PV's in the same scan.
        """
        spacing = np.median(np.diff(self.time[own]))
        scans = dict.fromkeys(self.signals, SAME_SCAN * spacing)
        first, before = self._opening(own, spacing)
        rows = np.union1d(own, [first])
        for role in self.signals.keys() & {"op", "sp"}:
            moves = np.flatnonzero(np.diff(self.signals[role])) + 1
            moves = moves[(own[0] < moves) & (moves < own[-1])]
            after = np.searchsorted(own, moves)
            since, wait = self.time[moves] - self.time[own[after - 1]], self.time[own[after]] - self.time[moves]
            if is_stepped := len(moves) <= FEW_MOVES * len(own):
                scans[role] = SAME_TIME * spacing
            rows = np.union1d(
                rows, moves[(since > scans[role]) & (wait > (scans[role] if is_stepped else 2 * spacing))]
            )
        time = self.time[rows]

        def latest(scan: float) -> Rows:
            ends = np.minimum(time + scan, np.r_[np.nextafter(time[1:], -np.inf), np.inf])
            return np.searchsorted(self.time, ends, "right") - 1

        signals = {role: values[rows if role == "pv" else latest(scans[role])] for role, values in self.signals.items()}
        return Samples(time, signals, [held(values)[latest(scans["pv"])] for values in self.others], before)

    def _opening(self, own: Rows, spacing: float) -> tuple[int, float | None]:
        """The first row to keep, and the OP until then. A sensor may report only after the step that woke it."""
        if own[0] == 0 or (op := self.signals.get("op")) is None:
            return int(own[0]), self.op_before
        values = np.r_[op[0] if self.op_before is None else self.op_before, op]
        moves, (start, end) = np.flatnonzero(np.diff(values)), self.time[own[[0, -1]]]
        recent = moves[(moves <= own[0]) & (start - self.time[moves] < end - start)]
        if len(recent) != 1 or len(moves) > FEW_MOVES * len(own):
            return int(own[0]), None
        step, lead = int(recent[0]), start - self.time[recent[0]]
        if lead > EARLY * (end - start):
            return int(own[0]), None
        return step if lead > SAME_TIME * spacing else int(own[0]), float(values[step])

    def with_steps(self, steps: Events, before: float) -> "Samples":
        """With an OP that the user has stated. A step between two rows gets a row of its own, without a PV."""
        elapsed = self.time - self.time[0]
        times, values = np.array(steps).T
        if times[-1] >= elapsed[-1]:
            raise InputError(
                f"--step has a step at {times[-1]:g} s, but the log ends {elapsed[-1]:g} s after its first row"
            )
        hair = 1e-6 * np.median(np.diff(elapsed))
        nearest = elapsed[np.searchsorted(elapsed, times - hair)]
        times = np.where(nearest - times < hair, nearest, times)
        time = np.union1d(elapsed, times)
        rows = np.searchsorted(elapsed, time, "right") - 1
        signals = {role: signal[rows] for role, signal in self.signals.items()}
        signals["pv"] = np.where(elapsed[rows] == time, signals["pv"], np.nan)
        signals["op"] = np.r_[before, values][np.searchsorted(times, time, "right")]
        return replace(self, time=time, signals=signals, others=[each[rows] for each in self.others], op_before=before)


def held(values: Series) -> Series:
    """Each gap takes the value before it; one at the start, the first value."""
    return values[_last_known(values)]


def _at(track: Track, time: Series) -> Series:
    times, values = track
    return held(values)[np.maximum(np.searchsorted(times, time, "right") - 1, 0)]


def _last_known(values: Series) -> Rows:
    known = np.isfinite(values)
    return np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
