"""Runs the papers' cases through the product's own plants, controllers and scorer."""

import math
import re
from dataclasses import replace

import numpy as np

from twin import Design, Scenario, load_plant, simulate, tune
from twin.models.control.adaptive import AdaptivePi
from twin.models.control.internal_model import inverse
from twin.models.control.pid import Pid
from twin.models.performance.scorer import Scorer
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.reactor import Reactor
from twin.models.tuning.build import build_controller, one_lag
from twin.models.tuning.classical import ultimate
from twin.models.tuning.robustness import maximum_sensitivity

# The preset, the seconds in the paper's unit of time, and what differs from the preset.
REACTORS = {
    "case1": ("cstr-bequette", 3600, {}),
    "case2": ("cstr-kravaris", 1, {}),
    "case3": ("cstr", 60, {}),
    "case3-as-simulated": ("cstr", 60, {"feed_concentration": 0.5, "heat_of_reaction": -50000}),
}


class UnlimitedReactor(Reactor):
    """Krishna's jacket takes any temperature, even below absolute zero."""

    @property
    def op_limits(self):
        return -math.inf, math.inf


class PassThrough:
    """No feedback: the set point goes straight to the output."""

    gains = None

    def update(self, sp, pv, op, dt):
        return sp

    def take_over(self, sp, pv, op):
        pass


def linear(plant, **changes):
    num, den, dead_time = plant
    return plant_from_table({"type": "transfer-function", "num": num, "den": den, "dead_time": dead_time, **changes})


def run_tuning(case):
    plant = linear(case.plant)
    model = plant.linearise(0)
    if case.design["rule"] == "internal-model":
        q = inverse(model, case.design["lambda"])
        return {"q_lead": q.num[0], "q_den1": q.den[0], "q_den0": q.den[1]}
    tuning = tune(plant, **case.design)
    kc, ti, td, shape = tuning.kc, tuning.settings.ti, tuning.settings.td, tuning.settings.filter
    found = {"kc": kc, "ti": ti, "td": td, "ki": kc / ti, "kd": kc * td, "ms": tuning.robustness.ms}
    if "ku" in case.recomputed:
        found["ku"], found["pu"] = ultimate(model)
    return found | (shape._asdict() if shape else {})


_optima = {}


def run_optimum(case, **changes):
    """The tuner's result, and its IAE in a run. The tests and the page ask for the same, and each takes seconds."""
    if (key := repr((case, changes))) not in _optima:
        _optima[key] = _run_optimum(case, changes)
    return _optima[key]


def _run_optimum(case, changes):
    tuning = tune(linear(case.plant), rule="optimal", **{**case.design, **changes})
    plant = linear(case.plant, sample_time=case.plant[2] / 400)
    horizon = min(case.horizon, 120 * plant.dead_time)
    controller = Pid(tuning.settings, plant)
    return tuning, simulate(plant, controller, Scenario(loads=((0, 1),), duration=horizon)).scores.iae


def run_loop(case):
    if isinstance(case.plant, dict):
        return _sampled_reactor(case) if case.plant.get("sampled") else _continuous_reactor(case)
    kind, plant = case.test[0], linear(case.plant)
    if kind == "square_wave":
        return _adaptation(case)
    found = {}
    for key, change in {"ms": {}, "ms_n100": {"n": 100}, "ms_n10": {"n": 10}}.items():
        if key in case.recomputed:
            found[key] = tune(plant, **case.controller | change).robustness.ms
    return found if kind == "ms" else found | _linear_step(case)


def _linear_step(case):
    kind, size, horizon = case.test
    plant = linear(case.plant, sample_time=_sample_time(case))
    step = {"loads" if kind == "load" else "setpoints": ((0, size),)}
    controller = PassThrough() if kind == "open-loop" else Design(**case.controller)
    result = simulate(plant, controller, Scenario(**step, duration=horizon))
    scores, top = result.scores, max(result.samples, key=lambda sample: sample.pv)
    found = _integrals(scores) | {"peak": top.pv, "peak_time": top.time, "tv": scores.tv - abs(result.samples[0].op)}
    for response in scores.steps:
        found |= {"overshoot": response.overshoot, "rise": response.rise_time, "settling": response.settling_time}
    return found


def _sample_time(case):
    """Sampling adds about one sample of delay. The output's travel needs its quickest filter resolved as well."""
    controller, dead_time, horizon = case.controller, case.plant[2], case.test[2]
    if "tv" in case.recomputed and controller.get("td"):
        kicked = case.test[0] == "setpoint" and controller.get("c")
        return min(dead_time / 1000, controller["td"] / controller["n"] / 5) / (2 if kicked else 1)
    return min(dead_time / 400, horizon / 5000) / _fineness(case) or horizon / 10_000


