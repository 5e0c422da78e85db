"""How a run brings a controller into the loop, and what set point it shows it."""

import math
from collections.abc import Sequence
from contextlib import suppress

from twin.models.control.balance import Balance
from twin.models.control.brake import Brake
from twin.models.control.controller import Builtin, Controller
from twin.models.control.easing import Easing, plan_easing
from twin.models.control.feedforward import FeedforwardPath
from twin.models.control.pid import Pid, Settings
from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription

AT_SET_POINT, HEADWAY = 0.05, 0.05
"""Shares of the plant's typical step."""


class Guided:
    """One of the product's controllers, with its ramp. It makes a return to Auto as it would a step from rest."""

    def __init__(self, controller: Builtin, balance: Balance) -> None:
        self._controller, self._balance, self._plant = controller, balance, balance.plant
        self._brake, self._is_outer = Brake(balance), bool(self._plant.inner_loop)
        self._rate = (controller.design and controller.design.sp_rate) or math.inf
        self._sp = self._shown = math.nan
        self._cycle = math.nan, math.nan, math.nan
        self._easing: Easing | None = None
        self._load = self._left = 0.0
        self._foresees = self._flat_out = False
        self._feedforward: FeedforwardPath | None = None
        self._change = 0.0

    def watch(self, inputs: Sequence[float], afresh: bool) -> None:
        """Take in the free inputs of a sample, in any mode. After a reset or a break, their past means nothing."""
        if (design := self._controller.design) and design.feedforward_gain:
            if afresh or not self._feedforward:
                self._feedforward, self._change = FeedforwardPath(design, self._plant), 0.0
            self._change += self._feedforward.change(inputs)

    def take_over(self, sp: float, pv: float, op: float) -> None:
        """Without moving the output."""
        self._sp = sp
        self._shown = pv if self._rate < math.inf and not self._is_there(sp, pv) else sp
        self._easing, self._foresees, self._flat_out, self._change = None, False, False, 0.0
        self._controller.take_over(self._shown, pv, op)

    def resume(self, sp: float, pv: float, op: float, load: float) -> None:
        """The output that it finds may be the safe one, or anybody's, so it starts from the one that holds the PV."""
        self.take_over(sp, pv, op)
        with suppress(InputError):  # at a set point that the model cannot hold, such as empty, nothing is gained
            if self._is_there(sp, pv) and not self._was_cut(sp, op + load):
                return
            model = self._plant.linearise(sp)
            self._easing = plan_easing(self._controller, self._plant, self._balance.nearest(pv, sp), sp)
            self._shown, self._load = pv, load
            is_one_lag = (len(model.num), len(model.den)) == (1, 2) and not model.unstable
            self._foresees = is_one_lag and _is_plain_pi(self._controller)
            self._rest_at(sp, pv)

    def update(self, sp: float, pv: float, op: float, dt: float) -> float:
        controller, brake = self._controller, self._brake
        if self._is_outer and sp != self._sp and abs(op - self._cycle[1]) > 1e-9:
            # An inner loop at its limit has left an error standing, which a weighted set point would first work off.
            controller.take_over(pv, pv, self._cycle[1])
            self._shown = pv
        self._sp = sp
        if sp != self._shown or self._easing:
            self._follow(sp, pv, dt)
        shown, asked = self._shown, self._cycle[1]
        if (op != asked or brake.speed < math.inf) and not self._is_outer:
            brake.observe(op, dt, self._cycle)
            if brake.speed < math.inf and (gains := controller.gains):
                shown = brake.setpoint(shown, pv, gains.kc)
        # At a limit, or where the plant's lag changes on the way, an integral falls behind. It is put right for as long
        # as the PV makes headway, and left alone once that ends: only an integral finds a load that is not known yet.
        if self._foresees and (self._flat_out or abs(sp - pv) < self._left - HEADWAY * self._plant.step_size):
            self._rest_at(sp, pv)
        if self._change:
            controller.shift(self._change)
        wanted = controller.update(shown, pv, op + self._change, dt)
        self._change = 0.0
        if self._foresees:
            self._flat_out = wanted in self._plant.op_limits
            self._foresees = self._flat_out or abs(sp - pv) > self._plant.step_size
        self._cycle = op, wanted, asked
        return wanted

    def _rest_at(self, sp: float, pv: float) -> None:
        balance, (low, high) = self._balance, self._plant.op_limits
        self._left = abs(sp - pv)
        with suppress(InputError):
            near = balance.nearest(pv, sp)
            holding = balance.holding_op(balance.foresee(near) if self._foresees else near) - self._load
            self._controller.take_over(pv, pv, min(max(holding, low), high))

    def _follow(self, sp: float, pv: float, dt: float) -> None:
        shown, reach = sp, self._rate * dt
        if self._easing:
            shown = self._easing.follow(sp, pv, dt)
            self._easing = None if self._easing.has_arrived else self._easing
        self._shown = min(max(shown, self._shown - reach), self._shown + reach)

    def _was_cut(self, sp: float, op: float) -> bool:
        return op == self._plant.safe_op and not math.isclose(op, self._balance.holding_op(sp), abs_tol=1e-6)

    def _is_there(self, sp: float, pv: float) -> bool:
        return abs(sp - pv) <= AT_SET_POINT * self._plant.step_size


class Checked:
    """A user's controller. It is shown the loop as it is, and its output is kept within the limits."""

    def __init__(self, controller: Controller, plant: LoopDescription) -> None:
        self._controller, (self._low, self._high) = controller, plant.op_limits
        self._beyond, self._furthest = 0, (0.0, 0.0, 0.0, 0.0)
        """How many outputs were out of range. Of the worst, by how much, and its value, SP and PV."""

    @property
    def warnings(self) -> list[str]:
        _, wanted, sp, pv = self._furthest
        return [
            f"the controller gave an output of {wanted:g} % at SP {sp:g} and PV {pv:g}. That was the worst of "
            f"{self._beyond} outside {self._low:g} to {self._high:g} %, and each acted as the nearer limit"
        ] * bool(self._beyond)

    def watch(self, inputs: Sequence[float], afresh: bool) -> None:
        """It has no feedforward."""

    def take_over(self, sp: float, pv: float, op: float) -> None:
        self._controller.take_over(sp, pv, op)

    def resume(self, sp: float, pv: float, op: float, load: float) -> None:
        self._controller.take_over(sp, pv, op)

    def update(self, sp: float, pv: float, op: float, dt: float) -> float:
        wanted = self._controller.update(sp, pv, op, dt)
        with suppress(TypeError):
            if math.isfinite(wanted):
                wanted = float(wanted)
                limited = min(max(wanted, self._low), self._high)
                if limited != wanted:
                    self._beyond += 1
                    self._furthest = max(self._furthest, (abs(wanted - limited), wanted, sp, pv))
                return limited
        raise InputError(f"the controller gave {wanted!r:.40} at SP {sp:g} and PV {pv:g}; it should give a number")


def _is_plain_pi(controller: Controller) -> bool:
    """Only its integral is the output that holds the PV, all through a step. Weights and filters have a part in it."""
    return isinstance(controller, Pid) and controller.settings == Settings(
        controller.settings.kc, controller.settings.ti
    )


def guide(controller: Controller, balance: Balance) -> Guided | Checked:
    return Guided(controller, balance) if isinstance(controller, Builtin) else Checked(controller, balance.plant)
