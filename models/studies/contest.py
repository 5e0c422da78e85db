"""Controllers that were tuned for one plant, and the tests that each must take on that plant and on others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from twin.models.control.controller import Builtin, Controller
from twin.models.control.pid import Pid, Settings
from twin.models.design import Design
from twin.models.errors import InputError
from twin.models.plants.chart import Point
from twin.models.plants.charted import ChartedLoop
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.mismatch import Mismatch, describe
from twin.models.plants.plant import ONLY, Plant
from twin.models.runs.offline import Progress, Simulation
from twin.models.runs.result import Result
from twin.models.runs.scenario import Scenario
from twin.models.runs.sharing import check_scenario
from twin.models.runs.typical import MAX_SAMPLES, check_length, time_to_settle, typical_load, typical_setpoint
from twin.models.signals import Mode
from twin.models.studies.entrants import Entrant, Entries, enter_all
from twin.models.tables import validate
from twin.models.tuning.describe import described
from twin.models.tuning.imc_robustness import ideal_sensitivity
from twin.models.tuning.linearised import judged_model, tuning_point
from twin.models.tuning.optimal import DEFAULT_MS
from twin.models.tuning.robustness import maximum_sensitivity
from twin.models.tuning.rules import INTERNAL_MODEL

KEPT_SAMPLES = 4000
OVERTIME = 4
TITLES = {"setpoint": "Set-point step", "load": "Load step", "scenario": "Scenario"}


@dataclass(frozen=True)
class Trial:
    """One controller through one test on one plant. A long run's samples are thinned; its scores saw them all."""

    controller: str
    test: str
    mismatch: Mismatch
    stable: bool | None
    """Of the linearised loop. None where that is not known: as for gains that adapt, or a user's own controller."""
    ms: float | None
    peak_error: float
    went_safe: bool
    result: Result

    def row(self) -> dict[str, Any]:
        scores = self.result.scores
        step = scores.steps[0] if scores.steps else None
        return {
            "controller": self.controller,
            "test": self.test,
            "plant": describe(self.mismatch),
            "iae": scores.iae,
            "ise": scores.ise,
            "itae": scores.itae,
            "tv": scores.tv,
            **{name: getattr(step, name, None) for name in ("overshoot", "rise_time", "settling_time")},
            "peak_error": self.peak_error,
            "stable": self.stable,
            "ms": self.ms,
            "went_safe": self.went_safe,
        }


@dataclass(frozen=True)
class Contest:
    """Controllers and tests go by their names."""

    plant: Plant
    ms: float
    entrants: Mapping[str, Entrant]
    skipped: Mapping[str, str]
    tests: Mapping[str, Scenario]
    settings: Mapping[str, Settings]
    """Of the PIDs that were tuned for this plant."""
    users_own: frozenset[str]
    is_timed: bool
    """Whether the user stated the duration."""

    @property
    def duration(self) -> float:
        return next(iter(self.tests.values())).duration or 0.0

    def with_overtime(self) -> "Contest":
        """The duration was chosen for the nominal plant, and another may only be slower. A stated one stands."""
        if self.is_timed:
            return self
        longer = min(OVERTIME * self.duration, MAX_SAMPLES * self.plant.sample_time)
        return replace(self, tests={name: replace(each, duration=longer) for name, each in self.tests.items()})

    def trial(self, name: str, test: str, actual: Plant, ms: float | None, progress: Progress | None = None) -> Trial:
        """`ms` is what `sensitivity` gave."""
        entrant = self.entrants[name]
        try:
            simulation = _Unaware(self.plant, actual, entrant.make(), self.tests[test], bool(entrant.design))
            result = simulation.run_loops(progress)[ONLY]
        except InputError as error:
            raise InputError(str(error) if entrant.design else f"{name}: {error}") from error.__cause__
        samples = result.samples
        return Trial(
            *(name, test, {}),
            stable=None if ms is None else ms < math.inf,
            ms=None if ms == math.inf else ms,
            peak_error=max(abs(sample.sp - sample.pv) for sample in samples if sample.pv is not None),
            went_safe=any(sample.mode is Mode.SAFE for sample in samples),
            result=replace(result, samples=samples[:: math.ceil(len(samples) / KEPT_SAMPLES)]),
        )

    def sensitivity(self, name: str, actual: Plant) -> float | None:
        """The Ms of a controller on a plant. It is infinite if the loop is unstable, and None if it is not known."""
        design = self.entrants[name].design
        if design and name in self.settings:
            return maximum_sensitivity(self._judged(actual, design), self.settings[name])
        if design and design.rule == INTERNAL_MODEL and design.lambda_ and actual is self.plant:
            return ideal_sensitivity(judged_model(actual, design), design.lambda_)
        return None

    def _judged(self, actual: Plant, design: Design) -> LinearModel:
        """A user's own plant would chart its whole range for this one model, which takes far longer than a run."""
        known = described(self.plant)
        if actual is self.plant or not isinstance(known, ChartedLoop):
            return judged_model(actual, design)
        pv = tuning_point(known, design)
        model = Plant.linearise(actual, pv)
        chart = (Point(pv, 0.0, model.num, model.den, model.dead_time),)
        return judged_model(known.model_copy(update={"chart": chart, "dead_time": model.dead_time}), design)


class _Unaware(Simulation):
    """As on a rig, the controller's side knows only the model, and plans a start from `initial` by that."""

    def __init__(self, model: Plant, actual: Plant, controller: Controller, steps: Scenario, is_tuned: bool) -> None:
        changes = tuple((each.time, each.name, each.value) for each in steps.changes(actual))
        super().__init__(model, controller, replace(steps, parameters=changes), None, is_tuned)
        self._plant = actual


def prepare(plant: Plant, rules: Entries | None, ms: float | None, scenario: Scenario | None) -> Contest:
    ms = validate(Design, {"ms": ms}).ms or _usual_ms(plant)
    check_scenario(scenario := Scenario() if scenario is None else scenario)
    scenario.check(plant)
    entrants, skipped = enter_all(described(plant), rules, ms)
    made = {name: each.make() for name, each in entrants.items()}
    settings = {name: each.settings for name, each in made.items() if entrants[name].design and isinstance(each, Pid)}
    own = frozenset(name for name, each in made.items() if not isinstance(each, Builtin))
    tests = _tests(plant, scenario, list(made.values()))
    return Contest(plant, ms, entrants, skipped, tests, settings, own, is_timed=scenario.duration is not None)


def _usual_ms(plant: Plant) -> float:
    """An unstable plant seldom allows the Ms that is usual for a stable one."""
    return 2.5 if judged_model(plant, Design()).unstable else DEFAULT_MS


def _tests(plant: Plant, scenario: Scenario, controllers: list[Controller]) -> dict[str, Scenario]:
    """All controllers get the same time: what the slowest needs."""
    duration = scenario.duration or scenario.last_event + max(time_to_settle(plant, each) for each in controllers)
    check_length(duration, plant)
    if not scenario.empty:
        return {"scenario": replace(scenario, duration=duration)}
    return {
        "setpoint": Scenario(setpoints=((0.0, typical_setpoint(plant)),), duration=duration),
        "load": Scenario(loads=((0.0, typical_load(plant)),), duration=duration),
    }
