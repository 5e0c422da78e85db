"""The PID controller, in ISA form."""

import math
from dataclasses import dataclass

from twin.models.control.controller import Builtin
from twin.models.control.filters import Filter, LeadLag
from twin.models.plants.description import LoopDescription
from twin.models.plants.linear_model import Polynomial, multiply, trim
from twin.models.signals import Gains


@dataclass(frozen=True)
class Settings:
    """MV = filter(s) kc [(b SP - PV) + (SP - PV) / (ti s) + td s / (1 + td s / n) (c SP - PV)]

    kc is in the plant's units: positive for reverse action, negative for direct action.
    A ti of 0 means no integral action, and an n of None an unfiltered derivative. SP has passed through
    `setpoint_filter` first.
    """

    kc: float
    ti: float = 0.0
    td: float = 0.0
    b: float = 1.0
    c: float = 0.0
    n: float | None = 10.0
    filter: LeadLag | None = None
    setpoint_filter: LeadLag | None = None

    @property
    def feedback(self) -> tuple[Polynomial, Polynomial]:
        """The numerator and denominator from -PV to MV, with every filter."""
        ti, td, smoothing, shape = self.ti, self.td, self.td / self.n if self.n else 0.0, self.filter or LeadLag()
        num = (ti * (td + smoothing), ti + smoothing, 1.0) if ti else (td + smoothing, 1.0)
        den = (ti * smoothing, ti, 0.0) if ti else (smoothing, 1.0)
        return multiply((self.kc,), trim(num), shape.num), multiply(trim(den), shape.den)

    @property
    def parallel(self) -> tuple[float, float, float]:
        """The gains of kp + ki / s + kd s."""
        return self.kc, self.kc / self.ti if self.ti else 0.0, self.kc * self.td + 0.0

    @property
    def series(self) -> tuple[float, float, float] | None:
        """The settings of kc (1 + 1 / (ti s)) (1 + td s). There are none if the zeros are complex: ti < 4 td."""
        spare = 1 - 4 * self.td / self.ti if self.ti else 1.0
        if spare < -1e-9:
            return None
        share = (1 + math.sqrt(max(spare, 0.0))) / 2
        return self.kc * share, self.ti * share, self.td / share

    @property
    def noise_gain(self) -> float:
        """The size of the gain at infinite frequency."""
        num, den = self.feedback
        return 0.0 if len(num) < len(den) else math.inf if len(num) > len(den) else abs(num[0] / den[0])


class Pid(Builtin):
    """Anti-windup is by external reset: the integral follows the output that really acted, with time constant ti."""

    def __init__(self, settings: Settings, plant: LoopDescription) -> None:
        self.settings = settings
        self._kc, self._ti, self._td = settings.kc, settings.ti, settings.td
        self._percent_per_mv = 100 / plant.mv.width
        self._pv_width = plant.pv.width
        self._low, self._high = plant.op_limits
        self._sp = self._pv = self._wanted = math.nan
        self._integral = self._derivative = 0.0
        self._driving = False
        self._filters: tuple[Filter, Filter] | None = None
        self._setpoint_filter: Filter | None = None

    @property
    def gains(self) -> Gains:
        return Gains(self._kc * self._percent_per_mv * self._pv_width / 100, self._ti, self._td)

    def settings_at(self, pv: float) -> Settings:
        """What it uses while it rests at a PV."""
        return self.settings

    def take_over(self, sp: float, pv: float, op: float) -> None:
        if not math.isfinite(sp + pv + op):
            return
        self._sp, self._pv, self._wanted = sp, pv, op
        self._derivative = 0.0
        self._integral = op - self._kc * self._percent_per_mv * (sp - pv)
        self._driving = False
        # The series filter acts on the inputs. That is the same loop, and leaves nothing behind the limits to wind up.
        shape = self.settings.filter
        self._filters = (Filter(shape, sp), Filter(shape, pv)) if shape else None
        shape = self.settings.setpoint_filter
        self._setpoint_filter = Filter(shape, sp) if shape else None

    def shift(self, change: float) -> None:
        self._integral += change
        self._wanted += change

    def retune(self, settings: Settings) -> None:
        """Change kc, ti and td without moving the output."""
        self._kc, self._ti, self._td = settings.kc, settings.ti, settings.td
        self._integral = self._wanted - self._kc * self._percent_per_mv * (self._sp - self._pv + self._derivative)

    def update(self, sp: float, pv: float, op: float, dt: float) -> float:
        if not math.isfinite(sp + pv + op + dt) or dt <= 0:
            return op
        if math.isnan(self._wanted):
            self.take_over(sp, pv, op)
        if self._setpoint_filter:
            sp = self._setpoint_filter.update(sp, dt)
        if self._filters:
            sp, pv = self._filters[0].update(sp, dt), self._filters[1].update(pv, dt)

        settings, gain = self.settings, self._kc * self._percent_per_mv
        sp_change = sp - self._sp
        if self._ti and self._driving:
            unmet = op - self._wanted
            if unmet and dt < self._ti:
                unmet *= dt / self._ti
            self._integral += gain * (self._sp - self._pv) * dt / self._ti + unmet
        # Weighting the change of SP, not its value, keeps a scheduled gain from acting on the operating point.
        self._integral -= gain * (1 - settings.b) * sp_change
        if self._td:
            slope = (settings.c * sp_change - (pv - self._pv)) / dt
            memory = math.exp(-dt * settings.n / self._td) if settings.n else 0.0
            self._derivative = memory * self._derivative + (1 - memory) * self._td * slope
        else:
            self._derivative = 0.0

        self._sp, self._pv, self._driving = sp, pv, True
        wanted = self._wanted = gain * (sp - pv + self._derivative) + self._integral
        return self._low if wanted < self._low else self._high if wanted > self._high else wanted
