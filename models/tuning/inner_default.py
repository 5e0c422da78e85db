"""The default of an inner loop that cannot hold an unstable plant by itself, as a reactor's jacket cannot."""

import numpy as np

from twin.models.design import Design
from twin.models.plants.chart import Point
from twin.models.plants.charted import ChartedLoop
from twin.models.plants.linear_model import Polynomial
from twin.models.plants.survey import working_point
from twin.models.tuning.tuner import resolve, settings_for


def inner_table(loop: ChartedLoop) -> Design:
    """Its own table; with a PI for its quick response, if that leaves the gains open and the loop is such a one.

    Holding its PV then leaves the runaway to the outer loop, and shows as a positive zero beside the unstable pole.
    """
    table, pv = loop.controller, working_point(loop)
    model = loop.linearise(pv)
    if not (table.suits_blt and model.runs_away_when_held):
        return table
    tame = Point(pv, loop.holding_mv(pv), _mirrored(model.num), _mirrored(model.den), model.dead_time)
    stand_in = loop.model_copy(update={"chart": (tame,), "controller": Design(form="pi")})
    settings = settings_for(stand_in, resolve(stand_in, Design()), pv)
    kc, action = settings.kc * loop.pv.width / loop.mv.width, "reverse" if settings.kc > 0 else "direct"
    return table.model_copy(update={"kc": kc, "ti": settings.ti, "action": action, "form": None, "schedule": None})


def _mirrored(polynomial: Polynomial) -> Polynomial:
    """With its roots in the left half-plane. It is the same at high frequencies."""
    roots = np.roots(polynomial)
    return tuple((polynomial[0] * np.poly(-np.abs(roots.real) + 1j * roots.imag).real).tolist())
