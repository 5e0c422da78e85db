"""Internal model control proper: a model runs beside the plant, and only their difference is fed back."""

import math

import numpy as np

from twin.models.control.controller import Builtin
from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.plants.linear_model import LinearModel, Polynomial, multiply
from twin.models.plants.simulator import Simulator
from twin.models.plants.transfer_function import TransferFunction
from twin.models.tables import validate


class InternalModel(Builtin):
    """The model is driven by the output that really acted, so a limit winds nothing up."""

    gains = None

    def __init__(self, model: LinearModel, lam: float, plant: LoopDescription) -> None:
        require_stable(model)
        self.model, self.lam = model, lam
        self._period, self._mv_per_percent = plant.sample_time, plant.mv.width / 100
        self._low, self._high = plant.op_limits
        self._copy, self._inverse = (_as_plant(each, plant.sample_time) for each in (model, inverse(model, lam)))
        self._advance = self._inverse.stepper()
        self._restart(math.nan, 0.0)

    def take_over(self, sp: float, pv: float, op: float) -> None:
        if math.isfinite(sp + pv + op):
            self._restart(op, sp - pv)

    def shift(self, change: float) -> None:
        self._bias += change

    def _restart(self, op: float, error: float) -> None:
        """An error that is there at the start is let in gradually, so that the output does not jump."""
        self._bias, self._held_back, self._predicted, self._driving = op, error, 0.0, False
        self._simulator, self._state = Simulator(self._copy), self._inverse.steady_state(0.0).state

    def update(self, sp: float, pv: float, op: float, dt: float) -> float:
        if not math.isfinite(sp + pv + op + dt) or dt <= 0:
            return op
        if math.isnan(self._bias):
            self.take_over(sp, pv, op)
        for _ in range(round(dt / self._period) if self._driving else 0):
            self._predicted = self._simulator.advance((op - self._bias) * self._mv_per_percent).value or 0.0
        error = sp - (pv - self._predicted) - self._held_back
        self._held_back *= math.exp(-self._period / self.lam)
        self._driving = True

        # The output is held for a sample, so the value halfway through it is the one to send.
        halfway = self._advance(self._state, error, self._period / 2)
        self._state = self._advance(halfway, error, self._period / 2)
        wanted = self._bias + self._inverse.measure(halfway, error) / self._mv_per_percent
        return self._low if wanted < self._low else self._high if wanted > self._high else wanted


def require_stable(model: LinearModel) -> None:
    if any(pole.real >= -1e-9 * abs(pole) for pole in model.poles):
        kind = "is unstable" if model.unstable else "does not settle by itself"
        raise InputError(
            f"internal-model needs a stable plant, and this one {kind}: the model beside it has no feedback, "
            "so the two would run apart. The rule imc gives an IMC design in PID form"
        )


def inverse(model: LinearModel, lam: float) -> LinearModel:
    """q(s): the model upside down, without its dead time and with its right-half-plane zeros mirrored, and filtered."""
    mirrored = [-zero.conjugate() if zero.real > 0 else zero for zero in model.zeros]
    if any(-zero.real < 1e-9 * abs(zero) for zero in mirrored):
        raise InputError("internal-model cannot invert a zero on the imaginary axis")
    num: Polynomial = tuple(np.atleast_1d(np.poly(mirrored)).real.tolist())
    order = max(len(model.den) - len(model.num), 1)
    return LinearModel(model.den, multiply(num, (model.num[-1] / num[-1],), *[(lam, 1.0)] * order))


def _as_plant(model: LinearModel, sample_time: float) -> TransferFunction:
    table = {"num": model.num, "den": model.den, "dead_time": model.dead_time, "sample_time": sample_time}
    return validate(TransferFunction, {"type": "transfer-function", "name": "model", **table}, "internal-model")
