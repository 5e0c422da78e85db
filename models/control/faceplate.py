"""Who drives the output, and when nobody may. It is handed the time, so it behaves alike offline and on a rig."""

import math
from collections.abc import Hashable
from enum import Enum

from twin.models.control.manual_watch import ManualWatch
from twin.models.errors import RefusedError
from twin.models.plants.plant import Plant
from twin.models.signals import Mode, Status


class Cause(Enum):
    """Why a loop is Safe, gravest first."""

    TRIP = "trip"
    BAD_PV = "bad PV"
    OUTPUT_FAILED = "output failed"
    REQUESTED = "GoSafe requested"
    STATE_LOST = "saved state lost"
    RESTARTED = "server restarted"
    UNSTABLE_START = "start of an unstable rig"
    MANUAL_TIMEOUT = "manual output timed out"
    CONTROLLER_LOST = "controller lost"


_OUTLAST_A_CHOICE = {Cause.TRIP, Cause.CONTROLLER_LOST}
"""Every other cause ends when somebody writes the mode."""


class _Outage:
    """Times a fault, and tells once that it has gone on for too long."""

    def __init__(self, limit: float) -> None:
        self.too_long = False
        self._limit, self.since = limit, math.inf

    def persists(self, time: float) -> bool:
        self.since = min(self.since, time)
        was, self.too_long = self.too_long, time - self.since >= self._limit - 1e-9
        return self.too_long and not was

    def end(self) -> None:
        self.since, self.too_long = math.inf, False


