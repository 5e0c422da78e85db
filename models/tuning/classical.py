"""Rules that have no lambda."""

import math

import numpy as np

from twin.models.control.pid import Settings
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.roots import boundary
from twin.models.tuning.aim import Aim
from twin.models.tuning.open_loop import OpenLoop
from twin.models.tuning.reduction import LowOrder, reduce_to
from twin.models.tuning.response import Inversion, settling_horizon

TEST_OVERSHOOT = 0.3
"""What the authors of the set-point overshoot method ask the proportional test to show."""


def zn_open(model: LinearModel, aim: Aim) -> Settings:
    """From the reaction curve (Ziegler and Nichols, 1942)."""
    plant = _reaction_curve(model)
    kc = (1 if plant.integrating else plant.t1) / (plant.gain * plant.delay)
    if aim.form == "pi":
        return Settings(0.9 * kc, plant.delay / 0.3)
    return Settings(1.2 * kc, 2 * plant.delay, plant.delay / 2)


def zn_closed(model: LinearModel, aim: Aim) -> Settings:
    """From the ultimate gain and period (Ziegler and Nichols, 1942)."""
    gain, period = ultimate(model)
    return Settings(0.45 * gain, period / 1.2) if aim.form == "pi" else Settings(0.6 * gain, period / 2, period / 8)


def tyreus_luyben(model: LinearModel, aim: Aim) -> Settings:
    """From the ultimate gain and period, with more margin than Ziegler and Nichols leave (Tyreus and Luyben, 1992)."""
    gain, period = ultimate(model)
    return Settings(gain / 3.2, 2.2 * period) if aim.form == "pi" else Settings(gain / 2.2, 2.2 * period, period / 6.3)


def amigo(model: LinearModel, aim: Aim) -> Settings:
    """Åström and Hägglund, 2004. Where the lag is longer than the dead time, the set point gets no weight."""
    plant = _reaction_curve(model)
    gain, lag, delay = plant.gain, plant.t1, plant.delay
    if plant.integrating:  # the limits of a long lag
        kc, ti, td = (0.35, 13.35, 0.0) if aim.form == "pi" else (0.45, 8.0, 0.5)
        return Settings(kc / (gain * delay), ti * delay, td * delay, b=0.0)
    if aim.form == "pi":
        kc = 0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay
        ti, td = 0.35 + 13 * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2), 0.0
    else:
        kc = 0.2 + 0.45 * lag / delay
        ti, td = (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag), 0.5 * lag / (0.3 * delay + lag)
    return Settings(kc / gain, ti * delay, td * delay, b=float(delay > lag))


def cohen_coon(model: LinearModel, aim: Aim) -> Settings:
    """Cohen and Coon, 1953."""
    plant = _reaction_curve(model)
    if plant.integrating:
        raise InputError("it needs a plant that settles by itself")
    delay, r = plant.delay, plant.delay / plant.t1
    if aim.form == "pi":
        return Settings((0.9 + r / 12) / (plant.gain * r), delay * (30 + 3 * r) / (9 + 20 * r))
    return Settings((4 / 3 + r / 4) / (plant.gain * r), delay * (32 + 6 * r) / (13 + 8 * r), delay * 4 / (11 + 2 * r))


def pole_placement(model: LinearModel, aim: Aim) -> Settings:
    """Two poles from an overshoot and a 2 % settling time (Folorunso et al.). It ignores the dead time.

    The PI's zero would double the overshoot, so the set point gets no proportional weight.
    """
    plant = reduce_to(1, model, unstable=True)
    if not plant.t1:
        raise InputError("it needs a plant with a lag")
    usual = (
        (30 * plant.delay or 10.0)
        if plant.integrating
        else min(max(abs(plant.t1), 30 * plant.delay), 4 * abs(plant.t1))
    )
    settling_time = aim.design.settling_time or usual
    overshoot = 10.0 if aim.design.overshoot is None else aim.design.overshoot
    damping = 1 / math.hypot(1, math.pi / math.log(overshoot / 100)) if overshoot > 1e-9 else 1.0
    frequency = 4 / (damping * settling_time)
    slope, leak = (plant.gain, 0.0) if plant.integrating else (plant.gain / plant.t1, 1 / plant.t1)
    added = 2 * damping * frequency - leak
    if added <= 0:
        raise InputError(f"the settling time should be below {8 * plant.t1:.4g} s, which is eight times the lag")
    return Settings(added / slope, added / frequency**2, b=0.0)


def setpoint_overshoot(model: LinearModel, aim: Aim) -> Settings:
    """From a step under proportional control, here made on the model (Shamsuzzoha and Skogestad, 2010)."""
    limit, period = ultimate(model)
    # From the edge of stability downwards: an unstable plant also overshoots when its gain is too low.
    high = limit
    for low in limit * 0.95 ** np.arange(1, 90):
        if not OpenLoop(model, Settings(low)).stable:
            break
        if _proportional_test(model, low, period)[0] < TEST_OVERSHOOT:
            if high == limit:
                break
            gain = boundary(lambda kc: _proportional_test(model, kc, period)[0] < TEST_OVERSHOOT, low, high, 15)
            overshoot, peak_time = _proportional_test(model, gain, period)
            a = 1.152 * overshoot**2 - 1.607 * overshoot + 1
            loop_gain = math.inf if model.integrators else abs(gain * model.gain)
            return Settings(float(a * gain), float(min(0.86 * a * peak_time * loop_gain, 2.44 * peak_time)))
        high = low
    raise InputError(f"no proportional gain gives the {TEST_OVERSHOOT:.0%} overshoot that its test needs")


def ultimate(model: LinearModel) -> tuple[float, float]:
    """The gain at which proportional control begins to oscillate, and the period."""
    unit = OpenLoop(model, Settings(model.direction / abs(model.gain)))
    for frequency in sorted(unit.phase_crossovers, key=lambda frequency: -abs(unit(frequency)))[:4]:
        gain = model.direction / abs(model.gain * complex(unit(frequency)))
        if OpenLoop(model, Settings(0.99 * gain)).stable and not OpenLoop(model, Settings(1.01 * gain)).stable:
            return gain, 2 * math.pi / frequency
    raise InputError("it needs a plant that proportional control holds at first, and sets oscillating at a higher gain")


def _reaction_curve(model: LinearModel) -> LowOrder:
    plant = reduce_to(1, model)
    if not plant.delay or not plant.t1:
        raise InputError("it needs a plant with a lag and a dead time")
    return plant


def _proportional_test(model: LinearModel, kc: float, period: float) -> tuple[float, float]:
    """The overshoot over the final value, and the time of the peak."""
    inversion = Inversion(model, min(settling_horizon(model, Settings(kc)), 20 * period), points=8192)
    response = inversion.setpoint_step(Settings(kc))
    final = 1.0 if model.integrators else kc * model.gain / (1 + kc * model.gain)
    peak = int(np.argmax(response / final))
    return float(response[peak] / final - 1), peak * inversion.step
