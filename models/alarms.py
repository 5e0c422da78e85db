"""A loop's alarms: what each one watches, and when it comes and goes. They are handed plant time."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from twin.models.control.causes import Cause
from twin.models.control.faceplate import Faceplate
from twin.models.errors import InputError, RefusedError
from twin.models.plants.description import LoopDescription
from twin.models.shelving import Shelf, Shelving
from twin.models.signals import Status
from twin.models.tables import Table, suggest, validate
from twin.models.units import In

MAX_COMMENT = 500
SHIFT, MONTH = 8 * 3600.0, 31 * 24 * 3600.0


class AlarmDefinition(NamedTuple):
    name: str
    """The node under `Alarms`."""
    key: str
    """Its name in settings and metrics. An alarm with a limit takes it from the setting of this name."""
    kind: Literal["high", "high-high", "low", "deviation", "off-normal", "trip"]
    severity: int
    """From 1 to 1000."""
    message: str
    watches: Callable[[float | None, Faceplate], float | None] | None = None
    """From the PV and the faceplate to the number that has the limit, or to a truth; None while it cannot be told.

    Without this function, whoever knows calls `Alarm.observe`.
    """
    delay: Literal["on_delay", "deviation_delay"] | None = None

    @property
    def has_limit(self) -> bool:
        return self.kind not in ("off-normal", "trip")


def _pv(pv: float | None, _: Faceplate) -> float | None:
    return pv


def _deviation(pv: float | None, faceplate: Faceplate) -> float | None:
    """Nobody is trying to hold the set point of a loop that is Safe."""
    return 0.0 if faceplate.causes else None if pv is None else abs(pv - faceplate.sp)


def _safe_for(cause: Cause) -> Callable[[float | None, Faceplate], bool]:
    return lambda _, faceplate: bool(faceplate.causes) and cause in faceplate.causes


ALARMS = (
    AlarmDefinition("High", "high", "high", 500, "PV is high", _pv, "on_delay"),
    AlarmDefinition("HighHigh", "high_high", "high-high", 800, "PV is very high", _pv, "on_delay"),
    AlarmDefinition("Low", "low", "low", 500, "PV is low", _pv, "on_delay"),
    AlarmDefinition("Deviation", "deviation", "deviation", 300, "PV is far from SP", _deviation, "deviation_delay"),
    AlarmDefinition("BadSensor", "bad_sensor", "off-normal", 700, "PV is bad", lambda pv, _: pv is None, "on_delay"),
    AlarmDefinition(
        "ControllerLost", "controller_lost", "off-normal", 700, "Controller is lost", _safe_for(Cause.CONTROLLER_LOST)
    ),
    AlarmDefinition("Trip", "trip", "trip", 900, "Loop has tripped", _safe_for(Cause.TRIP)),
    AlarmDefinition("Mismatch", "mismatch", "off-normal", 400, "Plant differs from its model"),
    AlarmDefinition(
        "OutputFailed", "output_failed", "off-normal", 850, "Output is not delivered", _safe_for(Cause.OUTPUT_FAILED)
    ),
    AlarmDefinition("OutputMismatch", "output_mismatch", "off-normal", 850, "Actuator does not follow the output"),
)


class AlarmSettings(Table):
    """A plant's `alarms` table. An alarm whose limit is None is off."""

    high: Annotated[float | None, In("{pv}")] = None
    high_high: Annotated[float | None, In("{pv}")] = None
    low: Annotated[float | None, In("{pv}")] = None
    deviation: Annotated[float | None, Field(gt=0), In("{pv}")] = None
    hysteresis: Annotated[float, Field(ge=0), In("{pv}")]
    on_delay: Annotated[float, Field(ge=0), In("s")]
    deviation_delay: Annotated[float, Field(ge=0), In("s")]
    max_shelved: Annotated[float, Field(ge=1, le=MONTH), In("s")] = SHIFT
    off: tuple[str, ...] = ()


