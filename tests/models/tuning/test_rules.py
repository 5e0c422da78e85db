import control
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness.presets import ONE_LOOP, SEVERAL_LOOPS, preset
from twin import Design, Scenario, TwinError, load_plant, simulate, tune
from twin.cli.options import RULE_HELP
from twin.models.tuning.build import build_controller
from twin.models.tuning.rules import RULES

LAG = "2exp(-s)/(10s+1)"
TWO_LAGS = "2exp(-s)/(10s+1)(5s+1)"
UNSTABLE = "(0.5s+1)exp(-0.3s)/(s+1)(3s-1)"


def gains(tuning):
    return tuning.kc, tuning.settings.ti, tuning.settings.td


@pytest.mark.parametrize(
    ("plant", "keys", "expected"),
    [
        (LAG, {"rule": "zn-open", "form": "pid"}, (6, 2, 0.5)),
        (LAG, {"rule": "cohen-coon"}, (4.5417, 2.7545, 0)),
        (LAG, {"rule": "cohen-coon", "form": "pid"}, (6.7917, 2.3623, 0.35714)),
        (LAG, {"rule": "simc"}, (2.5, 8, 0)),
        (TWO_LAGS, {"rule": "simc"}, (12.5 / 14, 12.5, 0)),
        (TWO_LAGS, {"rule": "simc", "form": "pid"}, (2.5 * 13 / 8, 13, 40 / 13)),
        (TWO_LAGS, {"rule": "zn-closed", "form": "pi"}, (0.45 * 7.8757, 11.66 / 1.2, 0)),
        (TWO_LAGS, {"rule": "tyreus-luyben"}, (7.8757 / 3.2, 2.2 * 11.66, 0)),
        (TWO_LAGS, {"rule": "tyreus-luyben", "form": "pid"}, (7.8757 / 2.2, 2.2 * 11.66, 11.66 / 6.3)),
        (LAG, {"rule": "amigo"}, (1.41178, 6.07687, 0)),
        (LAG, {"rule": "amigo", "form": "pid"}, (2.35, 4.2, 0.48544)),
        ("0.2exp(-2s)/s", {"rule": "simc"}, (1.25, 16, 0)),
        ("0.2exp(-2s)/s", {"rule": "imc", "lambda": 3}, (1.6, 8, 0)),
        ("exp(-s)/(4s^2+s+1)", {"rule": "imc", "lambda": 1}, (0.5, 1, 4)),
        ("exp(-4s)/s(4s+1)", {"rule": "shamsuzzoha-lee", "lambda": 2.117}, (0.35931, 12.13, 2.7048)),
        ("-" + LAG, {"rule": "imc", "lambda": 1}, (-2.5, 10, 0)),
    ],
)
def test_textbook_values(plant, keys, expected):
    assert gains(tune(plant, **keys)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("form", ["pi", "pid"])
def test_amigo_for_an_integrator_is_the_limit_of_a_long_lag(form):
    limit = gains(tune("2e5exp(-2s)/(1e6s+1)", rule="amigo", form=form))
    assert gains(tune("0.2exp(-2s)/s", rule="amigo", form=form)) == pytest.approx(limit, rel=1e-3)


def test_loop_shaping_has_its_crossover_and_phase_margin():
    tuning = tune(TWO_LAGS, rule="loop-shaping", lambda_=4, n=0)
    _, phase_margin, _, crossover = control.margin(
        tuning.controller * tuning.model.system * control.tf(*control.pade(1, 6))
    )
    assert (crossover, phase_margin) == pytest.approx((1 / 5, 65), rel=1e-4)


def test_parallel_gains_are_the_same_controller():
    assert Design(kp=-2, ki=-0.5, kd=-3) == Design(kc=-2, ti=4, td=1.5)
    assert tune(LAG, kp=2, ki=0.5, kd=3, n=0).controller(2j) == pytest.approx(2 + 0.5 / 2j + 3 * 2j)
    assert load_plant(LAG, controller={"kp": 2, "ki": 0}).to_table()["controller"] == {"kc": 2}


@pytest.mark.parametrize(
    ("plant", "rule"),
    [
        *((LAG, "imc-pi"), (TWO_LAGS, "imc-pid"), ("exp(-s)/s(2s+1)", "imc-pid"), ("(1-s)/(s+1)^3", "imc-pid")),
        *(("exp(-s)/(5s-1)", "shamsuzzoha"), (UNSTABLE, "imc-pade"), ("exp(-s)/(5s-1)(2s+1)", "imc-pade")),
        *(
            ("2exp(-3s)", "imc-pid"),
            ("1/s", "imc-pi"),
            ("exp(-s)/(s^2+0.02s+1)", "imc-pid"),
            ("(3s+1)exp(-s)/(10s+1)(5s+1)", "imc-pid"),
        ),
    ],
)
def test_imc_picks_a_rule_that_holds_the_plant(plant, rule):
    tuning = tune(plant, rule="imc")
    assert (tuning.design.rule, tuning.robustness.stable) == (rule, True)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    rule=st.sampled_from([name for name, rule in RULES.items() if "lambda_" in rule.takes]),
    gain=st.sampled_from([-3, 0.01, 50]),
    unit=st.sampled_from([0.01, 1, 600]),
    delay=st.floats(0.1, 0.6),
    ms=st.floats(1.8, 2.4),
)
def test_a_rule_asked_for_an_ms_delivers_it(rule, gain, unit, delay, ms):
    unit = 1 if rule == "kumar" else unit
    lags = f"({10 * unit}s{'-' if rule in ('imc-pade', 'imc-taylor') else '+'}1)"
    lags += "" if rule in ("imc-pi", "simc", "shamsuzzoha", "kumar") else f"({3 * unit}s+1)"
    plant = f"{gain}exp(-{delay * unit}s)/{lags}"
    ms += 0.6 * (rule in ("kumar", "imc-pade", "imc-taylor"))
    assert tune(plant, rule=rule, ms=ms).robustness.ms == pytest.approx(ms, rel=1e-3)


