"""What the outer loop of a cascade sees: the process, with the loops inside it closed."""

from collections.abc import Sequence

import numpy as np

from twin.models.control.filters import LeadLag
from twin.models.control.pid import Pid, Settings
from twin.models.plants.linear_model import LinearModel, Polynomial, multiply, trim
from twin.models.plants.own import OwnLoop
from twin.models.plants.process import Equilibrium, Pair
from twin.models.plants.state_space import from_roots


def outer_model(loop: OwnLoop, inside: Sequence[tuple[OwnLoop, Pid]], rest: Equilibrium) -> LinearModel | None:
    """From the set point of the next loop in, to the PV. `inside` has those loops, outermost first."""
    process, period = loop.process, loop.sample_time
    outputs = process.measure(rest.state, process.tapped(rest.inputs))

    def response(output: int, loops: Sequence[tuple[OwnLoop, Pid]]) -> LinearModel | None:
        if not loops:
            return process.linearise(rest, Pair(output, loop.wiring.pair.input))
        (inner, pid), *deeper = loops
        measured = inner.wiring.pair.output
        wanted, fed_back = response(output, deeper), response(measured, deeper)
        return wanted and fed_back and closed(wanted, fed_back, pid.settings_at(outputs[measured]), period)

    return response(loop.wiring.pair.output, inside)


def closed(wanted: LinearModel, fed_back: LinearModel, settings: Settings, period: float) -> LinearModel:
    """G Cr / (1 + C H), for the responses G and H to one input. The dead time inside the loop is Padé's.

    The set point arrives a sample late. With the inner loop's hold, that adds one sample to the dead time: the half
    sample of the outer loop's hold, which tuning counts by itself, stands for the inner one's.
    """
    delay = fed_back.dead_time + period / 2
    late = (delay**2 / 12, delay / 2, 1.0) if fed_back.dead_time > 2 * period else (delay / 2, 1.0)
    early = (*late[:-2], -late[-2], 1.0)
    c_num, c_den = settings.feedback
    r_num, r_den = _setpoint_path(settings), (settings.setpoint_filter or LeadLag()).den
    characteristic = np.polyadd(multiply(c_den, fed_back.den, late), multiply(c_num, fed_back.num, early)).tolist()
    above, below = (wanted.num, r_num, fed_back.den, late), (wanted.den, r_den, characteristic)
    gain = float(np.prod([part[0] for part in above]) / np.prod([part[0] for part in below]))
    zeros, poles = ([complex(root) for part in side for root in np.roots(part)] for side in (above, below))
    return from_roots(gain, zeros, poles, wanted.dead_time + period)


def _setpoint_path(settings: Settings) -> Polynomial:
    """The numerator from SP to MV. Its denominator is that of the feedback, and of the set point's filter."""
    kc, ti, td, b, c = settings.kc, settings.ti, settings.td, settings.b, settings.c
    smoothing = td / settings.n if settings.n else 0.0
    terms = (ti * (c * td + b * smoothing), b * ti + smoothing, 1.0) if ti else (c * td + b * smoothing, b)
    filters = ((each or LeadLag()).num for each in (settings.filter, settings.setpoint_filter))
    return multiply((kc,), trim(terms), *filters)
