"""Tells a frozen measurement from a plant at rest. It is handed the samples, and has no clock.

Nothing is assumed about which output holds the PV, since a load or a wrong model would change that. While the PV
stands still, the question is only whether *any* constant load could explain it, given what the output has done.
"""

import math
from collections import deque

from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.plants.survey import at_work
from twin.models.shadow.sketch import sketch
from twin.models.shadow.texture import Texture
from twin.models.shadow.trend import Trend
from twin.models.shadow.unseen_move import Model, Move

WRONG_BY = 2.0
"""The factor by which the model's gain, lags and dead time may be off."""
STEPS = 3.0
"""A predicted move proves something if it is larger than so many of the sensor's steps."""
TIPPING = 20.0
"""A step of the sensor may be this many times the move that brings it about."""
TO_A_TRIP, TO_AN_END = 0.4, 0.7
"""The shares of the way to a trip, and to an end of its range, that the PV may go unseen."""

# As shares of the PV span
CLEAR_MOVE, EDGE = 0.05, 0.05

# In samples
LATE, TOO_QUIET, MAX_GAP = 2, 30, 20


class FreezeWatch:
    """Once `frozen`, it stays so until the PV has another value."""

    def __init__(self, plant: LoopDescription) -> None:
        self.frozen, plant = False, at_work(plant)
        self._plant, self._texture = plant, Texture(plant.pv.width)
        self._pv = self._sketched_at = math.nan
        self._trend = Trend(plant.sample_time)
        self._walls = {sign: _wall(plant, sign) for sign in (-1, 1)}
        self._still, self._jump = 0, 0.0
        self._ops: deque[float] = deque()
        self._models: list[Model] = []
        self._sides: list[_Side] | None = None

    def observe(self, op: float | None, pv: float | None, samples: int = 1) -> bool:
        """Take in a PV, and the output that the actuator had for the samples before it. Either may be unknown."""
        if pv is None or self.frozen:
            self._texture.interrupt()
            self._trend = Trend(self._plant.sample_time)
        if pv is not None and pv != self._pv:
            self._jump = pv - self._pv if not self.frozen and self._is_a_jump(pv, samples) else 0.0
            if self._jump:  # if it has stuck there, the plant is still where it was, and needs the same output
                self._trend.shift(self._jump)
            self._texture.add(change := pv - self._pv, any(side.expects(change) for side in self._sides or ()))
            self.frozen, self._pv, self._still, self._sides = False, pv, 0, None
        if self.frozen or math.isnan(self._pv):
            return self.frozen
        if samples > MAX_GAP:  # nobody knows what the output did meanwhile
            self._models, samples = [], 1
        if not self._models:
            if op is None or pv is None:
                return False
            self._start(op)
        for _ in range(samples):
            self._advance(self._ops[-1] if op is None else op)
        if pv is not None:
            self.frozen = self._judge()
            self._still += 1
        return self.frozen

    def _is_a_jump(self, pv: float, samples: int) -> bool:
        """Whether it is more than any output could have done, and so tells nothing of where the PV is heading."""
        if not self._models:
            return False
        reach = WRONG_BY * 100 * abs(self._models[0].sketch.slope) * samples * self._plant.sample_time
        return abs(pv - self._pv) > reach + 2 * self._texture.blur

    def _start(self, op: float) -> None:
        self._ops, self._trend, self._sketched_at = deque([op]), Trend(self._plant.sample_time), math.nan
        self._models, self._sides = [Model(op, self._plant.sample_time) for _ in range(4)], None
        self._sketch()

    def _sketch(self) -> None:
        plant, pv = self._plant, self._plant.operating_point if self._end else self._pv
        if not abs(pv - self._sketched_at) < plant.step_size / 4:
            nominal, late = sketch(plant, pv), LATE * plant.sample_time
            # The first has no dead time, and so shows where the PV is already bound to go. The quick one has a
            # margin, since a sketch of a plant that oscillates is slower than the plant.
            variants = nominal._replace(dead_time=0), nominal, nominal.stretched(1 / WRONG_BY**2)
            for model, variant in zip(self._models, (*variants, nominal.stretched(WRONG_BY, late)), strict=True):
                model.sketch = variant
            self._sketched_at = pv

    def _advance(self, op: float) -> None:
        self._ops.append(op)
        while len(self._ops) > self._models[-1].delay + 1:
            self._ops.popleft()
        if self._still and self._sides is None:
            self._sides = [self._side(sign) for sign in (1, -1) if sign != self._end]
        for model in self._models:
            model.advance(self._ops[max(-1 - model.delay, -len(self._ops))])
        for side in self._sides or ():
            side.advance()
        if not self._still:
            self._sketch()
        self._trend.add(self._pv, [model.drive for model in self._models], self._texture.blur * 0.9)

    def _judge(self) -> bool:
        too_quiet = self._texture.noisy and self._still >= TOO_QUIET and not self._end
        # Noise may end with the pump, but not while that runs.
        has_died = self._texture.lively and self._ops[-1] != self._plant.safe_op
        if too_quiet and (has_died or self._models[0].sketch.growth > 0):
            return True
        return any(side.is_overdue(too_quiet) for side in self._sides or ())

    @property
    def _end(self) -> int:
        """1 or -1 if the PV may be pinned at the top or the bottom of its range or its vessel, and else 0."""
        plant = self._plant
        for sign, limit, trip in zip((-1, 1), plant.sp_limits, plant.trip.band, strict=True):
            margin = (EDGE if math.isinf(trip) else EDGE / 10) * plant.pv.width
            if sign * self._pv + margin >= min(sign * limit, sign * self._walls[sign]):
                return sign
        return 0

    def _side(self, sign: int) -> "_Side":
        plant, texture, end = self._plant, self._texture, self._end
        band, origin = STEPS * texture.step, plant.operating_point if end else self._pv
        nearest = max(sign * origin, sign * (self._pv - self._jump)) if self._jump else sign * origin
        ahead = [TO_A_TRIP * (sign * limit - nearest) for limit in plant.trip.band]
        ahead += [TO_AN_END * (sign * limit - nearest) for limit in plant.sp_limits]
        room = min((distance for distance in ahead if distance > 0), default=math.inf)
        if end:
            # A pinned PV says nothing of the load, so only an output beyond the operating point's must release it.
            resting = plant.mv.to_percent(plant.holding_mv(origin))
            if math.isfinite(self._walls[end]):
                depth = deepest = 0.0
            else:  # it goes on beyond the range, where it may have been since before the first sample
                depth, deepest = abs(self._pv - origin) if texture.has_moved else plant.pv.width, math.inf
            moves = [Move(model, sign, [(resting, 0.0)], band, depth, deepest) for model in self._models]
        else:
            stretches, moves = self._trend.stretches(sign, texture.blur), []
            for index, model in enumerate(self._models):
                # The first model is the best guess, and judges the past with the dead time.
                source, doubt = (index, WRONG_BY) if index else (1, 1.0)
                seen_by = self._models[source].sketch
                past = [(each.drives[source], each.surplus(seen_by, sign, doubt)) for each in stretches]
                moves.append(Move(model, sign, past, band))
        return _Side(sign, moves, band, CLEAR_MOVE * plant.pv.width, room)


