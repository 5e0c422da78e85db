"""Calibration and the shadow, on typed plants that are unlike any preset."""

import numpy as np
import pytest

from tests.harness.offline_rig import OfflineRig
from tests.harness.typed_plants import typed
from twin import Faults, Scenario, simulate
from twin.models.errors import InputError
from twin.models.fitting.calibration import calibrate
from twin.models.fitting.experiment import Experiment

PLANTS = {
    "a state with a floor alone": {"states": {"x": {"start": 1, "min": 0, "rate": "(g / 40 * u - sqrt(x)) / 20"}}},
    "feed-through": {"states": {"x": "(u - x) / 10"}, "value": "g / 40 * (0.7 * x + 0.3 * u)"},
    "no state": {"states": {}, "value": "g / 40 * u^2"},
    "SI units": {
        "states": {"p": "2.5e4 * g * u - p / 10", "x": {"start": 1e-9, "rate": "(1e-16 * p - x) / 20"}},
        "span": (0, 1e-9),
    },
    "unstable, and measured upside down": {
        "states": {"x": {"start": 50, "rate": "(x + 2.5 * g * u - 100) / 20"}},
        "value": "1 - x / 100",
    },
}


def plant_of(name):
    return typed(**PLANTS[name], parameters={"g": 40}, loop={"drifts": "g"})


@pytest.mark.parametrize("name", PLANTS)
def test_calibration_finds_the_planted_parameter(name):
    plant = plant_of(name)
    pv, width = plant.operating_point, plant.pv.width
    tour = Scenario(((0, pv + 0.05 * width), (150, pv - 0.03 * width)), duration=300)
    samples = simulate(plant, None, tour, Faults(noise=0.001 * width, parameters={"g": 36})).samples
    log = Experiment(*np.array([(each.time, each.op / 100, each.pv) for each in samples]).T)
    found = {each.unknown.name: each.value for each in calibrate(plant, log).estimates}
    assert found["g"] == pytest.approx(36, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
def test_the_shadow_estimates_the_drift(name):
    rig = OfflineRig(plant := plant_of(name), Faults(noise=0.002 * plant.pv.width))
    assert not any(estimate.mismatch for estimate in rig.run(200))
    worn = rig.scale_parameter(0.85)
    estimate = rig.run(500)[-1]
    assert estimate.mismatch
    assert estimate.parameters == pytest.approx({"g": worn}, rel=0.01)


def test_a_parameter_of_zero_cannot_drift():
    with pytest.raises(InputError, match=r"loops\.main\.drifts: .* hole is 0"):
        typed({"x": "u - x - hole"}, parameters={"hole": 0}, loop={"drifts": "hole"})
