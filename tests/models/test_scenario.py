import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin import Scenario, TwinError, load_plant, simulate
from twin.models.runs.scenario import parse_changes, parse_events

CSTR = load_plant("cstr")


def test_a_step_is_a_number_a_quantity_or_a_change():
    steps = parse_changes("1:ua=-20%, 1:feed_temperature=80 degC,2:ua=+10 %,3:flow=2,4:concentration=0.4")
    values = [change.value for change in Scenario(parameters=steps).changes(CSTR)]
    assert values == pytest.approx([50000 / 60 * 0.8, 353.15, 50000 / 60 * 1.1, 2, 0.4])


def test_a_wider_valve_is_met_with_more_inflow():
    samples = simulate("conical-tank", scenario=Scenario(parameters=((10, "valve_coefficient", "+20%"),))).samples
    assert [sample.pv < 116 for sample in samples[20:22]] == [False, True]
    assert (samples[-1].pv, samples[-1].op) == pytest.approx((116, 1.2 * samples[0].op), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1:uaa=3", "did you mean 'ua'"),
        ("1:ua=-3", "parameters.ua: should be greater than 0"),
        ("1:ua=3 kg", "wrong dimension"),
        ("1:ua=20%", "with its sign"),
        ("1:concentration=-1", "from 0 to 100"),
        ("2:ua=3,1:ua=4", "in order of time"),
        ("nan:ua=3", "in order of time"),
        ("ua=3", "not TIME:NAME=VALUE"),
    ],
)
def test_a_bad_step_is_refused_before_the_run(text, message):
    with pytest.raises(TwinError, match=message):
        Scenario(parameters=parse_changes(text)).check(CSTR)


WORDS = st.sampled_from(["0", "1", "350", "-1", "1e999", "1e-320", "nan", "+5%", "-100%", "2 K", "", " ", "x"])
NAMES = st.sampled_from(["", "ua=", "volume=", "temperature=", "activation_temperature=", "=", "nothing="])
STEPS = st.lists(st.builds("{}:{}{}".format, WORDS, NAMES, WORDS), max_size=3).map(",".join)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.text(max_size=20) | STEPS, st.sampled_from(["setpoints", "loads", "parameters"]))
def test_any_text_gives_a_run_or_a_clear_error(text, kind):
    try:
        steps = (parse_changes if kind == "parameters" else parse_events)(text)
        result = simulate(CSTR, scenario=Scenario(**{kind: steps}, duration=2))
    except TwinError:
        return
    assert result.scores.iae >= 0
