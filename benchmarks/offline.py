"""An offline closed loop with scores, against solve_ivp with simple-pid, and against python-control.

The reactor also runs as a plant that is typed as equations.
"""

import math
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import control
import numpy as np
from scipy.integrate import solve_ivp
from simple_pid import PID

import twin
from benchmarks.method import Figures, Row, interleaved
from twin.models.plants.plant import Plant

DURATION = 1200.0
TARGET = 8
ACCURACY = 1e-5
"""Of the PV span: what Process Twin promises. Each baseline gets the loosest tolerance that keeps to it."""


class Case(NamedTuple):
    """The baselines run a plain PI, in % per PV unit; Process Twin runs the preset's own, costlier controller."""

    preset: str
    equations: Callable[[float, Sequence[float], float], list[float]]
    kc: float
    ti: float
    setpoints: tuple[tuple[float, float], ...]

    def sp(self, time: float) -> float:
        return self.setpoints[int(time // 300 % len(self.setpoints))][1]


def _tank(_: float, x: Sequence[float], op: float) -> list[float]:
    return [(400 * op - 2835.4 * max(x[0], 0) ** 0.422) / (565.49 + 35.545 * x[0] - 0.051932 * x[0] ** 2)]


def _reactor(_: float, x: Sequence[float], op: float) -> list[float]:
    reacting = 7.2e10 * math.exp(-8750 / x[1]) * x[0]
    heating = 350 - x[1] + 50000 / 239 * reacting + 500 / 239 * (275 + 0.75 * op - x[1])
    return [(1 - x[0] - reacting) / 60, heating / 60]


CASES = (
    Case("conical-tank", _tank, 1.66, 52, ((0, 140), (300, 200), (600, 190), (900, 60))),
    Case("cstr", _reactor, 4 / 0.75, 120, ((0, 351), (300, 350), (600, 349), (900, 350))),
)


def per_sample(case: Case, plant: Plant, tolerance: float) -> Any:
    """One call of solve_ivp for each sample. It is spared the second call that the reactor's odd dead time needs."""
    period, rest = plant.sample_time, plant.resting_op()
    pid = PID(case.kc, case.kc / case.ti, sample_time=None, output_limits=(0, 100), starting_output=rest)
    state, outputs = plant.steady_state(plant.operating_point).state, [rest] * round(plant.dead_time / period)
    pvs, iae, ise, itae = [], 0.0, 0.0, 0.0
    for sample in range(round(DURATION / period)):
        pid.setpoint = case.sp(sample * period)
        outputs.append(pid(state[-1], dt=period))
        error = abs(pid.setpoint - state[-1])
        iae, ise, itae = iae + error * period, ise + error**2 * period, itae + error * sample * period**2
        pvs.append(state[-1])
        options = {"args": (outputs[sample],), "first_step": period, "rtol": tolerance, "atol": tolerance}
        state = solve_ivp(case.equations, (0, period), state, **options).y[:, -1]
    return np.array(pvs)


def whole_loop(case: Case, plant: Plant, tolerance: float) -> Any:
    """A continuous PI with no dead time, sampling or scores, which python-control's nonlinear systems do not have."""

    def rates(time: float, x: Sequence[float], u: Sequence[float], _: object) -> list[float]:
        op = min(max(case.kc * (u[0] - x[-1]) + x[0], 0), 100)
        return [(op - x[0]) / case.ti, *case.equations(time, x[1:], op)]

    start = [plant.resting_op(), *plant.steady_state(plant.operating_point).state]
    system = control.nlsys(rates, lambda t, x, u, _: x[-1], states=len(start), inputs=1, outputs=1)
    times = np.arange(0, DURATION, plant.sample_time)
    options = {"rtol": tolerance, "atol": tolerance}
    return control.input_output_response(
        system, times, list(map(case.sp, times)), start, solve_ivp_kwargs=options
    ).outputs


async def rows(rounds: int) -> AsyncIterator[Row]:
    typed = twin.load_plant(Path(__file__).with_name("reactor.toml"))
    for case in CASES:
        plant, scenario = twin.load_plant(case.preset), twin.Scenario(case.setpoints, duration=DURATION)
        ours = {f"`{case.preset}`": plant} | ({"`cstr` as equations": typed} if case.preset == "cstr" else {})
        runs = [_at_equal_accuracy(partial(baseline, case, plant), plant) for baseline in (per_sample, whole_loop)]
        runs += [partial(twin.simulate, each, None, scenario) for each in ours.values()]
        for run in runs[2:]:
            run()  # a plant's linear models and its schedule of gains are worked out once, at its first run
        timers = [partial(_microseconds, run, DURATION / plant.sample_time) for run in runs]
        sampled, whole, *costs = (figures["cost"] for figures in await interleaved(rounds, *timers))
        for name, cost in zip(ours, costs, strict=True):
            row = Row(
                f"Offline {name}, CPU per sample", f"{cost:.1f} µs", f"{sampled:.0f} µs, solve_ivp", sampled / cost
            )
            yield row._replace(target=f"{TARGET} times faster", met=sampled >= TARGET * cost)
            yield row._replace(baseline=f"{whole:.0f} µs, python-control", ratio=whole / cost)


def _at_equal_accuracy(run: Callable[[float], Any], plant: Plant) -> partial[Any]:
    exact = run(1e-11)
    tolerances = (10.0**-power for power in range(3, 11))
    return partial(run, next(each for each in tolerances if abs(run(each) - exact).max() < ACCURACY * plant.pv.width))


async def _microseconds(run: Callable[[], object], samples: float) -> Figures:
    began = process_time()
    run()
    return {"cost": 1e6 * (process_time() - began) / samples}