class Faceplate:
    """`now` is monotonic wall time; `time` is plant time. SP and OP are NaN until a rig has first been read."""

    def __init__(self, plant: Plant, sp: float = math.nan, op: float = math.nan) -> None:
        self.plant = plant
        self.sp = sp
        self.op = op
        self.mode = Mode.MANUAL
        self.mode_chosen = False
        """Whether anybody has written the mode or asked for Safe, as opposed to the server's starting that way."""
        self.causes: set[Cause] = set()
        self.controller: Hashable | None = None
        self.controller_name = ""
        self._trip_low, self._trip_high = plant.trip.band
        self._pv: float | None = None
        self._no_pv, self._no_output = _Outage(plant.watchdog_time), _Outage(plant.watchdog_time)
        self._heard_at = 0.0
        self.manual = ManualWatch()

    @property
    def actual_mode(self) -> Mode:
        return Mode.SAFE if self.causes else self.mode

    @property
    def safe_reason(self) -> str:
        return ", ".join(cause.value for cause in Cause if cause in self.causes)

    @property
    def expects_output(self) -> bool:
        """Whether the watchdog runs. A controller that asked for Safe and then left is not missed."""
        if self.mode is not Mode.AUTO or Cause.CONTROLLER_LOST in self.causes:
            return False
        return self.controller is not None or Cause.REQUESTED not in self.causes

    @property
    def deadline(self) -> float:
        """The `now` at which whoever drives the output counts as lost."""
        if self.mode is Mode.MANUAL:
            return math.inf if self.op == self.plant.safe_op or math.isnan(self.op) else self.manual.deadline
        return self._heard_at + self.plant.watchdog_time if self.expects_output else math.inf

    def observe(self, pv: float | None, time: float, delivered: bool = True) -> None:
        """Take in a sample, and whether its output reached the actuator.

        A cut link fails both. That is one fault, so a failed output is no cause of its own while a bad PV is one.
        """
        self._pv = pv
        if not delivered:
            self._no_output.persists(time)
        elif self._no_output.since < math.inf:
            self._no_output.end()
        if pv is None and self._no_pv.persists(time):
            self.force_safe(Cause.BAD_PV)
        if self._no_output.too_long and (pv is not None or (self._no_pv.too_long and Cause.BAD_PV not in self.causes)):
            self.force_safe(Cause.OUTPUT_FAILED)
        if pv is None:
            return
        if self._no_pv.since < math.inf:
            self._no_pv.end()
        if self.causes and self.mode is Mode.AUTO:
            self.causes -= {Cause.BAD_PV, Cause.OUTPUT_FAILED} if delivered else {Cause.BAD_PV}
        if math.isnan(self.sp):
            low, high = self.plant.sp_limits
            self.sp = min(max(pv, low), high)
        if not self._trip_low < pv < self._trip_high:
            self.force_safe(Cause.TRIP)

    def watch(self, now: float) -> bool:
        """Run the watchdog, and tell whether it has just fired."""
        if now < self.deadline:
            return False
        self.force_safe(Cause.CONTROLLER_LOST if self.mode is Mode.AUTO else Cause.MANUAL_TIMEOUT)
        return True

    def force_safe(self, cause: Cause) -> None:
        # The old output is forgotten, so clearing a cause never restarts a pump by itself.
        self.causes.add(cause)
        self.op = self.plant.safe_op

    def start_safe(self) -> None:
        """Take up no output that the rig was found with. Auto goes on once its controller is heard."""
        if not self.causes:
            self.force_safe(Cause.CONTROLLER_LOST if self.mode is Mode.AUTO else Cause.RESTARTED)

    def restart(self, sp: float, op: float) -> None:
        """Forget what a plant that has been put back to rest had done."""
        self.causes -= {Cause.TRIP, Cause.BAD_PV}
        self._no_pv.end()
        self.sp, self.op = sp, self.plant.safe_op if self.causes else op

    def resume(self, mode: Mode, chosen: bool, requested: bool, tripped: bool, now: float) -> None:
        """Take up what was in force before a restart.

        Auto comes back as nobody's choice, with the watchdog running, so that a returning controller selects it anew.
        """
        self.mode, self.mode_chosen = mode, requested or (chosen and mode is Mode.MANUAL)
        self.extend_watchdog(now)
        if requested:
            self.force_safe(Cause.REQUESTED)
        if tripped:
            self.force_safe(Cause.TRIP)

    def go_safe(self) -> None:
        self.mode_chosen = True
        self.force_safe(Cause.REQUESTED)

    def reset_trip(self) -> None:
        if Cause.TRIP in self.causes and (self._pv is None or not self._trip_low < self._pv < self._trip_high):
            raise RefusedError(Status.BAD_INVALID_STATE, "the PV is not back inside the trip limit")
        self.causes.discard(Cause.TRIP)

    def write_sp(self, sp: float) -> None:
        self.sp = within("SP", sp, *self.plant.sp_limits)

    def select(self, mode: float, now: float) -> None:
        if mode not in (Mode.MANUAL, Mode.AUTO):
            raise RefusedError(Status.BAD_OUT_OF_RANGE, "Mode is 0 (Manual) or 1 (Auto)")
        self._arm_watchdog(now)
        self.mode, self.mode_chosen = Mode(int(mode)), True
        self.causes &= _OUTLAST_A_CHOICE
        if self.mode is Mode.MANUAL:
            self.causes.discard(Cause.CONTROLLER_LOST)
            self.manual.renew(now)
        elif self._no_pv.too_long:
            self.force_safe(Cause.BAD_PV)
        # A new output must not wait, and start the pump when the rig takes writes again.
        if self._no_output.too_long and Cause.BAD_PV not in self.causes:
            self.force_safe(Cause.OUTPUT_FAILED)

    def write_op(self, op: float, client: Hashable, now: float) -> None:
        if not self.offer_op(op, client, now):
            raise RefusedError(Status.BAD_INVALID_STATE, f"the loop is Safe: {self.safe_reason}")

    def offer_op(self, op: float, client: Hashable, now: float) -> bool:
        """As `write_op`, but a loop that is Safe just keeps its safe output and answers False."""
        within("OP", op, *self.plant.op_limits)
        if self.mode is Mode.AUTO:
            self.hear(client, now)
        if self.causes:
            return False
        self.op = op
        self.manual.written_by(client, now)
        return True

    def hear(self, client: Hashable, now: float) -> None:
        """Note that the controller is alive."""
        self.require_controller(client)
        self._heard_at = now
        self.causes.discard(Cause.CONTROLLER_LOST)

    def extend_watchdog(self, now: float) -> None:
        """Start the wait for whoever drives afresh, as after a time in which there was nothing to answer."""
        self._heard_at = now
        self.manual.renew(now)

    def _arm_watchdog(self, now: float) -> None:
        """Only outputs feed a running watchdog; writing the mode or attaching again does not."""
        if not self.expects_output:
            self._heard_at = now

    def require_controller(self, client: Hashable) -> None:
        if self.controller is None or client != self.controller:
            raise RefusedError(Status.BAD_INVALID_STATE, "only the attached controller may do this")

    def attach(self, client: Hashable, name: str, now: float) -> None:
        """A controller that has fallen silent can be replaced."""
        if self.controller not in (None, client) and Cause.CONTROLLER_LOST not in self.causes:
            raise RefusedError(Status.BAD_RESOURCE_UNAVAILABLE, f"{self.controller_name!r} is already attached")
        self._arm_watchdog(now)
        self.controller, self.controller_name = client, name

    def detach(self, client: Hashable) -> None:
        self.require_controller(client)
        self.controller, self.controller_name = None, ""


def within(name: str, value: float, low: float, high: float) -> float:
    """The value, if it is finite and in range."""
    if not (math.isfinite(value) and low <= value <= high):
        raise RefusedError(Status.BAD_OUT_OF_RANGE, f"{name} should be from {low:g} to {high:g}, not {value:g}")
    return value
