"""The statistics of a study on drawn plants, against closed forms."""

import math

import numpy as np
import pandas
import pytest
from scipy.stats import binomtest, kstest

from tests.harness.lags import leaky_table, scanned
from twin import Design, Scenario, TwinError, compare, load_plant, plot
from twin.models.plants.catalogue import plant_from_table
from twin.models.studies.draws import Estimates, draw
from twin.models.studies.spread import share_of

STEP = Scenario([(0, 60)], duration=30)
PI = Design(kc=1, ti=5)


def study(plant, rules=PI, scenario=STEP, **keys):
    return compare(plant, rules, scenario=scenario, **{"samples": 10, "workers": 1, **keys})


def only(found):
    (record,) = found.spread.controllers.values()
    return record


@pytest.mark.slow
def test_the_share_that_trips_is_that_of_the_closed_form():
    """Under P control the PV rises by K / (1 + K) of the step, so a trip at 0.6 of it needs a gain over 1.5."""
    plant = scanned(trip={"high": 56})
    found = study(plant, lambda sp, pv: 50 + sp - pv, samples=300, ranges="gain=0.5:2.5")
    table, tripped = found.to_frame(), only(found).tripped
    assert list(table.went_safe) == list(table["plant.gain"] > 1.5)
    assert tripped.low < 0.5 < tripped.high
    assert (tripped.count, tripped.plants) == (table.went_safe.sum(), 300)
    assert (only(found).unstable, only(found).ms, only(found).unsettled.share) == (None, None, 1)


@pytest.mark.slow
def test_the_share_that_is_unstable_is_that_of_the_closed_form():
    """An integrator under P control is stable while Kc K L < pi / 2."""
    ranges, limit = {"gain": (0.2, 0.6), "dead_time": (3, 5)}, math.pi / 2
    found = study(scanned("0.3*exp(-4s)/s"), Design(kc=1), Scenario([(0, 51)], duration=2), samples=300, ranges=ranges)
    table, unstable = found.to_frame(), only(found).unstable
    assert list(table.stable) == list(table["plant.gain"] * table["plant.dead_time"] < limit)
    assert unstable.low < (0.6 * 2 - limit * math.log(5 / 3)) / (0.4 * 2) < unstable.high
    assert only(found).ms.p95 == only(found).tests["scenario"]["iae"].p95 == math.inf


@pytest.mark.slow
def test_the_percentiles_of_the_iae_are_those_of_the_closed_form():
    """Without overshoot, the IAE of a PI is its step times Ti / (Kc K)."""
    found = study(scanned(), Design(kc=1, ti=8), Scenario([(0, 60)], duration=150), samples=100, mismatches="gain=+-20")
    exact, iae = np.sort(80 / found.to_frame()["plant.gain"]), only(found).tests["scenario"]["iae"]
    assert (iae.p5, iae.median, iae.p95, iae.worst) == pytest.approx(exact[[4, 49, 94, 99]], rel=1e-3)
    assert (iae.p5, iae.median, iae.p95) == pytest.approx((80 / 1.18, 80, 80 / 0.82), rel=0.04)


@pytest.mark.parametrize(("count", "plants"), [(0, 1), (0, 200), (1, 100_000), (17, 40), (9, 9)])
def test_the_interval_is_wilsons(count, plants):
    share, expected = share_of(count, plants), binomtest(count, plants).proportion_ci(method="wilson")
    assert (share.low, share.high) == pytest.approx(expected, rel=1e-9)


def test_draws_are_even_and_independent_and_a_larger_study_begins_with_a_smaller():
    ranges = {"a": (2, 5), "b": (-1, 1)}
    few, many, other = (draw(*each, ranges, Estimates()).values for each in ((10, 3), (5000, 3), (10, 4)))
    assert kstest(many[:, 0], "uniform", (2, 3)).pvalue > 0.01
    assert abs(np.corrcoef(many.T)[0, 1]) < 0.04
    assert (few == many[:10]).all()
    assert (few != other).all()


