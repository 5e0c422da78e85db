"""Who drives the output, and when nobody may. It is handed the time, so it behaves alike offline and on a rig."""

import math
from collections.abc import Hashable

from twin.models.control.causes import ENDED_BY, Cause, Remedy
from twin.models.control.manual_watch import ManualWatch
from twin.models.errors import RefusedError
from twin.models.plants.description import LoopDescription
from twin.models.signals import AUTO, MANUAL, SAFE, Mode, Status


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

    def __init__(self, plant: LoopDescription, sp: float = math.nan, op: float = math.nan) -> None:
        self.plant = plant
        self.sp = sp
        self._op = op
        self.mode = MANUAL
        self.mode_chosen = False
        """Whether anybody has written the mode or asked for Safe, as opposed to the server's starting that way."""
        self.causes: set[Cause] = set()
        self.controller: Hashable | None = None
        self.controller_name = ""
        self._trip_low, self._trip_high = plant.trip.band
        self._op_low, self._op_high = plant.op_limits
        self._watchdog_time = plant.watchdog_time
        self._pv: float | None = None
        self._no_pv, self._no_output = _Outage(plant.watchdog_time), _Outage(plant.watchdog_time)
        self._heard_at = 0.0
        self.manual = ManualWatch()
        self.outer: Faceplate | None = None
        """The loop that gives this one its set point, in a cascade."""
        self.tracking = False
        """Whether the output only follows the set point of an inner loop, since that is not in Auto."""
        self.ramps = False
        """Whether a PLC keeps moving the set point."""
        self.achieved: float | None = None
        """The PV of an inner loop that is at a limit and short of its set point, as an output of this one."""

    @property
    def op(self) -> float:
        return self._op

    @property
    def acting(self) -> float:
        """The output as a controller should count it, so that its integral holds no more than can be had."""
        return self._op if self.achieved is None or self.actual_mode is not AUTO else self.achieved

    @property
    def actual_mode(self) -> Mode:
        return SAFE if self.causes else MANUAL if self.tracking else self.mode

    @property
    def safe_reason(self) -> str:
        return ", ".join(cause.text for cause in Cause if cause in self.causes)

    @property
    def is_led(self) -> bool:
        """Whether its set point moves by itself, with its PV or at the will of an outer loop or a PLC."""
        return self.ramps or (self.outer is not None and (self.outer.tracking or self.outer.mode is AUTO))

    @property
    def expects_output(self) -> bool:
        """Whether the watchdog runs. A controller that asked for Safe and then left is not missed."""
        if self.mode is not AUTO or (self.causes and Cause.CONTROLLER_LOST in self.causes):
            return False
        return self.controller is not None or Cause.REQUESTED not in self.causes

    @property
    def deadline(self) -> float:
        """The `now` at which whoever drives the output counts as lost."""
        if self.mode is MANUAL and self.tracking:
            return math.inf  # its output moves nothing
        if self.mode is MANUAL:
            return math.inf if self._op == self.plant.safe_op or math.isnan(self._op) else self.manual.deadline
        return self._heard_at + self._watchdog_time if self.expects_output else math.inf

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
        if self.causes and self.mode is AUTO:
            self._apply(Remedy.GOOD_PV_IN_AUTO)
            if delivered:
                self._apply(Remedy.OUTPUT_DELIVERED_IN_AUTO)
        if math.isnan(self.sp):
            self.follow(pv)
        if not self._trip_low < pv < self._trip_high:
            self.force_safe(Cause.TRIP)

    def watch(self, now: float) -> bool:
        """Run the watchdog, and tell whether it has just fired."""
        if now < self.deadline:
            return False
        self.force_safe(Cause.CONTROLLER_LOST if self.mode is AUTO else Cause.MANUAL_TIMEOUT)
        return True

    def force_safe(self, cause: Cause) -> None:
        # The old output is forgotten, so clearing a cause never restarts a pump by itself.
        self.causes.add(cause)
        self._op = self.plant.safe_op

    def share_safe(self, safe: bool) -> None:
        """Be Safe for as long as another loop of the cascade is."""
        if safe:
            self.force_safe(Cause.CASCADE)
        else:
            self._apply(Remedy.CASCADE_CLEAR)

    def adopt(self, op: float) -> None:
        """Take up the output that the plant was found with, unless there is one already."""
        if math.isnan(self._op):
            self._op = op

    def obey(self, sp: float, op: float) -> None:
        """Take an offline run's answer. It is within the limits, and needs no watchdog."""
        self.sp = sp
        if not self.causes:
            self._op = op

    def follow(self, sp: float | None) -> None:
        """Take a set point that nobody wrote, as far as the range allows."""
        if sp is not None:
            low, high = self.plant.sp_limits
            self.sp = min(max(sp, low), high)

    def track(self, inner: "Faceplate") -> None:
        """Take the output that stands for an inner loop's set point."""
        if not self.causes:
            self._op = inner.plant.pv.to_percent(inner.sp)

    def start_safe(self) -> None:
        """Take up no output that the rig was found with. Auto goes on once its controller is heard."""
        if not self.causes:
            self.force_safe(Cause.CONTROLLER_LOST if self.mode is AUTO else Cause.RESTARTED)

    def restart(self, sp: float, op: float) -> None:
        """Forget what a plant that has been put back to rest had done."""
        self._apply(Remedy.TWIN_RESET)
        self._no_pv.end()
        self.sp, self._op = sp, self.plant.safe_op if self.causes else op

    def resume(self, mode: Mode, chosen: bool, requested: bool, tripped: bool, now: float) -> None:
        """Take up what was in force before a restart.

        Auto comes back as nobody's choice, with the watchdog running, so that a returning controller selects it anew.
        """
        self.mode, self.mode_chosen = mode, requested or (chosen and mode is MANUAL)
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
        self._apply(Remedy.TRIP_RESET)

    def write_sp(self, sp: float) -> None:
        within("SP", sp, *self.plant.sp_limits)
        if self.outer and self.outer.actual_mode is AUTO:
            raise RefusedError(Status.BAD_INVALID_STATE, f"{self.outer.plant.name} gives this loop its set point")
        if self.outer and self.outer.tracking:
            raise RefusedError(Status.BAD_INVALID_STATE, "its set point follows its PV until it is in Auto")
        self.sp = sp
        if self.outer:
            self.outer.track(self)

    def select(self, mode: float, now: float) -> None:
        if mode not in (MANUAL, AUTO):
            raise RefusedError(Status.BAD_OUT_OF_RANGE, "Mode is 0 (Manual) or 1 (Auto)")
        self._arm_watchdog(now)
        self.mode, self.mode_chosen = Mode(int(mode)), True
        self._apply(Remedy.MANUAL_CHOSEN if self.mode is MANUAL else Remedy.AUTO_CHOSEN)
        if self.mode is MANUAL:
            self.manual.renew(now)
        elif self._no_pv.too_long:
            self.force_safe(Cause.BAD_PV)
        # A new output must not wait, and start the pump when the rig takes writes again.
        if self._no_output.too_long and Cause.BAD_PV not in self.causes:
            self.force_safe(Cause.OUTPUT_FAILED)

    def write_op(self, op: float, client: Hashable, now: float) -> None:
        if not self.offer_op(op, client, now):
            reason = f"the loop is Safe: {self.safe_reason}" if self.causes else "the inner loop is not in Auto"
            raise RefusedError(Status.BAD_INVALID_STATE, reason)

    def offer_op(self, op: float, client: Hashable, now: float) -> bool:
        """As `write_op`, but a loop that is Safe, or tracks, just keeps its output and answers False."""
        within("OP", op, self._op_low, self._op_high)
        if self.mode is AUTO:
            self.hear(client, now)
        if self.causes or self.tracking:
            return False
        self._op = op
        self.manual.written_by(client, now)
        return True

    def hear(self, client: Hashable, now: float) -> None:
        """Note that the controller is alive."""
        self.require_controller(client)
        self._heard_at = now
        if self.causes:
            self._apply(Remedy.CONTROLLER_HEARD)

    def extend_watchdog(self, now: float) -> None:
        """Start the wait for whoever drives afresh, as after a time in which there was nothing to answer."""
        self._heard_at = now
        self.manual.renew(now)

    def _apply(self, remedy: Remedy) -> None:
        if self.causes:
            self.causes = {cause for cause in self.causes if remedy not in ENDED_BY[cause]}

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
