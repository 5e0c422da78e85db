"""The settings with the least IAE after a load step, within a limit on Ms and on noise gain."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from twin.models.control.filters import LeadLag
from twin.models.control.pid import Settings
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.tuning.aim import Aim
from twin.models.tuning.open_loop import OpenLoop, frequency_grid
from twin.models.tuning.response import Inversion, settling_horizon
from twin.models.tuning.robustness import maximum_sensitivity

DEFAULT_MS = 1.6
OVERSHOOT = 0.05
STARTS = 3
REACH = math.log(300)
"""How far, as a logarithm, each setting may move from its start."""
LEAST_LAG = 1 / 50
"""A free lag is at least this share of the dead time; a shorter one gains little and is hard to sample."""
LEAST_LEAD = 0.75
"""Under a cap on noise gain, td is at least this share of the lag, so that the lag cannot hide a high gain."""

Point = Any
"""The logarithms of the settings that are free."""


@lru_cache(maxsize=64)
def optimal(model: LinearModel, aim: Aim) -> Settings:
    """Local searches from the best few of a grid of starts, so the result is not proven to be the global optimum."""
    ms = aim.design.ms or DEFAULT_MS
    family = _Family(model, aim)
    starts = _starts(family, ms)
    if not starts:
        raise InputError(f"no {family.name} was found that holds this plant")
    searches = [_Search(family, start) for start in starts]
    reached = [search.reach(ms) for search in searches]
    if min(reached) > ms:
        raise InputError(f"the least Ms found for a {family.name} is {min(reached):.3g}; ask for more than that")
    found = [search.descend(ms) for search, least in zip(searches, reached, strict=True) if least <= ms]
    settings = min(found, key=lambda settings: _load_iae(model, settings))
    if not model.dead_time and max(OpenLoop(model, settings).gain_crossovers, default=math.inf) > family.too_fast:
        raise InputError("without dead time nothing limits the gain; give a max_noise_gain, or the plant's dead time")
    return _with_setpoint_weight(model, settings)


def _with_setpoint_weight(model: LinearModel, settings: Settings) -> Settings:
    """Settings that are quick against a load overshoot a set point. The weight mends that, and costs nothing."""
    inversion = Inversion(model, settling_horizon(model, settings))
    weighted = [replace(settings, b=twentieths / 20) for twentieths in range(20, -1, -1)]
    return next((each for each in weighted if inversion.setpoint_step(each).max() <= 1 + OVERSHOOT), weighted[-1])


def _load_iae(model: LinearModel, settings: Settings) -> float:
    return Inversion(model, settling_horizon(model, settings), 4096).load_iae(settings)


class _Family:
    """The controllers of one form."""

    def __init__(self, model: LinearModel, aim: Aim) -> None:
        design = aim.design
        self.model, self.cap = model, design.max_noise_gain
        self.name = aim.form.upper() + (" within that noise gain" if self.cap else "")
        self.too_fast = math.inf if self.cap else 50 / min(model.time_scales)
        self.free = ["kc", "ti"] if aim.form == "pi" else ["kc", "ti", "td"]
        self._fixed = {"td": 0.0, "n": 10.0, "lead": 0.0, "lag": 0.0, "lag2": 0.0}
        if aim.form == "pid-lead-lag":
            self.free += ["lead", "lag", "n"] if self.cap else ["lead", "lag"]
            self._fixed["n"] = 0.0
        elif aim.form == "pid" and self.cap and design.n is None and design.lag is None:
            self.free.append("lag")
            self._fixed["n"] = 0.0
        given = design.model_dump(include={"n", "lead", "lag", "lag2"}, exclude_none=True)
        self._fixed |= given
        self.free = [name for name in self.free if name not in given]
        if "lead" in self.free and given.get("lag") == 0:
            raise InputError("a lead needs a lag")

    def settings(self, point: Point) -> Settings:
        value = self._fixed | dict(zip(self.free, np.exp(point).tolist(), strict=True))
        shape = LeadLag(value["lead"], value["lag"], value["lag2"]) if value["lag"] else None
        return Settings(
            self.model.direction * value["kc"], value["ti"], value["td"], n=value["n"] or None, filter=shape
        )

    def guess(self, crossover: float, reset: float, rate: float, lead: float) -> Point:
        """ti and td are in time scales of the crossover, and the lead beyond the lag is in units of td."""
        td, lag = rate / crossover, max(rate / crossover / 5, LEAST_LAG * self.model.dead_time)
        lag = self._fixed["lag"] or lag
        value = {"kc": 1.0, "ti": reset / crossover, "td": td, "lead": lag + lead * td, "lag": lag, "n": 5.0}
        point = np.log([value[name] for name in self.free])
        gain = abs(OpenLoop(self.model, self.settings(point))(crossover))
        point[0] = -math.log(gain) if 0 < gain < math.inf else 0.0
        return point

    def within_cap(self, point: Point) -> bool:
        return all(spare > -1e-6 for spare in self.spare_noise(self.settings(point)))

    def spare_noise(self, settings: Settings) -> list[float]:
        """Each is negative where the cap is broken."""
        if not self.cap:
            return []
        spare = [math.log(self.cap / min(max(settings.noise_gain, 1e-300), 1e300))]
        if "lag" in self.free and settings.filter:
            spare.append(math.log((settings.filter.lead or settings.td) / settings.filter.lag / LEAST_LEAD))
        return spare


def _starts(family: _Family, ms: float) -> list[Point]:
    """Stable controllers: those within the limits that have most integral action, or else the most robust."""
    model = family.model
    slow, quick = (
        0.01 / max(model.time_scales),
        3 / model.dead_time if model.dead_time else 100 / min(model.time_scales),
    )
    quick = max(quick, slow * 100)
    crossovers = np.geomspace(slow, quick, min(round(7 * math.log10(quick / slow)), 60))
    rates = (0.001, 0.05, 0.3, 0.7, 1.4) if "td" in family.free else (0.0,)
    leads = (0.0, 0.7) if "lead" in family.free else (0.0,)
    grid = frequency_grid(np.array([*model.poles, *model.zeros, slow, quick]), model.dead_time)
    ranked = []
    for shape in product(crossovers, (0.003, 0.2, 1, 2.5, 6, 20), rates, leads):
        point = family.guess(*shape)
        settings = family.settings(point)
        if family.within_cap(point):
            distance = np.nanmin(abs(1 + OpenLoop(model, settings)(grid)))
            ranked.append((-min(distance, 1 / ms), settings.ti / abs(settings.kc), point))
    stable = (
        point for *_, point in sorted(ranked, key=lambda row: row[:2]) if OpenLoop(model, family.settings(point)).stable
    )
    return [point for _, point in zip(range(STARTS), stable, strict=False)]


class _Search:
    """Sequential quadratic programming from one start, with the limit on Ms as one constraint for each frequency."""

    def __init__(self, family: _Family, start: Point) -> None:
        self._family, self._model, self._point = family, family.model, start
        self._bounds = [(value - REACH, value + REACH) for value in start]
        if "lag" in family.free and family.model.dead_time:
            index = family.free.index("lag")
            self._bounds[index] = (math.log(LEAST_LAG * family.model.dead_time), self._bounds[index][1])

    def reach(self, ms: float) -> float:
        """Move inside the limit if the start is outside it, and give the Ms that was reached."""
        if self._ms(self._point) > ms:
            from scipy.optimize import minimize

            def cost(point: Point) -> float:
                return max(-1 / self._ms(point), -1.001 / ms) if self._family.within_cap(point) else 0.0

            simplex = self._point + np.vstack([np.zeros(len(self._point)), 0.3 * np.eye(len(self._point))])
            options = {"maxfev": 300, "initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-4}
            self._point = minimize(cost, self._point, method="Nelder-Mead", bounds=self._bounds, options=options).x
        return self._ms(self._point)

    def descend(self, ms: float) -> Settings:
        """Each round fits its grids to the controller that the last one found, and stays near it."""
        for _ in range(8):
            before = self._point
            self._point = self._pull_inside(before, self._round(ms), ms)
            if abs(self._point - before).max() < 0.02:
                break
        return self._family.settings(self._point)

    def _round(self, ms: float) -> Point:
        from scipy.optimize import minimize

        family, model = self._family, self._model
        settings = family.settings(self._point)
        inversion = Inversion(model, settling_horizon(model, settings))
        loop = OpenLoop(model, settings)
        around = np.outer(loop.gain_crossovers[-1:], np.geomspace(0.3, 8, 120)).ravel()
        grid = np.union1d(loop.frequencies[::2], around)
        circling = grid * model.dead_time > 15
        scale = inversion.load_iae(settings)

        def cost(point: Point) -> float:
            return math.log(inversion.load_iae(family.settings(point)) / scale)

        def spare(point: Point) -> Any:
            trial = family.settings(point)
            response = OpenLoop(model, trial)(grid)
            distance = np.where(circling, 1 - abs(response), np.minimum(abs(1 + response), 2))
            return np.append(np.nan_to_num(distance, nan=2) - 1.0002 / ms, family.spare_noise(trial))

        near = [
            (max(low, x - 0.7), min(high, x + 0.7)) for x, (low, high) in zip(self._point, self._bounds, strict=True)
        ]
        limits = {"type": "ineq", "fun": spare}
        options = {"maxiter": 40, "ftol": 1e-6, "eps": 1e-5}
        found = minimize(cost, self._point, method="SLSQP", bounds=near, constraints=limits, options=options).x
        return found if cost(found) < 0 else self._point

    def _pull_inside(self, inside: Point, found: Point, ms: float) -> Point:
        """The grid can miss a peak, and a step can jump to an unstable loop; the exact test has the last word."""

        def allowed(point: Point) -> bool:
            return self._ms(point) <= ms and self._family.within_cap(point)

        shares = (0.0, 0.001, 0.004, 0.016, 0.06, 0.25, 0.5, 0.75)
        return next(filter(allowed, (found + share * (inside - found) for share in shares)), inside)

    def _ms(self, point: Point) -> float:
        return maximum_sensitivity(self._model, self._family.settings(point))