def test_every_controller_meets_the_same_plants_and_each_runs_as_that_mismatch_does():
    plant, rules = scanned("2*exp(-3s)/(8s+1)(2s+1)"), {"one": PI, "other": "simc"}
    table = study(plant, rules, samples=3, mismatches="gain=+-30,lag1=-10:40", ranges={"dead_time": (2, 4)}).to_frame()
    drawn, scores = table.filter(like="plant."), ["iae", "tv", "peak_error", "ms"]
    assert (drawn[::2].to_numpy() == drawn[1::2].to_numpy()).all()
    percents = 100 * (drawn.iloc[-1].rename(lambda name: name.removeprefix("plant.")) / [2, 8, 3] - 1)
    stated = compare(plant, rules, mismatches=percents, scenario=STEP).to_frame()
    assert table[scores][-2:].to_numpy() == pytest.approx(stated[scores][-2:].to_numpy(), rel=1e-9)


def test_equations_score_as_the_transfer_function_that_they_are():
    typed = study(plant_from_table(leaky_table()), ranges="filling=0.08:0.2").to_frame()
    ratio, scores = study(scanned("1/(10s+1)"), ranges="gain=0.8:2").to_frame(), ["iae", "tv", "ms"]
    assert typed[scores].to_numpy() == pytest.approx(ratio[scores].to_numpy(), rel=1e-4)


def test_feedforward_is_designed_for_the_model_and_not_for_the_plant_that_it_meets():
    """It cancels the nominal load. What is left over takes an integral of its size times Ti / Kc."""
    plant, design = plant_from_table(leaky_table()), Design(kc=1, ti=20, feedforward="extra")
    load = Scenario(parameters=[(0, "extra", 5)], duration=400)
    table = study(plant, design, load, samples=2, ranges="share=0.1:0.2").to_frame()
    assert list(table.iae) == pytest.approx(list(5 * (table["plant.share"] / 0.1 - 1) * 20), rel=0.02)
    stated = compare(plant, design, mismatches="share=50", scenario=load)
    assert stated.trials[1].result.scores.iae == pytest.approx(50, rel=0.02)


def test_a_step_in_percent_is_of_the_drawn_plants_own_value():
    step = Scenario(parameters=[(0, "leak", "+25%")], duration=200)
    table = study(
        plant_from_table(leaky_table(operating_point=50)),
        lambda sp, pv, dt: 50,
        step,
        mismatches=None,
        ranges="leak=0.05:0.15",
        samples=3,
    ).to_frame()
    assert list(table.peak_error) == pytest.approx(list(abs(50 - 5 / (1.25 * table["plant.leak"]))), rel=1e-3)


def test_a_plant_that_is_only_slow_gets_longer_unless_the_duration_is_stated():
    keys = {"samples": 3, "ranges": "gain=0.12:0.15"}
    usual = compare(scanned(), PI, mismatches=0, scenario=Scenario([(0, 55)])).trials[0].result.samples[-1].time
    left_open, stated = (study(scanned(), PI, Scenario([(0, 55)], duration=time), **keys) for time in (None, usual))
    assert (only(left_open).unsettled.count, only(stated).unsettled.count) == (0, 3)
    assert (left_open.spread.duration, stated.spread.duration) == (4 * usual, usual)
    assert list(left_open.to_frame().iae) == pytest.approx(list(25 / left_open.to_frame()["plant.gain"]), rel=1e-3)
    assert left_open.warnings == ["the range of gain, 0.12 to 0.15, leaves out its nominal value, 1"]


def test_plants_that_cannot_start_are_counted_and_named():
    """It takes an output of 5 / filling to hold the level."""
    found = study(plant_from_table(leaky_table()), samples=30, ranges="filling=0.02:0.11")
    table, spread = found.to_frame(), found.spread
    weak = table[table["plant.filling"] < 0.05]
    assert 0 < len(weak) == spread.cannot_start.count == 30 - only(found).tripped.plants
    assert [(each.draw, each.parameters["filling"]) for each in spread.failures] == list(
        zip(weak.draw, weak["plant.filling"], strict=True)
    )
    assert list(table.failure.dropna().index) == list(weak.index) == list(table.index[~table.finished])
    assert "outside its range" in spread.failures[0].reason
    assert found.warnings[0].startswith(f"{len(weak)} of the 30 drawn plants cannot start")
    assert f"Plant {weak.draw.iloc[0]} (filling" in found._repr_html_()


