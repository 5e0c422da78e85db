import pytest

from twin import Design, Scenario, TwinError, compare, load_plant, simulate
from twin.models.plants.mismatch import mismatched, parse_mismatch


@pytest.mark.parametrize(
    ("text", "mismatch", "expected"),
    [
        ("2exp(-s)/(10s+1)(5s+1)", "10", [2.2, 40.5, 13.5, 1, 1.1]),
        ("(1-0.2s)exp(-0.2s)/(s+1)^2", "15", [-0.2645, 1.15, 0.7225, 1.7, 1, 0.23]),
        ("exp(-4s)/s(4s+1)", "10%", [1.1, 3.6, 1, 0, 4.4]),
        ("exp(-0.939s)/(5s-1)(2.07s+1)", "gain=10,dead_time=10,lag1=-20,lag2=-10", [1.1, 7.452, 2.137, -1, 1.0329]),
    ],
)
def test_the_mismatched_plants_are_kumars(text, mismatch, expected):
    plant = load_plant(text)
    changed = mismatched(plant, *parse_mismatch(mismatch, plant))
    assert [*changed.num, *changed.den, changed.dead_time] == pytest.approx(expected)


def test_plus_or_minus_gives_each_way():
    assert parse_mismatch("ua=±20,flow=-5", load_plant("cstr")) == [{"ua": 20, "flow": -5}, {"ua": -20, "flow": -5}]


@pytest.mark.slow
def test_kumars_fifth_example_comes_out_as_recomputed():
    study = compare(
        "exp(-0.5s)/(10s+1)", ["shamsuzzoha", "zn-open", "imc-pade"], ms=1.6591, scenario=Scenario(duration=20)
    )
    table = study.to_frame()
    nominal, worse = table.query("controller == 'shamsuzzoha' and test == 'load'").itertuples()
    assert (nominal.iae, worse.ise, worse.itae, worse.tv) == pytest.approx(
        (0.29543, 0.01943, 0.89992, 1.7326), rel=0.02
    )
    assert study.trials[0].ms == pytest.approx(1.6591, rel=1e-3)
    assert (len(table), list(study.skipped)) == (8, ["imc-pade"])


@pytest.mark.parametrize("rules", [pytest.param(None, marks=pytest.mark.slow), ["default", "simc"]])
def test_the_plants_own_default_takes_part(rules):
    scenario = Scenario(((0, 200),), duration=60)
    first = compare("conical-tank", rules, mismatches=[], scenario=scenario).trials[0]
    assert (first.controller, first.result.scores) == ("default", simulate("conical-tank", None, scenario).scores)


def test_controllers_are_tuned_for_the_nominal_plant_and_an_unstable_loop_is_marked():
    designs = {"hot": Design(kc=12, ti=50), "imc": Design(rule="internal-model", ms=1.4)}
    study = compare("conical-tank", designs, mismatches=[{"dead_time": 100}], scenario=Scenario(((0, 120),)))
    assert [trial.stable for trial in study.trials] == [True, True, False, None]
    assert [trial.ms for trial in study.trials[1:]] == [pytest.approx(1.4, rel=1e-3), None, None]


def test_a_start_from_empty_is_planned_by_the_model_and_not_by_the_mismatched_plant():
    """A fault changes the plant behind the controller's back too."""
    tank, fill = load_plant("conical-tank", initial={"level": 0}, dead_time=0), Scenario(((0, 116),), duration=100)
    narrow = {"parameters": {"valve_coefficient": 0.7 * tank.parameter("valve_coefficient")}}
    found = compare(tank, "default", mismatches="valve_coefficient=-30", scenario=fill).trials[1].result.scores
    assert found.iae == pytest.approx(simulate(tank, None, fill, narrow).scores.iae, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mismatches": ["uaa=10"]}, "did you mean 'ua'"),
        ({"mismatches": ["ua"]}, "NAME=PERCENT"),
        ({"mismatches": ["ua=-100"]}, "between -100"),
        ({"mismatches": ["ua=-90"]}, "with ua -90 %.*outside its range"),
        ({"rules": ["simc"]}, "no rule to compare\n.*does not apply"),
        ({"ms": 0.5}, "ms: should be greater than 1"),
        ({"rules": ["imc"], "scenario": Scenario(duration=2e6)}, "over the limit"),
    ],
)
def test_a_bad_study_is_refused(keys, message):
    with pytest.raises(TwinError, match=message):
        compare("cstr", **keys)
