"""Packs the models of physics.py as FMUs: `python -m tests.fmu.building FOLDER`."""

import sys
from pathlib import Path

import pythonfmu
import pythonfmu3

HERE = Path(__file__).parent
WRAPPED = {2: ("Tank", "Reactor", "Pair", "Linear", "Faulty", "Kinds"), 3: ("Tank", "Reactor", "Faulty", "Kinds")}

SCRIPT = """
import {package} as fmi
import physics
from slaves import register

class {name}{version}(fmi.Fmi{version}Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.model = physics.{name}()
        register(self, fmi, {version})

    def exit_initialization_mode(self):
        self.model.initialise()

    def do_step(self, time, seconds):
        return self.model.step(time, seconds)
"""

EXCHANGED = """
import pythonfmu3 as fmi
import physics
from slaves import register, register_rates

class {name}Exchanged(fmi.Fmi3SlaveBase, fmi.ModelExchange):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.model, self.time = physics.{name}(), 0.0
        register(self, fmi, 3)
        register_rates(self, fmi)

    def get_continuous_state_derivatives(self):
        return self.model.rates(*(getattr(self.model, name) for name in self.model.states))
"""


def build(folder):
    packed = {"dest": folder, "project_files": [HERE / "physics.py", HERE / "slaves.py"]}
    sys.path.insert(0, str(HERE))
    for version, package in ((2, pythonfmu), (3, pythonfmu3)):
        for name in WRAPPED[version]:
            script = folder / f"{name.lower()}{version}.py"
            script.write_text(SCRIPT.format(package=package.__name__, name=name, version=version))
            package.FmuBuilder.build_FMU(script, **packed, canHandleVariableCommunicationStepSize=True)
    script = folder / "exchanged.py"
    script.write_text(EXCHANGED.format(name="Reactor"))
    pythonfmu3.FmuBuilder.build_FMU(script, **packed)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
