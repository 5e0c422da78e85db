"""A PI whose gains adapt, by the MIT rule, until the loop answers like a reference model."""

import math
from collections import deque
from typing import NamedTuple

from twin.models.control.controller import Builtin
from twin.models.control.filters import Filter, LeadLag
from twin.models.control.pid import Settings
from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.signals import Gains

RATE_P, RATE_I = 9.9, 2.44
"""Without dimension. On Indhumathi's first zone, with steps of 10 cm, they are gammas of 0.1 and 1e-6."""
HEADROOM = 4.0
"""The gains stay within this factor of those that make the model answer like the reference."""
SHARE_OF_ULTIMATE = 0.6


class OneLag(NamedTuple):
    """The plant as the adaptation sees it. One that never oscillates has an infinite ultimate gain."""

    gain: float
    lag: float
    delay: float
    ultimate_gain: float


class AdaptivePi(Builtin):
    """For a plant K exp(-L s) / (T s + 1) and the reference ym = exp(-L s) / (reference_time s + 1) SP:

        dkp/dt = -gamma_p (PV - ym) dx/dt      dki/dt = -gamma_i (PV - ym) x
        x = K (SP - PV) / (T s^2 + (1 + K kp) s + K ki)

    The gammas are divided by the square of the set point's step. Adaptation rests while the output is at a limit.
    Inside, gains are multiplied by K, which makes them positive whatever the plant's sign and units.
    """

    def __init__(
        self, kp: float, ki: float, simple: OneLag, reference_time: float, rate: float, plant: LoopDescription
    ) -> None:
        self._gain, self._lag, self._reference_time = simple.gain, simple.lag, reference_time
        self._kp, self._ki = kp * simple.gain, ki * simple.gain
        if min(self._kp, self._ki) < 0:
            raise InputError("cannot adapt: the controller's action is not the one that the plant needs")

        pace = reference_time + simple.delay
        ideal_kp, ideal_ki = simple.lag / pace, 1 / pace
        most_kp = SHARE_OF_ULTIMATE * simple.ultimate_gain * simple.gain
        self._kp_bounds = min(self._kp, ideal_kp / HEADROOM), max(self._kp, min(ideal_kp * HEADROOM, most_kp))
        self._ki_bounds = min(self._ki, ideal_ki / HEADROOM), max(self._ki, ideal_ki * HEADROOM)
        self._gamma_p, self._gamma_i = rate * RATE_P * ideal_kp**2 / pace, rate * RATE_I * ideal_ki**2 / pace

        self._period, self._delay_samples = plant.sample_time, round(simple.delay / plant.sample_time)
        self._to_percent, self._pv_width = 100 / plant.mv.width / simple.gain, plant.pv.width
        self._low, self._high = plant.op_limits
        self._least_step = plant.step_size
        self._restart(math.nan, math.nan, math.nan)

    @property
    def gains(self) -> Gains:
        return Gains(self._kp * self._to_percent * self._pv_width / 100, self.settings.ti, 0.0)

    @property
    def settings(self) -> Settings:
        """The gains as they are now."""
        return Settings(self._kp / self._gain, self._kp / self._ki if self._ki else 0.0)

    def take_over(self, sp: float, pv: float, op: float) -> None:
        if math.isfinite(sp + pv + op):
            self._restart(sp, pv, op)

    def shift(self, change: float) -> None:
        self._integral += change
        self._wanted += change

    def _restart(self, sp: float, pv: float, op: float) -> None:
        self._sp, self._error, self._wanted, self._driving = sp, sp - pv, op, False
        self._step = max(self._least_step, abs(sp - pv))
        self._integral = op - self._to_percent * self._kp * self._error
        self._x = self._slope = 0.0
        self._reference = Filter(LeadLag(lag=self._reference_time), pv)
        self._on_their_way = deque([pv], maxlen=self._delay_samples + 1)

    def update(self, sp: float, pv: float, op: float, dt: float) -> float:
        if not math.isfinite(sp + pv + op + dt) or dt <= 0:
            return op
        if math.isnan(self._wanted):
            self.take_over(sp, pv, op)
        if sp != self._sp:
            self._sp, self._step = sp, max(abs(sp - self._sp), self._least_step)
        for _ in range(round(dt / self._period)):
            self._on_their_way.append(self._reference.update(sp, self._period))

        if self._driving:
            unmet = op - self._wanted
            reset = min(dt * self._ki / self._kp, 1.0) if self._kp else 1.0
            self._integral += self._to_percent * self._ki * self._error * dt + unmet * reset
            self._follow_sensitivity(dt)
            if self._low < op < self._high:
                self._adapt((pv - self._on_their_way[0]) * dt / self._step**2)
        self._error, self._driving = sp - pv, True
        wanted = self._wanted = self._to_percent * self._kp * self._error + self._integral
        return self._low if wanted < self._low else self._high if wanted > self._high else wanted

    def _follow_sensitivity(self, dt: float) -> None:
        """One implicit step of x / K, which is stable at any sample time."""
        push = self._lag * self._slope + dt * (self._error - self._ki * self._x)
        self._slope = push / (self._lag + dt * (1 + self._kp + dt * self._ki))
        self._x += dt * self._slope

    def _adapt(self, miss: float) -> None:
        (least_kp, most_kp), (least_ki, most_ki) = self._kp_bounds, self._ki_bounds
        self._kp = min(max(self._kp - self._gamma_p * miss * self._slope, least_kp), most_kp)
        self._ki = min(max(self._ki - self._gamma_i * miss * self._x, least_ki), most_ki)
