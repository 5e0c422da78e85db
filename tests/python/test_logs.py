"""`read_log`, `identify`, `calibrate` and `assess`, as a program calls them."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pandas
import pytest

import twin
from tests.docs.results import staircase, sticky
from tests.harness.in_process import run, run_json
from twin.models.audience import worded

RUN = twin.simulate("conical-tank", setpoints=[(10, 130), (60, 110)], duration=120, faults={"noise": 0.1, "seed": 1})
FRAME = RUN.to_frame()
UNTIMED = FRAME.drop(columns="time")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def each_form(frame):
    frame.to_csv("log.csv", index=False)
    return "log.csv", Path("log.csv"), frame, twin.read_log(frame)


def flags(keywords):
    words = [f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}") for key, value in keywords.items()]
    return ["log.csv", *words]


def figures(result, keys):
    return json.loads(json.dumps({key: getattr(result, key) for key in keys}))


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"model": "second-order"}, {"two_point": True}, {"zones": True}])
def test_identify_gives_the_figures_of_the_command(keywords):
    forms, printed = each_form(staircase()), run_json("identify", *flags(keywords))
    zones = printed.pop("zones", [])
    for result in (twin.identify(log, **keywords) for log in forms):
        assert figures(result, printed) == printed
        assert [(zone.gain, *zone.pv_range) for zone in result.zones] == [
            (z["gain"], z["from"], z["to"]) for z in zones
        ]
        assert result.gain == pytest.approx(0.5, rel=0.02)


@pytest.mark.slow
def test_calibrate_gives_the_figures_of_the_command():
    keywords = {"fit": "valve_coefficient=5:20,dead_time", "starts": 1, "validate": "log.csv"}
    forms, printed = each_form(FRAME), run_json("calibrate", "conical-tank", *flags(keywords))
    for log in forms[1:]:
        fit = {"valve_coefficient": np.array([5, 20]), "dead_time": None}
        result = twin.calibrate("conical-tank", log, fit=fit, starts=1, validate=log, out="twin.toml")
        assert figures(result, printed) == printed
    assert twin.load_plant("twin.toml").parameters == result.plant.parameters
    residuals = result.to_frame().eval("pv - model")
    assert np.sqrt((residuals**2).mean()) == pytest.approx(result.rmse) == pytest.approx(0.1, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("frame", [FRAME, sticky(), FRAME[["time", "sp", "pv"]]], ids=["steps", "cycle", "no-op"])
def test_assess_gives_the_figures_of_the_command(frame):
    forms, printed = each_form(frame), run_json("assess", "log.csv", "--dead-time", 2, "--op-limits", "0:95")
    steps, upsets, cycle = map(printed.pop, ("steps", "upsets", "oscillation"))
    for result in (twin.assess(log, dead_time=2, op_limits=[0, 95]) for log in forms):
        assert figures(result, printed) == printed
        assert [step.overshoot for step in result.steps] == [step["overshoot"] for step in steps]
        assert [vars(upset) for upset in result.upsets] == upsets
        assert (result.oscillation and result.oscillation._asdict()) == cycle


def test_what_a_command_prints_is_on_the_result_in_the_words_of_python(capsys):
    each_form(FRAME[["time", "pv"]])
    result = twin.assess("log.csv")
    assert capsys.readouterr() == ("", "")
    assert result.warnings == ["the log has no SP, so the scores that need one are left out; sp= names it"]
    said = [*(f"log.csv: {note}" for note in result.log.notes), f"Warning: {result.warnings[0]}."]
    printed = run("assess", "log.csv").stderr
    assert printed.replace("--sp", "sp=").replace("--time-unit", "time_unit=").splitlines() == said
    assert "--sp names it" in printed


def test_a_warning_of_a_fit_names_a_keyword():
    time = np.arange(100.0)
    ramp = {"time": time, "op": 10.0 * (time >= 10), "pv": -np.expm1(-np.maximum(time - 10, 0) / 500)}
    assert 'use model="integrating"' in twin.identify(ramp).warnings[0]


def test_no_message_about_a_log_keeps_a_flag():
    root = Path(twin.__file__).parent
    files = [file for folder in ("logs", "analysis", "models/fitting") for file in (root / folder).glob("*.py")]
    texts = [
        node.value
        for file in files
        if file.stem not in ("audience", "probing")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and re.search("--[a-z]", node.value)
    ]
    assert len(texts) > 30
    assert [text for text in map(worded, texts) if "--" in text] == []


def dated(zone=None):
    return pandas.date_range("2024-03-31 01:59:30", periods=len(FRAME), freq="500ms", tz=zone)


@pytest.mark.parametrize(
    ("frame", "keywords"),
    [
        (FRAME, {}),
        (FRAME.set_index("time"), {}),
        (FRAME[::-1], {}),
        (FRAME.convert_dtypes(), {}),
        (FRAME.astype(object), {}),
        (FRAME.to_dict("list"), {}),
        (UNTIMED, {"sample_time": np.float32(0.5)}),
        (UNTIMED.set_axis(FRAME.time.to_numpy()), {}),
        (UNTIMED.set_axis(dated()), {}),
        (UNTIMED.set_axis(dated("Europe/Berlin")), {}),
        (UNTIMED.assign(when=dated() - dated()[0]), {}),
        (UNTIMED.set_axis(np.arange(len(FRAME)) * 500), {"time": "index", "time_unit": "ms"}),
        (FRAME.set_axis(list("abcde"), axis=1), {"time": 1, "sp": 2, "pv": 3, "op": "d"}),
        (FRAME.set_axis(range(5), axis=1), {"time": 0, "sp": 1, "pv": 2, "op": 3}),
        (pandas.concat({"LIC1": FRAME.set_index("time")}, axis=1), {}),
    ],
)
def test_a_frame_is_read_to_the_last_digit_however_it_is_laid_out(frame, keywords):
    columns = ["time", "sp", "pv", "op"]
    assert twin.read_log(frame, **keywords).to_frame()[columns].equals(FRAME[columns])


def test_a_missing_value_is_a_gap_and_is_named_by_its_row():
    log = twin.read_log(FRAME.assign(pv=FRAME.pv.where(FRAME.index != 14)).convert_dtypes())
    assert np.flatnonzero(np.isnan(log.pv)).tolist() == [14]
    assert any("on row 14;" in note for note in log.notes)


def test_a_log_that_was_read_keeps_its_units_for_a_calibration():
    frame = pandas.DataFrame({"time": FRAME.time, "level [cm]": FRAME.pv / 10, "pump [L/min]": FRAME.op * 1.44 / 60})
    log, quick = twin.read_log(frame), {"fit": ["valve_coefficient"], "starts": 1}
    with pytest.raises(twin.TwinError, match=r"give mv='pump \[L/min\]'"):
        twin.calibrate("conical-tank", log, **quick)
    result = twin.calibrate("conical-tank", log, mv="pump", **quick)
    assert result.parameters == twin.calibrate("conical-tank", frame, mv="pump", **quick).parameters
    assert "The log's cm was converted to the plant's mm." in result.notes


def test_an_identified_plant_is_the_one_that_is_written():
    result = twin.identify(staircase(), out=Path("model.toml"))
    assert twin.tune(result.plant, rule="simc").settings == twin.tune("model.toml", rule="simc").settings


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: twin.read_log(UNTIMED), "give sample_time= in seconds, or name one with time=$"),
        (lambda: twin.read_log({"time": ["12:30", "12:31"], "pv": [1, 2]}), 'time_unit="s" or time_unit="min"'),
        (lambda: twin.read_log(FRAME, pv="a --op b"), "no column 'a --op b'"),
        (lambda: twin.read_log(FRAME, pv=FRAME.pv), "name of a column"),
        (lambda: twin.read_log(FRAME, decimal=","), "'point' or 'comma'"),
        (lambda: twin.read_log(FRAME, date_order="iso"), "dmy, mdy, ymd"),
        (lambda: twin.read_log(FRAME, sample_time="1"), "number of seconds"),
        (lambda: twin.read_log(FRAME[:0]), "empty"),
        (lambda: twin.read_log({"time": [1, 2], "pv": [1]}), "one length"),
        (lambda: twin.read_log(RUN), r"give its to_frame\(\)"),
        (lambda: twin.identify(twin.read_log(FRAME), pv="sp"), "give pv= to twin.read_log"),
        (lambda: twin.identify(twin.read_log(FRAME[["time", "pv"]])), "has no OP"),
        (lambda: twin.identify(FRAME, modle="x"), "did you mean 'model'"),
        (lambda: twin.identify(FRAME, model="fopdt"), "choose from first-order"),
        (lambda: twin.identify(FRAME, plot="a.png"), "twin.plot"),
        (lambda: twin.identify(FRAME, zones=True, out="a.toml"), "^out= .* zones=, or use twin.calibrate"),
        (lambda: twin.identify(FRAME, out="absent/a.toml"), "no folder"),
        (lambda: twin.assess(FRAME, op_limits="12"), "op_limits= should be LOW:HIGH"),
        (lambda: twin.assess(FRAME, op_limits=100), r"\(LOW, HIGH\)"),
        (lambda: twin.calibrate(FRAME, "conical-tank"), "plant first"),
        (lambda: twin.calibrate("conical-tank", FRAME, fit="valve_coeficient"), "did you mean 'valve_coefficient'"),
        (lambda: twin.calibrate("conical-tank", FRAME, fit=[1]), "should name parameters"),
        (lambda: twin.calibrate("conical-tank", FRAME, starts=0), "from 1 to 100"),
        (lambda: twin.calibrate("conical-tank", twin.read_log(FRAME), mv="sp"), "was read from 'op'"),
    ],
)
def test_a_mistake_names_its_remedy(mistake, message):
    with pytest.raises(twin.TwinError, match=message):
        mistake()