def alarm_settings(plant: LoopDescription, table: Any = None, where: str = "alarms") -> AlarmSettings:
    """A table laid over defaults that fit the room between the operating point and the trips."""
    if not isinstance(table, Mapping | None):
        raise InputError(f"{where}: should be a table")
    given, rest, (floor, ceiling) = dict(table or {}), plant.operating_point, plant.trip.band
    for key in ("deviation", "hysteresis"):
        if isinstance(given.get(key), str):  # "2 °C" would be taken for 275.15 K
            raise InputError(f"{where}.{key}: should be a plain number, in {plant.pv.unit or 'the unit of the PV'}")
    above, below = min(ceiling, plant.pv.high) - rest, rest - max(floor, plant.pv.low)
    room = min(above, below) or max(above, below)
    defaults = {
        "high": rest + 0.8 * above if above else None,
        "high_high": rest + 0.9 * above if above else None,
        "low": rest - 0.8 * below if below else None,
        "deviation": room / 10,
        "hysteresis": room / 50,
        "on_delay": 4 * plant.sample_time,
        "deviation_delay": 120 * plant.sample_time,
    }
    rounded = {key: value and float(f"{value:.12g}") for key, value in defaults.items()}
    settings = validate(AlarmSettings, rounded | given, where, plant.units)

    keys = [definition.key for definition in ALARMS]
    for key in settings.off:
        if key not in keys:
            raise InputError(f"{where}.off: there is no alarm {key!r:.80}; {suggest(key, keys)}")
    limits = {key: getattr(settings, key) for key in ("low", "high", "high_high") if key not in settings.off}
    limits = {key: limit for key, limit in limits.items() if limit is not None}
    listed = ", ".join(f"{key} = {limit:g}" for key, limit in limits.items())
    if list(limits.values()) != sorted(limits.values()):
        raise InputError(f"{where}: the limits should rise, but {listed}; move one, or name it in `off`")
    if not all(plant.pv.low <= limit <= plant.pv.high for limit in limits.values()):
        raise InputError(f"{where}: the limits should be inside the PV range, {plant.pv}, but {listed}")
    return settings