def _fineness(case):
    """A loop near instability, or with a swing that just touches the settling band, needs shorter samples."""
    if case.id == "krishna-t5-case1-sa-ua-up":
        return 10
    return 5 if re.match(r"krishna-t[45]-case1-sa|indhumathi-t3-zone4-zn$", case.id) else 1


def _adaptation(case):
    _, size, horizon = case.test
    plant, start = linear(case.plant, sample_time=0.5, typical_step=size), case.controller
    controller = AdaptivePi(start["kp"], start["ki"], one_lag(plant.linearise(0)), start["reference_time"], 1, plant)
    wave = tuple((time, size * (1 - index % 2)) for index, time in enumerate(range(0, horizon, 2000)))
    result = simulate(plant, controller, Scenario(wave, duration=horizon))
    last, settings = result.scores.steps[-1], controller.settings
    return {
        "kp": settings.kc,
        "ki": settings.kc / settings.ti,
        "iae": last.iae,
        "overshoot": last.overshoot,
        "settling": last.settling_time,
        "peak_whole_run": max(sample.pv for sample in result.samples),
    }


def _continuous_reactor(case):
    """The paper delays the measurement, and the product the input.

    The PV is the same if whatever befalls the reactor itself does so one dead time later.
    """
    name, unit, parameters = REACTORS[case.plant["reactor"]]
    kind, size, horizon = case.test[:3]
    table = load_plant(name, parameters=parameters, operating_point=case.plant["temperature"]).to_table()
    per_dead_time = min(max(math.ceil(25_000 * table["dead_time"] / (horizon * unit)), 4), 400) * _fineness(case)
    period = table["dead_time"] / per_dead_time
    plant = UnlimitedReactor.model_validate({**table, "sample_time": period, "trip": {}})
    start = (plant.dead_time, "concentration", case.plant["concentration"] * plant.parameters.feed_concentration)
    load = plant.mv.to_percent(case.plant["bias"] + size * (kind == "load")) - plant.resting_op()
    setpoint = plant.operating_point + size * (kind == "setpoint")
    changes = (start, *_changes(case, plant, plant.dead_time))
    scenario = Scenario(((0, setpoint),), ((0, load),), horizon * unit, changes)
    result = simulate(plant, _in_seconds(case.controller, plant, unit), scenario)
    late = result.samples[-len(result.samples) // 10 :]
    return _integrals(result.scores, unit) | {"settles": max(abs(sample.pv - setpoint) for sample in late) < 0.01}


def _sampled_reactor(case):
    """These measure a sample late, and integrate the true temperature, which the PV shows that much later.

    The scorer is given the middle of each sample, since it holds a value until the next.
    """
    name, unit, _ = REACTORS[case.plant["reactor"]]
    preset, (_, size, horizon) = load_plant(name), case.test[:3]
    period, setpoint = preset.sample_time, preset.operating_point + size
    plant = load_plant(name, dead_time=preset.dead_time + period, trip={"enabled": False})
    design, ahead = _in_seconds(case.controller, plant, unit), plant.dead_time
    start = round(ahead / period) * period
    scenario = Scenario(((0, setpoint),), (), horizon * unit + 2 * ahead, _changes(case, plant, start))
    frame, scorer = simulate(plant, design, scenario).to_frame(), Scorer()
    for time in np.arange(0, horizon * unit, period):
        scorer.add(time, setpoint, np.interp(time + period / 2 + (ahead if size else start), frame.time, frame.pv))
    model = replace(preset.linearise(preset.operating_point), dead_time=preset.dead_time + 1.5 * period)
    ms = maximum_sensitivity(model, build_controller(plant, design).settings)
    return _integrals(scorer.scores(), unit) | {"peak": frame.pv.max(), "ms": ms}


def _changes(case, plant, time):
    factors = case.test[3] if len(case.test) > 3 else {}
    return tuple((time, name, factor * getattr(plant.parameters, name)) for name, factor in factors.items())


def _in_seconds(controller, plant, unit):
    scale = {"kc": plant.pv.width / plant.mv.width, "n": 1, "lag2": unit**2}
    return Design(**{key: value * scale.get(key, unit) for key, value in controller.items()})


def _integrals(scores, unit=1):
    return {"iae": scores.iae / unit, "ise": scores.ise / unit, "itae": scores.itae / unit**2}
