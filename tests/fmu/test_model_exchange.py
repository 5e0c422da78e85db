"""An FMU in C, with events, against its exact solution."""

import re
import subprocess
import zipfile
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from twin import TwinError
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.simulator import Simulator

DESCRIPTION = """<fmiModelDescription fmiVersion="2.0" modelName="heater" guid="1" numberOfEventIndicators="1">
<ModelExchange modelIdentifier="heater"/>
<ModelVariables>
  <ScalarVariable name="power" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
  <ScalarVariable name="room.T" valueReference="1" initial="exact"><Real start="0"/></ScalarVariable>
  <ScalarVariable name="der(room.T)" valueReference="2"><Real derivative="2"/></ScalarVariable>
</ModelVariables>
<ModelStructure><Derivatives><Unknown index="3"/></Derivatives></ModelStructure>
</fmiModelDescription>"""
SETTLE = 4900


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    """The functions of the standard that heater.c leaves out do nothing."""
    folder, source = tmp_path_factory.mktemp("heater"), Path(__file__).with_name("heater.c")
    headers = Path(find_spec("fmpy").origin).parent / "c-code"
    names = re.findall(r"#define (fmi2\w+) +fmi2FullName", (headers / "fmi2Functions.h").read_text())
    stubs = (f"int {name}() {{ return 0; }}\n" for name in names if f"{name}(" not in source.read_text())
    (folder / "stubs.c").write_text("".join(stubs))
    subprocess.run(["cc", "-shared", "-fPIC", "-I", headers, source, "stubs.c", "-o", "a.so"], cwd=folder, check=True)
    with zipfile.ZipFile(folder / "heater.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION)
        archive.write(folder / "a.so", "binaries/linux64/heater.so")
    table = {
        "type": "fmu",
        "file": "heater.fmu",
        "sample_time": 7,
        "settle": SETTLE,
        "inputs": {"power": {"range": [0, 100], "start": 40}},
        "outputs": {"room": {"variable": "room.T", "range": [0, 100]}},
        "loops": {"room": {"pv": "room", "mv": "power"}},
    }
    return plant_from_table(table, folder=folder)


def test_a_time_event_falls_between_samples(heater):
    with closing(Simulator(heater)) as simulator:
        found = [simulator.advance(40).value for _ in range(30)]
    since = (SETTLE + 7 * np.arange(1, 31) - 5000).clip(min=0)
    assert found == pytest.approx(45 - 5 * np.exp(-since / 10), abs=1e-5)


def test_a_state_event_falls_between_samples(heater):
    with closing(Simulator(heater)) as simulator:
        found = [simulator.advance(90).value for _ in range(10)]
    times, blown = 7 * np.arange(1, 11), 10 * np.log(5)
    exact = np.where(times < blown, 90 - 50 * np.exp(-times / 10), 80 * np.exp((blown - times) / 10))
    assert found == pytest.approx(exact, abs=1e-5)


def test_an_error_inside_the_solver_is_told_in_the_fmus_words(heater):
    with pytest.raises(TwinError, match=r"fmi2GetDerivatives failed .* it said: A power of 100 is off the table$"):
        Simulator(heater).advance(100)