@pytest.mark.slow
def test_a_run_that_breaks_off_counts_against_its_controller_alone():
    rules = {"<b>$frail$": lambda sp, pv: 60 if pv < 62 else math.nan, "PI": PI}
    found = study(scanned(), rules, Scenario([(0, 60)], duration=90), samples=20, ranges="gain=0.8:1.6")
    (frail, sound), strong = found.spread.controllers.values(), (found.to_frame()["plant.gain"][::2] > 1.2).sum()
    assert (frail.broke_off.count, frail.tripped.plants, sound.broke_off.count) == (strong, 20 - strong, 0)
    assert frail.tests["scenario"]["iae"].worst == math.inf > sound.tests["scenario"]["iae"].worst
    assert found.warnings == [f"a run broke off on {strong} of the 20 drawn plants"]
    assert "&lt;b&gt;$frail$" in found._repr_html_()
    assert plot(found)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("plant", "keys", "expected"),
    [
        ("cstr", {}, {"ua": (750, 916.67)}),
        ("cstr", {"ranges": ["flow=1.6:1.7", "dead_time=0:4"]}, {"flow": (1.6, 1.7), "dead_time": (0, 4)}),
        (
            "cstr",
            {"mismatches": {"ua": (0, 20)}, "ranges": {"flow": "1.6:1.7"}},
            {"ua": (833, 1000), "flow": (1.6, 1.7)},
        ),
        ("-2/(5s+1)", {"mismatches": "gain=-10%:50%"}, {"gain": (-3, -1.8)}),
        ("exp(-s)/(5s+1)", {"mismatches": 20}, {"gain": (0.8, 1.2), "dead_time": (0.8, 1.2), "lags": (0.8, 1.2)}),
        ("1/(5s+1)", {"ranges": pandas.Series({"lag1": np.array([4, 6])})}, {"lag1": (4, 6)}),
    ],
)
def test_each_way_to_state_a_range(plant, keys, expected):
    plant = load_plant(plant)
    scenario = Scenario([(0, plant.operating_point)], duration=plant.sample_time)
    drawn = study(plant, lambda sp, pv: 50, scenario, samples=40, **keys).spread.parameters
    assert list(drawn) == list(expected)
    for each, (low, high) in zip(drawn.values(), expected.values(), strict=True):
        assert low <= each.lowest < low + (high - low) / 5 < high - (high - low) / 5 < each.highest <= high


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"samples": 0}, "from 1 to 100,000"),
        ({"samples": 10**9}, "from 1 to 100,000"),
        ({"samples": 2.5}, "whole number"),
        ({"samples": True}, "whole number"),
        ({"samples": 100_000, "rules": [PI] * 11}, "1,100,000 runs, and the limit is 1,000,000"),
        ({"samples": None}, "workers is for a study on drawn plants; say how many with samples="),
        ({"workers": 0}, "workers should be"),
        ({"seed": -1}, "seed should be"),
        ({"seed": None}, "seed should be"),
        ({"executor": 4, "workers": None}, "concurrent.futures.Executor"),
        ({"mismatches": 0}, "nothing varies"),
        ({"mismatches": {"gain": 20}}, r"range of percentages, such as gain=\+-20"),
        ({"mismatches": "gain=+-100"}, "between -100"),
        ({"mismatches": "dead_time=+-10"}, "dead_time is 0 in this plant.*ranges="),
        ({"mismatches": "gain=+-5", "ranges": "gain=1:2"}, "two ranges"),
        ({"ranges": "gian=1:2"}, "did you mean 'gain'"),
        ({"ranges": "gain=2:1"}, "LOW below HIGH"),
        ({"ranges": {"gain": (1, math.nan)}}, "LOW below HIGH"),
        ({"ranges": "gain=-1:2"}, "should be within 0 to inf"),
        ({"ranges": (1, 2)}, "ranges should be as"),
        ({"ranges": "dead_time=1e8:1e9"}, "none of the drawn plants can start.*longer than the limit"),
    ],
)
def test_a_bad_study_is_refused(keys, message):
    with pytest.raises(TwinError, match=message):
        study(scanned(), **keys)