def test_an_ms_gives_the_papers_lambda():
    assert tune(TWO_LAGS, rule="chen-seborg", ms=1.8701).design.lambda_ == pytest.approx(2.4, rel=2e-3)


def test_pole_placement_meets_its_aim():
    design = Design(rule="pole-placement", overshoot=10, settling_time=20)
    (step,) = simulate("3.24/(15.237s+1)", design, Scenario(((0, 15),), duration=40)).scores.steps
    assert step.overshoot == pytest.approx(10, abs=0.1)
    assert step.settling_time < 20


@pytest.mark.parametrize(
    ("plant", "keys", "message"),
    [
        ("cstr", {"rule": "simc"}, "not unstable. These do: .*imc-pade"),
        (LAG, {"rule": "imc-pade"}, "one unstable pole.*These do: imc-pi"),
        ("1/(s+1)", {"rule": "zn-open"}, "a lag and a dead time"),
        ("1/(s+1)^2", {"rule": "zn-closed"}, "oscillating"),
        ("1/(s^2+0.1s+1)", {"rule": "imc-pi"}, "does not oscillate.*These do: imc-pid"),
        (LAG, {"rule": "zn-open", "ms": 2}, "takes no ms"),
        (LAG, {"rule": "imc-pi", "form": "pid"}, "has no pid form"),
        (LAG, {"rule": "simc", "lambda": 1, "ms": 2}, "not both"),
        (LAG, {"rule": "sinc"}, "did you mean 'simc'"),
        (LAG, {"rule": "imc-pi", "ms": 9}, "as high as 9; the most is 3"),
        ("exp(-s)/(5s-1)", {"rule": "shamsuzzoha", "ms": 1.2}, "the least is 1"),
        (TWO_LAGS, {"rule": "chen-seborg", "lambda": 50}, "negative time"),
        ("exp(-s)/(5s-1)", {"rule": "optimal", "form": "pi", "ms": 1.2}, "least Ms found for a PI is 1"),
        ("exp(-3s)/(s-1)", {"rule": "optimal"}, "no PID was found"),
        ("1/(s+1)", {"rule": "optimal", "form": "pi"}, "nothing limits the gain"),
        ("cstr", {"rule": "imc-pade", "schedule": "continuous"}, "cannot schedule the gains: at 276 K"),
        (LAG, {"kp": 1, "ti": 2}, "not some of each"),
        (LAG, {"ki": 1}, "give a kp"),
        (LAG, {"kp": 1, "ki": -1}, "the same sign"),
        (LAG, {"kp": 1, "ki": 1e-300}, "at most 1e"),
        (LAG, {"kp": 1, "rule": "simc"}, "either kp, or a rule"),
        ("cstr", {"at": 900}, "outside the PV range"),
    ],
)
def test_a_refusal_gives_the_reason(plant, keys, message):
    with pytest.raises(TwinError, match=message):
        tune(plant, **keys)


def test_kumars_rule_warns_of_the_time_unit():
    seconds, minutes = tune(LAG, rule="kumar", lambda_=1.5), tune("2exp(-s/60)/(s/6+1)", rule="kumar", lambda_=0.025)
    assert "time unit" in seconds.warnings[0]
    assert abs(minutes.kc / seconds.kc - 1) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_LOOP)
def test_every_presets_default_is_robust_and_settles(name):
    tuning = tune(name)
    assert tuning.robustness.ms < 2.4
    assert not tuning.unstable_ranges
    assert simulate(name).scores.steps[0].settling_time > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", SEVERAL_LOOPS)
def test_every_presets_loops_are_robust_together_and_settle(name):
    joint = tune(preset(name))
    assert joint.stable
    assert max(joint.ms.values()) < 2
    assert next(iter(simulate(joint.plant).loops.values())).scores.steps[0].settling_time > 0


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"rule": "imc"}, {"rule": "imc-taylor"}, {"ms": 2.5, "b": 0.5}, {"at": 345}])
def test_a_run_gets_the_settings_that_tune_shows(keys):
    plant = load_plant("cstr")
    tuning = tune(plant, **keys)
    assert build_controller(plant, Design(**keys)).settings == tuning.settings
    assert build_controller(plant, tuning.design).settings == tuning.settings


@pytest.mark.slow
def test_only_the_plants_own_rule_takes_its_lambda():
    assert [tune("conical-tank", rule=rule).design.lambda_ for rule in ("imc", "imc-pi", "simc")] == [4, 4, 2]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["pi", "pid", "pid-lead-lag"])
@pytest.mark.parametrize(
    "plant", ["exp(-100s)/(0.01s+1)", "exp(-s)/(s^2+0.02s+1)", "-(1-5s)/(s+1)^3", "cascaded-tanks"]
)
def test_the_optimiser_copes_with_awkward_plants(plant, form):
    assert 1.2 < tune(plant, rule="optimal", form=form, ms=1.8).robustness.ms <= 1.8


def test_the_optimum_does_not_overshoot_its_set_point():
    (step,) = simulate("cstr", Design(rule="optimal", ms=2.5)).scores.steps
    assert step.overshoot < 10


def test_the_help_names_every_rule():
    assert set(RULES) <= set(RULE_HELP.replace(",", "").split())
