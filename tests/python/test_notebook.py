"""Results as a notebook shows them."""

from xml.etree import ElementTree

import pytest

import twin
from tests.docs.results import LAG, examples, result_types, staircase

MARKUP = "<img src=x>&$a$"


def shown(result):
    return ElementTree.fromstring(result._repr_html_())


def cells(result):
    """Of the first row of each table, by their headings."""
    return {
        heading.text: cell.text
        for table in shown(result).iter("table")
        for heading, cell in zip(table.iter("th"), table.iter("td"), strict=False)
    }


def example(name):
    return next(each for each in examples() if isinstance(each, getattr(twin, name)))


@pytest.mark.slow
@pytest.mark.parametrize("name", result_types())
def test_each_result_is_a_table_and_has_a_short_repr(name):
    assert shown(example(name)).findall("table/tbody/tr/td")
    assert len(repr(example(name))) < 120


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in result_types() if not name.endswith("Plant")])
def test_each_result_can_be_plotted(name, tmp_path):
    figure = twin.plot(example(name), tmp_path / "plot.png")
    assert any(len(line.get_xdata()) > 10 for line in figure.axes[0].get_lines())
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_tables_hold_the_results_own_figures():
    run, tuning = example("Result"), twin.tune(LAG, kc=20, ti=5)
    assert float(cells(run)["Output travel"]) == pytest.approx(run.scores.tv, rel=1e-3)
    assert cells(run)["To (mm)"] == "130"
    assert [cells(tuning)[heading] for heading in ("Kc", "Ti (s)", "Ms")] == ["20", "5", "UNSTABLE"]
    assert tuning.warnings[0] in "".join(shown(tuning).itertext())


@pytest.mark.slow
def test_a_long_table_is_cut_and_says_so():
    run = twin.simulate(LAG, setpoints=[(time, 1 + time % 2) for time in range(150)], duration=150)
    steps = shown(run).findall("table")[1]
    assert (steps.find("caption").text, len(steps.find("tbody"))) == ("Steps (the first 100 of 150 rows)", 100)


@pytest.mark.slow
def test_a_users_text_stays_text():
    plant = twin.load_plant(LAG, name=MARKUP)
    frame = staircase().rename(columns={"pv": f"pv [{MARKUP}]"}).assign(sp=55)
    results = [plant, twin.simulate(plant), twin.tune(plant), twin.compare(LAG, {MARKUP: "simc"}, mismatches=0)]
    results += [twin.read_log(frame), twin.identify(frame), twin.assess(frame)]
    results += [twin.calibrate(plant, frame, fit="dead_time", starts=1)]
    for result in results:
        assert MARKUP in "".join(shown(result).itertext())
        assert "<img" not in result._repr_html_()