class _Side:
    """The verdict of all the models on a rise, or on a fall."""

    def __init__(self, sign: int, moves: list[Move], band: float, clear_move: float, room: float) -> None:
        self._sign = sign
        self._moves, self._band, self._clear_move, self._room = moves, band, max(band, clear_move), room

    def advance(self) -> None:
        for move in self._moves:
            move.advance()

    def expects(self, change: float) -> bool:
        """Whether the output has been driving the PV that way, far enough to tip a coarse sensor."""
        return 0 < self._sign * change < TIPPING * self._moves[0].free

    def is_overdue(self, too_quiet: bool) -> bool:
        """A sticky valve is given the benefit of the doubt, unless that is dangerous or the noise has stopped too."""
        ahead, *others = self._moves
        if all(move.sticky > self._clear_move for move in others):
            return True
        return all(move.free > self._band for move in others) and (too_quiet or ahead.runaway > self._room)


def _wall(plant: LoopDescription, sign: int) -> float:
    """The PV beyond which the plant itself cannot go, as at a tank's floor or rim. Infinite if there is none near."""
    inside = plant.operating_point
    outside = (plant.pv.high if sign > 0 else plant.pv.low) + sign * 2 * EDGE * plant.pv.width
    if not plant.has_spans or _can_rest(plant, outside):
        return sign * math.inf
    for _ in range(20):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if _can_rest(plant, middle) else (inside, middle)
    return inside


def _can_rest(plant: LoopDescription, pv: float) -> bool:
    try:
        plant.holding_mv(pv)
    except (InputError, ArithmeticError):
        return False
    return True
