"""A record of what a plant was given and what it did."""

from dataclasses import dataclass

import numpy as np

from twin.models.errors import InputError
from twin.models.series import Series, noise_level

MIN_SAMPLES = 10


@dataclass(frozen=True)
class Experiment:
    """Time rises. Each input holds until the next. A gap in the PV is NaN."""

    time: Series
    input: Series
    pv: Series
    input_was_held: bool = False
    """Whether the first input is known to have acted before the first row too."""
    other_inputs: tuple[Series, ...] = ()

    def __getitem__(self, rows: slice) -> "Experiment":
        others = tuple(values[rows] for values in self.other_inputs)
        return Experiment(self.time[rows], self.input[rows], self.pv[rows], other_inputs=others)

    def after(self, held: float | None) -> "Experiment":
        """With one more row at its start, for an input that is known to have been held until then."""
        if held is None:
            return self
        time = np.r_[self.time[0] - self.spacing, self.time]
        others = tuple(np.r_[values[0], values] for values in self.other_inputs)
        return Experiment(time, np.r_[held, self.input], np.r_[np.nan, self.pv], True, others)

    @property
    def inputs(self) -> tuple[Series, ...]:
        return self.input, *self.other_inputs

    @property
    def starts_at_rest(self) -> bool:
        """Whether a held input steps before the first PV, as it does `after` another value."""
        return bool(self.input_was_held and np.isnan(self.pv[0]) and self.input[0] != self.input[1])

    @property
    def has_only_an_opening_step(self) -> bool:
        """Its rest then has to be taken on trust. Later moves would show the plant whatever its start."""
        return (
            self.starts_at_rest and not self.other_inputs and bool(np.ptp(self.input[1:]) < 0.05 * np.ptp(self.input))
        )

    @property
    def unseen(self) -> float:
        """The time from the step of an experiment that `starts_at_rest` to its first PV."""
        return float(self.time[np.isfinite(self.pv)][0] - self.time[1])

    def misses_the_start(self, delay: float) -> bool:
        """Whether the only response had begun, after this dead time, before the PV was first logged."""
        is_late = self.has_only_an_opening_step and self.unseen > self.spacing / 2
        return is_late and delay < self.unseen + self.spacing

    @property
    def is_one_step(self) -> bool:
        steps = self.steps()
        holds = len(steps) == 1 and np.std(self.input[steps[0] :]) < 0.1 * np.ptp(self.input)
        return bool(holds and not self.other_inputs)

    @property
    def may_be_closed(self) -> bool:
        """Whether an input moves more often than a person would move it."""
        return any(np.mean(np.diff(values) != 0) > 0.15 for values in self.inputs)

    @property
    def resolution(self) -> float:
        """The least step of the PV's sensor, or 0 if the PV has too few values to show it."""
        steps = np.diff(np.unique(self.measured))
        return float(steps.min()) if len(steps) > 3 else 0.0

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def measured(self) -> Series:
        """The PV without its gaps."""
        return self.pv[np.isfinite(self.pv)]

    def require_length(self) -> None:
        if len(self.measured) < MIN_SAMPLES:
            raise InputError(f"the log has {len(self.measured)} values of the PV; at least {MIN_SAMPLES} are needed")

    def require_response(self) -> None:
        self.require_length()
        acting = self.input[:-1]
        if np.ptp(acting) <= 1e-9 * np.abs(acting).max():
            raise InputError(
                "the input never moves, so the log shows nothing of the plant; if it was stepped as the log began, "
                "give its earlier value with --op-before VALUE; if no column holds it, state the step with "
                "--step TIME:VALUE; or record a step of the OP"
            )
        if np.ptp(self.measured) <= 1e-9 * np.abs(self.measured).max():
            raise InputError("the PV never moves; check --pv, or record a larger step")

    def misfit(self, rmse: float) -> list[str]:
        """A warning, if a model with this error leaves much more than the noise unexplained."""
        spread, noise = float(np.var(self.measured)), noise_level(self.pv) ** 2
        if rmse**2 < min(0.15 * spread + noise, 0.6 * spread):
            return []
        return [f"the model explains only {max(1 - rmse**2 / spread, 0):.0%} of the PV's variance"]

    def steps(self) -> list[int]:
        """The rows at which the input leaves a value that it had held. A move over a few rows is one step."""
        moves = np.abs(np.diff(self.input))
        rows = np.flatnonzero(moves > max(0.02 * np.ptp(self.input), 8 * noise_level(self.input))) + 1
        return [int(row) for row in rows[np.diff(rows, prepend=-MIN_SAMPLES) >= MIN_SAMPLES]]
