"""`twin identify` with several inputs and outputs."""

import numpy as np
import pandas
import pytest

import twin
from tests.harness.in_process import run, run_json
from tests.models.fitting.test_doubts import TIME, noise, response
from twin.servers.config import load_config

HOT, COLD = 8 + 2.0 * (TIME // 110 % 2), 10 - 3.0 * ((TIME + 100) // 170 % 2)
MIXER = pandas.DataFrame(
    {
        "time (s)": TIME,
        "Hot (L/min)": HOT,
        "Cold (L/min)": COLD,
        "Temp (°C)": 38 + response(HOT, (1.5,), (40, 1), 6) + response(COLD, (-1.2,), (25, 1), 12) + noise(0.03),
        "Level (cm)": 60 + response(COLD, (0.02,), (1, 0), 4, before=9) + noise(0.03, 1),
    }
)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_each_path_is_found_and_the_plant_repeats_the_log(tmp_path):
    MIXER.assign(**{"Temp (°C)": MIXER["Temp (°C)"].mask(TIME == 300, 0)}).to_csv("log.csv", index=False)
    found = run_json(
        "identify", "log.csv", "--inputs", "Hot,Cold", "--outputs", "Temp,Level", "-o", "m.toml", "--plot", "m.svg"
    )
    assert {
        (path["output"], path["input"]): (path["gain"], path["tau"] or 0, path["delay"]) for path in found["paths"]
    } == {
        ("Temp (°C)", "Hot (L/min)"): pytest.approx((1.5, 40, 6), rel=0.03),
        ("Temp (°C)", "Cold (L/min)"): pytest.approx((-1.2, 25, 12), rel=0.03),
        ("Level (cm)", "Cold (L/min)"): pytest.approx((0.02, 0, 4), rel=0.05),
    }
    assert (found["set_aside"], len(found["warnings"])) == ({"Temp (°C)": [300], "Level (cm)": []}, 1)
    assert "Set aside" in (tmp_path / "m.svg").read_text()

    table = twin.load_plant("m.toml").to_table()
    # The level rests at a cold flow of 9, which is 1 less than the log's first, and so 1.2 °C warmer.
    assert (table["inputs"]["cold"]["start"], table["outputs"]["temp"]["start"]) == pytest.approx((9, 39.2), rel=0.003)
    assert {name: loop["mv"] for name, loop in table["loops"].items()} == {"temp": "hot", "level": "cold"}
    assert run_json("tune", "m.toml")["stable"]
    assert load_config(["p=m.toml"], {}).plants


@pytest.mark.slow
def test_python_gives_what_the_command_prints():
    MIXER.iloc[:, :4].to_csv("log.csv", index=False)
    found = twin.identify("log.csv", inputs=["Hot", 3], pv="Temp", model="first-order")
    printed = run("identify", "log.csv", "--inputs", "2,Cold", "--pv", "Temp", "--model", "first-order").stdout
    assert all(f"{path.gain:.4g}" in printed for path in found.paths)
    frame = found.to_frame()
    assert np.std(frame["Temp (°C)"] - frame["Temp (°C).model"]) == pytest.approx(found.rmse["Temp (°C)"], rel=0.01)
    assert twin.tune(found.plant).robustness.stable
    assert "Cold (L/min)" in found._repr_html_()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inputs": "Hot,Cold", "op": "Hot"}, "either inputs= or op="),
        ({"inputs": "Hot,,Cold"}, "1 to 6 columns"),
        ({"inputs": list("abcdefg")}, "1 to 6 columns"),
        ({"inputs": "Hot,Cold", "zones": True}, "one input and one output"),
        ({"inputs": "Hot,shut"}, "'shut' never moves"),
        ({"inputs": "Hot,valve"}, "'valve' move together"),
        ({"inputs": "Hot", "outputs": "hiss", "pv": None}, "for 'hiss', it follows none of the inputs"),
    ],
)
def test_what_cannot_be_fitted_is_refused(keywords, message):
    with pytest.raises(twin.TwinError, match=message):
        twin.identify(MIXER.assign(shut=0.0, valve=5 * HOT, hiss=noise()), **{"pv": "Temp", **keywords})