class Alarm:
    """`revision` counts its changes. Each one is passed to the `listeners`."""

    def __init__(self, definition: AlarmDefinition, settings: AlarmSettings) -> None:
        self.definition = definition
        self.limit: float | None = getattr(settings, definition.key) if definition.has_limit else None
        self.enabled = definition.key not in settings.off and (self.limit is not None or not definition.has_limit)
        self.active, self.acknowledged = False, True
        self.blind = False
        """Whether what it watches is unknown."""
        self.activations = self.revision = 0
        self.comment = self.user = ""
        self.shelf, self.max_shelved = Shelf(), settings.max_shelved
        self.listeners: list[Callable[[Alarm], None]] = []
        self._sign = -1.0 if definition.kind == "low" else 1.0
        self._on = self._sign * (1.0 if self.limit is None else self.limit)
        hysteresis = settings.hysteresis if definition.has_limit else 0.0
        # A deviation cannot fall below zero, so a wider band would keep its alarm on for ever.
        self._off = self._on - (min(hysteresis, self._on / 2) if definition.kind == "deviation" else hysteresis)
        self._delay: float = getattr(settings, definition.delay) if definition.delay else 0.0
        self._due = math.inf
        self._raised_in = 0

    @property
    def retained(self) -> bool:
        """Whether it belongs in an operator's list. A shelved one does, or nobody would know that it is shelved."""
        return self.active or not self.acknowledged or self.shelved

    @property
    def threshold(self) -> float:
        """The least value that raises it, with the sign reversed for a low alarm."""
        return self._on if self.enabled else math.inf

    @property
    def shelved(self) -> bool:
        return self.shelf.state is not Shelving.NONE

    def observe(self, value: float | None, time: float) -> None:
        """Take in what it watches. While that is unknown, it neither comes nor goes."""
        if not self.enabled:
            return
        if (value is None) != self.blind:
            self.blind = value is None
            self._changed()
        if value is None:
            self._due = math.inf
        elif self.active:
            if self._sign * value < self._off:
                self.active = False
                if self.shelf.state is Shelving.ONE_SHOT:
                    self.shelf = Shelf()
                self._changed()
        elif self._sign * value >= self._on:
            self._due = min(self._due, time + self._delay)
            if time >= self._due - 1e-9:
                self.active, self.acknowledged, self._due = True, False, math.inf
                self.activations += 1
                self.comment = self.user = ""
                self._raised_in = self.revision + 1
                self._changed()
        else:
            self._due = math.inf

    def acknowledge(self, revision: int, user: str, comment: str = "") -> None:
        """`revision` is the one that the operator saw: an earlier occurrence cannot stand for the present one."""
        self._check(revision, comment)
        if self.acknowledged:
            raise RefusedError(Status.BAD_CONDITION_BRANCH_ALREADY_ACKED, "the alarm is already acknowledged")
        self.acknowledged = True
        self.add_comment(revision, user, comment or self.comment)

    def add_comment(self, revision: int, user: str, comment: str) -> None:
        self._check(revision, comment)
        self.comment, self.user = comment, user
        self._changed()

    def shelve(self, seconds: float | None, user: str, now: float) -> None:
        """Without `seconds`, until it next clears. Whoever keeps the clock calls `unshelve` when the time is up."""
        if not self.enabled:
            raise RefusedError(Status.BAD_CONDITION_DISABLED, "the alarm is off")
        self.shelf = self.shelf.shelved(seconds, self.max_shelved, user, now)
        self._changed()

    def unshelve(self) -> None:
        if not self.shelved:
            raise RefusedError(Status.BAD_CONDITION_NOT_SHELVED, "the alarm is not shelved")
        self.shelf = Shelf()
        self._changed()

    def _check(self, revision: int, comment: str) -> None:
        if not self._raised_in <= revision <= self.revision:
            raise RefusedError(Status.BAD_EVENT_ID_UNKNOWN, "that event is not of the alarm's latest occurrence")
        if len(comment) > MAX_COMMENT:
            raise RefusedError(Status.BAD_INVALID_ARGUMENT, f"a comment has up to {MAX_COMMENT} characters")

    def _changed(self) -> None:
        self.revision += 1
        for listener in self.listeners:
            listener(self)


class Alarms(Mapping[str, Alarm]):
    """All the alarms of a loop, by name. A new one that watches something needs its place in `observe` too."""

    def __init__(self, settings: AlarmSettings) -> None:
        self._alarms = {definition.name: Alarm(definition, settings) for definition in ALARMS}
        self._watching = [(each, each.definition.watches) for each in self.values() if each.definition.watches]
        self._calm_pvs, self._calm_error = self._calm_band(), self._alarms["Deviation"].threshold
        self._is_calm = False

    def observe(self, pv: float | None, faceplate: Faceplate, time: float) -> None:
        """Nearly always there is no alarm and no reason for one, which a few comparisons show."""
        low, high = self._calm_pvs
        is_well = pv is not None and low < pv < high and abs(pv - faceplate.sp) < self._calm_error
        is_well = is_well and not faceplate.causes
        if is_well and self._is_calm:
            return
        for alarm, watches in self._watching:
            alarm.observe(watches(pv, faceplate), time)
        self._is_calm = is_well and not any(alarm.active for alarm, _ in self._watching)

    def _calm_band(self) -> tuple[float, float]:
        return -self._alarms["Low"].threshold, min(self._alarms[name].threshold for name in ("High", "HighHigh"))

    def __getitem__(self, name: str) -> Alarm:
        return self._alarms[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._alarms)

    def __len__(self) -> int:
        return len(self._alarms)
