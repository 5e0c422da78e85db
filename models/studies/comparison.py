"""Several controllers on one plant, through the same steps and the same mismatches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from twin.models.control.controller import Controller
from twin.models.control.internal_model import InternalModel
from twin.models.control.pid import Pid, Settings
from twin.models.design import Design, Resolved
from twin.models.errors import InputError
from twin.models.plants.catalogue import PlantSource, load_loop
from twin.models.plants.description import LoopDescription
from twin.models.plants.mismatch import Mismatch, describe, mismatched, parse_mismatch
from twin.models.plants.plant import Plant
from twin.models.runs.offline import Progress, simulate_loop
from twin.models.runs.result import Result
from twin.models.runs.scenario import Scenario
from twin.models.runs.typical import check_length, time_to_settle, typical_load, typical_setpoint
from twin.models.signals import Mode
from twin.models.tables import validate
from twin.models.tuning.build import build_controller
from twin.models.tuning.describe import described
from twin.models.tuning.imc_robustness import ideal_sensitivity
from twin.models.tuning.linearised import judged_model
from twin.models.tuning.optimal import DEFAULT_MS
from twin.models.tuning.robustness import maximum_sensitivity
from twin.models.tuning.rules import INTERNAL_MODEL, RULES, applicable, choose_rule
from twin.models.tuning.tuner import resolve

if TYPE_CHECKING:
    import pandas

MAX_SAMPLES = 20_000_000
KEPT_SAMPLES = 4000
DEFAULT = "default"
"""The plant's own controller, which takes part as it is."""


@dataclass(frozen=True)
class Trial:
    """One controller through one test on one plant. A long run's samples are thinned; its scores saw them all."""

    controller: str
    test: str
    mismatch: Mismatch
    stable: bool | None
    """Of the linearised loop. None where that is not known: for gains that adapt, or a mismatched internal model."""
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
class Comparison:
    plant: Plant
    ms: float
    designs: Mapping[str, Design]
    settings: Mapping[str, Settings]
    """Of those that are PIDs."""
    trials: Sequence[Trial]
    skipped: Mapping[str, str]
    """The rules that could not take part, with the reasons."""

    @property
    def warnings(self) -> list[str]:
        rules = dict.fromkeys(design.rule for design in self.designs.values() if design.rule)
        return [RULES[rule].warning for rule in rules if rule in RULES and RULES[rule].warning]

    def to_frame(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame([trial.row() for trial in self.trials])

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.designs)} on {self.plant.name}>"


def compare(
    plant: PlantSource,
    rules: Sequence[str] | Mapping[str, Design] | None = None,
    *,
    ms: float | None = None,
    mismatches: Sequence[Mismatch | str] = ("10",),
    scenario: Scenario | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Tune each rule for the same Ms, and run it on the nominal plant and on each mismatched one.

    A rule is a name, with a form if need be ("simc:pid"); one without a lambda runs as it is. So do "default", the
    plant's own controller, and designs by name. Without steps in the scenario there are two tests: a step of the set
    point, and one of the load.
    """
    plant = load_loop(plant)
    ms = validate(Design, {"ms": ms}).ms or _usual_ms(plant)
    cases = [each for item in mismatches for each in (parse_mismatch(item, plant) if isinstance(item, str) else [item])]
    plants = [({}, plant), *((case, mismatched(plant, case)) for case in cases)]
    (scenario := scenario or Scenario()).check(plant)
    designs, skipped = _resolve_all(told := described(plant), rules, ms)
    controllers = {name: build_controller(told, design) for name, design in designs.items()}
    tests = _tests(plant, scenario, list(controllers.values()))
    runs = [(name, test, *case) for test in tests for case in plants for name in designs]
    if sum(tests[test].duration or 0 for _, test, *_ in runs) > MAX_SAMPLES * plant.sample_time:
        raise InputError(f"that is over the limit of {MAX_SAMPLES:,} samples; give fewer rules or a shorter duration")

    trials: list[Trial] = []
    advance = progress and (lambda share: progress((len(trials) + share) / len(runs)))
    for name, test, mismatch, actual in runs:
        result = simulate_loop(actual, build_controller(told, designs[name]), tests[test], advance)
        found = _ms(actual, designs[name], controllers[name], bool(mismatch))
        samples = result.samples
        trials.append(
            Trial(
                *(name, test, mismatch),
                stable=None if found is None else found < math.inf,
                ms=None if found == math.inf else found,
                peak_error=max(abs(sample.sp - sample.pv) for sample in samples if sample.pv is not None),
                went_safe=any(sample.mode is Mode.SAFE for sample in samples),
                result=replace(result, samples=samples[:: math.ceil(len(samples) / KEPT_SAMPLES)]),
            )
        )
    settings = {name: controller.settings for name, controller in controllers.items() if isinstance(controller, Pid)}
    return Comparison(plant, ms, designs, settings, trials, skipped)


def _usual_ms(plant: Plant) -> float:
    """An unstable plant seldom allows the Ms that is usual for a stable one."""
    return 2.5 if judged_model(plant, Design()).unstable else DEFAULT_MS


def _resolve_all(
    plant: LoopDescription, rules: Sequence[str] | Mapping[str, Design] | None, ms: float
) -> tuple[dict[str, Resolved], dict[str, str]]:
    model = judged_model(plant, Design())
    if rules is None:
        rules = [DEFAULT, *(name for name in applicable(model) if "ms" in RULES[name].takes)]
        rules += ["optimal:pi"] if len(model.poles) == 1 else ["optimal:pid-lead-lag"] if plant.continuous else []
    if not isinstance(rules, Mapping):
        wanted = {}
        for label in [rules] if isinstance(rules, str) else rules:
            name, _, form = label.partition(":")
            if name == DEFAULT:
                wanted[label] = validate(Design, {"form": form or None})
                continue
            tunable = name == INTERNAL_MODEL or "ms" in RULES[choose_rule(name, model, form or None)].takes
            wanted[label] = validate(Design, {"rule": name, "form": form or None, "ms": ms if tunable else None})
        rules = wanted

    designs, skipped = {}, {}
    for label, design in rules.items():
        try:
            build_controller(plant, resolved := resolve(plant, design))
            designs[label] = resolved
        except InputError as error:
            skipped[label] = str(error)
    if not designs:
        raise InputError("\n".join(["there is no rule to compare", *skipped.values()]))
    return designs, skipped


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


def _ms(plant: Plant, design: Design, controller: Controller, is_mismatched: bool) -> float | None:
    model = judged_model(plant, design)
    if isinstance(controller, InternalModel) and not is_mismatched:
        return ideal_sensitivity(model, controller.lam)
    return maximum_sensitivity(model, controller.settings) if isinstance(controller, Pid) else None
