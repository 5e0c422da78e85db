"""`twin.assess`, and what it gives."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twin.analysis.limits import Limits, parse_limits
from twin.analysis.reading import LogSource, check_keywords, log_from
from twin.logs.log import Log, plain_unit
from twin.models.arguments import real
from twin.models.audience import worded, wording_errors
from twin.models.digits import ABSENT, fixed, number
from twin.models.errors import InputError
from twin.models.notebook import html_result, html_table
from twin.models.performance.assessment import assess_loop, on_different_scales
from twin.models.performance.no_response import NoResponse, find_no_response
from twin.models.performance.oscillation import Oscillation
from twin.models.performance.score_tables import score_tables
from twin.models.performance.scorer import Scores
from twin.models.performance.step import StepScores
from twin.models.performance.stiction import Verdict
from twin.models.performance.upset import UpsetScores

ANSWERS = {True: "yes", False: "no", None: "cannot tell"}
PERCENT, FRACTION = (0, 100), (0, 1)


@dataclass(frozen=True, eq=False)
class Assessment:
    """The verdict on a logged loop, as `assess` gives it. What needs a signal that the log lacks is None.

    Attributes:
        iae: The integral of the absolute error, in the PV's unit times seconds.
        ise: The integral of the squared error.
        itae: The integral of the absolute error times the time.
        tv: The travel of the output, in its own unit.
        steps: The scores of each step of the set point.
        upsets: The scores of whatever else moved the PV.
        time_at_limit: The seconds for which the output was saturated.
        oscillation: The cycle that lasted longest, or None.
        stiction: Whether the valve sticks; None if the log cannot tell.
        stiction_reason: Why, in words.
        stiction_band: How far the output has to turn back before the valve follows, in its own unit. It is None
            unless the valve sticks.
        no_response: The stretch in which the output travels far and the PV does not move, or None.
        harris_index: From 0 to 1, where 1 is the least variance that the dead time allows.
        samples: The number of samples.
        duration: In seconds.
        warnings: What was left out, and why.
        log: What was assessed.
    """

    tv: float | None
    time_at_limit: float | None
    oscillation: Oscillation | None
    no_response: NoResponse | None
    harris_index: float | None
    samples: int
    duration: float
    warnings: list[str]
    log: Log
    scores: Scores | None
    valve: Verdict

    @property
    def stiction(self) -> bool | None:
        return self.valve.sticky

    @property
    def stiction_reason(self) -> str:
        return self.valve.reason

    @property
    def stiction_band(self) -> float | None:
        return self.valve.band

    @property
    def iae(self) -> float | None:
        return self.scores.iae if self.scores else None

    @property
    def ise(self) -> float | None:
        return self.scores.ise if self.scores else None

    @property
    def itae(self) -> float | None:
        return self.scores.itae if self.scores else None

    @property
    def steps(self) -> tuple[StepScores, ...]:
        return self.scores.steps if self.scores else ()

    @property
    def upsets(self) -> tuple[UpsetScores, ...]:
        return self.scores.upsets if self.scores else ()

    def findings(self) -> dict[str, str]:
        """In words, by their titles."""
        travel, at_limit, cycle = ABSENT, ABSENT, "none"
        if self.tv is not None:
            travel = f"{number(self.tv)}, or {number(3600 * self.tv / self.duration, 3)} an hour"
        if self.time_at_limit is not None:
            at_limit = f"{number(self.time_at_limit)} s, or {fixed(100 * self.time_at_limit / self.duration)} %"
        if self.oscillation:
            period, amplitude, start, end = self.oscillation
            size = f"period {number(period, 3)} s, amplitude {self._in_unit(number(amplitude, 3), 'pv')}"
            cycle = f"{size}, from {number(start)} to {number(end)} s"
        found = {"Valve travel": travel, "Time at a limit": at_limit, "Oscillation": cycle}
        if dead := self.no_response:
            pv = number(dead.pv if abs(dead.pv) > 1e-6 * np.nanmax(np.abs(self.log.pv)) else 0, 3)
            found["No response"] = (
                f"from {number(dead.start)} to {number(dead.end)} s the PV stays at {self._in_unit(pv, 'pv')} while "
                f"the OP goes from {number(dead.op_start, 3)} to {self._in_unit(number(dead.op_end, 3), 'op')}: "
                "the valve or the sensor is dead, or the line is shut"
            )
        found["Stiction"] = f"{ANSWERS[self.stiction]}: {self.stiction_reason}"
        if self.stiction_band is not None:
            found["Stiction band"] = f"about {self._in_unit(number(self.stiction_band, 2), 'op')} of OP"
        return found | {"Harris index": fixed(self.harris_index, 2)}

    def _in_unit(self, figure: str, role: str) -> str:
        return f"{figure} {self.log.units.get(role, '')}".strip()

    def __repr__(self) -> str:
        cycle = f"a cycle of {number(self.oscillation.period, 3)} s" if self.oscillation else "no cycle"
        return f"<Assessment of {self.log.name}: IAE {number(self.iae)}, {cycle}, stiction: {ANSWERS[self.stiction]}>"

    def _repr_html_(self) -> str:
        rows = [{"Finding": title, f"Over {number(self.duration)} s": text} for title, text in self.findings().items()]
        scores = score_tables("Scores", self.scores, self.log.units.get("pv", "")) if self.scores else ""
        return html_result(html_table(self.log.name, rows), scores, notes=self.log.notes, warnings=self.warnings)


def assess(log: LogSource, *, op_limits: Limits = (0, 100), dead_time: float = 0.0, **reading: Any) -> Assessment:
    """Score a logged loop, and look for oscillation and stiction.

    Args:
        log: A path, a DataFrame, or what `read_log` gave.
        op_limits: The `(low, high)` at which the output saturates, in its own unit.
        dead_time: The loop's dead time in seconds, for the Harris index.
        **reading: The keywords of `read_log`, such as `pv="level"`, or `sample_time=0.5` in seconds.

    Example:
        >>> run = twin.simulate("conical-tank", setpoints=[(10, 130)], duration=200)
        >>> verdict = twin.assess(run.to_frame())
        >>> verdict.iae == run.scores.iae, verdict.oscillation, verdict.stiction
        (True, None, False)
    """
    check_keywords(reading, assess)
    with wording_errors():
        limits = parse_limits(op_limits, "--op-limits")
        if not 0 <= (dead_time := real(dead_time, "dead_time", "seconds")) <= 1e9:
            raise InputError("--dead-time should be from 0 to 1e9 seconds")
        log = log_from(log, reading)
    warnings = []
    limits, doubt = _likely_limits(log, limits)
    sp = None if log.units_differ else log.sp
    dead = None if log.op is None else find_no_response(log.time, sp, log.pv, log.op, limits)
    if log.sp is None:
        warnings.append("the log has no SP, so the scores that need one are left out; --sp names it")
    elif log.units_differ or (on_different_scales(log.sp, log.pv) and not dead and not _is_saturated(log, limits)):
        warnings.append("SP and PV seem to be in different units, so the scores that need both are left out")
        log = replace(log, sp=None)
    found = assess_loop(log.time, log.sp, log.pv, log.op, limits, log.mode, dead_time, log.op_before)
    if doubt:
        warnings.append(f"{doubt}, so time at a limit is left out; give --op-limits")
    return Assessment(
        tv=found.travel,
        time_at_limit=None if doubt else found.time_at_limit,
        oscillation=found.oscillation,
        no_response=dead,
        harris_index=found.harris_index,
        samples=len(log.time),
        duration=found.duration,
        warnings=[worded(warning) for warning in warnings],
        log=log,
        scores=replace(found.scores, tv=math.nan) if found.scores and log.op is None else found.scores,
        valve=Verdict(None, "the PV does not respond to the OP at all") if dead else found.stiction,
    )


def _likely_limits(log: Log, limits: tuple[float, float]) -> tuple[tuple[float, float], str | None]:
    """The OP's limits, and what speaks against the given ones."""
    low, high = limits
    if log.op is None:
        return limits, None
    if max(low - log.op.min(), log.op.max() - high) > 0.1 * (high - low):
        return limits, f"the OP goes well beyond {low:g}:{high:g}"
    if limits == PERCENT and 0 < log.op.max() <= 1 and plain_unit(log.units.get("op", "")) != "%":
        return FRACTION, "the OP seems to run from 0 to 1, and not from 0 to 100"
    return limits, None


def _is_saturated(log: Log, limits: tuple[float, float]) -> bool:
    """An OP that is mostly at a limit is reason enough for the PV to be far from its SP."""
    return log.op is not None and bool(np.mean((log.op <= limits[0]) | (log.op >= limits[1])) > 0.5)
