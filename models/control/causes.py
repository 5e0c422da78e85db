"""Why a loop is Safe, and what ends each cause. This table is the faceplate's whole way out of Safe."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto


class Cause(Enum):
    """Gravest first. A bit is the cause's place in the node `SafeCauses`, and never changes."""

    TRIP = 0, "trip"
    BAD_PV = 1, "bad PV"
    OUTPUT_FAILED = 2, "output failed"
    REQUESTED = 3, "GoSafe requested"
    STATE_LOST = 4, "saved state lost"
    RESTARTED = 5, "server restarted"
    UNSTABLE_START = 6, "start of an unstable rig"
    MANUAL_TIMEOUT = 7, "manual output timed out"
    CONTROLLER_LOST = 8, "controller lost"
    CASCADE = 9, "another loop of the cascade is Safe"

    def __init__(self, bit: int, text: str) -> None:
        self.bit, self.text = bit, text


class Remedy(Enum):
    MANUAL_CHOSEN = auto()
    AUTO_CHOSEN = auto()
    GOOD_PV_IN_AUTO = auto()
    OUTPUT_DELIVERED_IN_AUTO = auto()
    CONTROLLER_HEARD = auto()
    TRIP_RESET = auto()
    TWIN_RESET = auto()
    CASCADE_CLEAR = auto()


_A_CHOICE = {Remedy.MANUAL_CHOSEN, Remedy.AUTO_CHOSEN}

ENDED_BY: Mapping[Cause, set[Remedy]] = {
    Cause.TRIP: {Remedy.TRIP_RESET, Remedy.TWIN_RESET},
    Cause.BAD_PV: {*_A_CHOICE, Remedy.GOOD_PV_IN_AUTO, Remedy.TWIN_RESET},
    Cause.OUTPUT_FAILED: {*_A_CHOICE, Remedy.OUTPUT_DELIVERED_IN_AUTO},
    Cause.REQUESTED: _A_CHOICE,
    Cause.STATE_LOST: _A_CHOICE,
    Cause.RESTARTED: _A_CHOICE,
    Cause.UNSTABLE_START: _A_CHOICE,
    Cause.MANUAL_TIMEOUT: _A_CHOICE,
    Cause.CONTROLLER_LOST: {Remedy.MANUAL_CHOSEN, Remedy.CONTROLLER_HEARD},
    Cause.CASCADE: {Remedy.CASCADE_CLEAR, Remedy.TWIN_RESET},
}


def to_bits(causes: Iterable[Cause]) -> int:
    return sum(1 << cause.bit for cause in causes)


def from_bits(bits: int) -> list[Cause]:
    return [cause for cause in Cause if bits >> cause.bit & 1]
