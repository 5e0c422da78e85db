import math

import control
import numpy as np
import pytest

from twin import Design, load_plant
from twin.models.control.filters import LeadLag
from twin.models.control.pid import Pid, Settings
from twin.models.tuning.build import build_controller

TANK = load_plant("conical-tank")
PERCENT = 100 / 144
FULL = Settings(kc=2, ti=8, td=1.5, b=0.6, c=0.3, n=8, filter=LeadLag(0.5, 1.2, 0.2))


def drive(pid, inputs, op=50.0, dt=0.5):
    outputs = []
    for sp, pv in inputs:
        outputs.append(op := pid.update(sp, pv, op, dt))
    return outputs


@pytest.mark.parametrize("settings", [FULL, Settings(kc=-1, ti=5), Settings(kc=1, ti=5, td=2), Settings(kc=1, td=1)])
def test_it_is_the_isa_form(settings):
    time, s = np.arange(0, 20, 0.002), control.tf("s")
    sp, pv = 1 - np.cos(time), 1 - np.cos(0.4 * time)
    lead, lag, lag2 = settings.filter or LeadLag()
    series = settings.kc * PERCENT * (lead * s + 1) / (lag2 * s**2 + lag * s + 1)
    integral = 1 / (settings.ti * s) if settings.ti else 0
    derivative = settings.td * s / (1 + settings.td / settings.n * s)
    from_sp = control.forced_response(series * (settings.b + integral + settings.c * derivative), time, sp).outputs
    from_pv = control.forced_response(series * (1 + integral + derivative), time, pv).outputs
    outputs = drive(Pid(settings, TANK), zip(100 + sp, 100 + pv, strict=True), dt=0.002)
    assert outputs == pytest.approx(50 + from_sp - from_pv, abs=0.01)


def test_the_derivative_ignores_the_set_point_by_default():
    assert drive(Pid(Settings(kc=1.44, td=10), TANK), [(100, 100), (101, 100)]) == pytest.approx([50, 51])


@pytest.mark.parametrize("settings", [FULL, Settings(kc=2, ti=8)])
def test_it_leaves_a_limit_as_soon_as_the_error_turns(settings):
    outputs = drive(Pid(settings, TANK), [(200, 100)] * 2000 + [(200, 201)] * 4)
    assert outputs[1999] == 100
    assert outputs[-1] < 100


@pytest.mark.parametrize("name", ["conical-tank", "cstr"])
def test_taking_over_with_an_error_does_not_bump(name):
    plant = load_plant(name)
    pid, pv = build_controller(plant, Design()), plant.operating_point
    drive(pid, [(pv + 1, pv)] * 20)
    pid.take_over(pv + 5, pv - 3, 37.0)
    assert pid.update(pv + 5, pv - 3, 37.0, 0.5) == pytest.approx(37)


def test_new_gains_do_not_bump():
    pid = Pid(Settings(kc=1, ti=1e9, td=2), TANK)
    op = drive(pid, [(100, 100)] + [(110, 100)] * 10)[-1]
    pid.retune(Settings(kc=9, ti=1e9, td=5))
    assert pid.update(110, 100, op, 0.5) == pytest.approx(op)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_bad_sample_leaves_no_trace(bad):
    good = [(120, 100 + k) for k in range(10)]
    clean = drive(Pid(FULL, TANK), good)
    spoilt = drive(Pid(FULL, TANK), [*good[:5], (120, bad), (bad, 100), *good[5:]])
    assert spoilt == [*clean[:5], clean[4], clean[4], *clean[5:]]


@pytest.mark.parametrize(
    ("design", "kc"), [(Design(kc=2), 2), (Design(kc=2, action="direct"), -2), (Design(kc=-2), -2)]
)
def test_kc_is_in_percent_per_percent_and_the_action_is_explicit(design, kc):
    pid = build_controller(TANK, design)
    assert pid.gains.kc == pytest.approx(kc)
    assert drive(pid, [(100, 100), (100, 102.45)])[-1] == pytest.approx(50 - kc)


def test_the_tank_default_is_imc_pi_at_the_measured_level():
    pid = build_controller(TANK, Design())
    for level in (20, 116, 200):
        pid.take_over(level, level, 50)
        area, flow = 565.49 + 35.545 * level - 0.051932 * level**2, 2835.4 * level**0.422
        assert pid.gains[:2] == pytest.approx((area / (4 + 2) * 245 / 40000, area * level / (0.422 * flow)), rel=2e-3)


def test_the_reactor_default_is_the_recomputed_imc_design():
    settings = build_controller(load_plant("cstr"), Design()).settings
    assert (settings.kc, settings.ti / 60, settings.td / 60) == pytest.approx((5.7987, 2.67944, 0.393008), rel=1e-4)
    assert settings.filter == pytest.approx((60 * 0.03625, 60 * 0.519946, 3600 * 0.00996505), rel=1e-4)
