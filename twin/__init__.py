"""Process Twin: simulated plants and real rigs behind identical OPC UA nodes.

The names in `__all__` are the public Python interface. They load on first use, so that importing `twin` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twin.analysis.assessment import Assessment as Assessment
    from twin.analysis.assessment import assess as assess
    from twin.analysis.calibration import Calibration as Calibration
    from twin.analysis.calibration import calibrate as calibrate
    from twin.analysis.comparison import compare as compare
    from twin.analysis.identification import Identification as Identification
    from twin.analysis.identification import identify as identify
    from twin.analysis.matrix_identification import MatrixIdentification as MatrixIdentification
    from twin.analysis.reading import read_log as read_log
    from twin.live.blocking import LivePlant as LivePlant
    from twin.live.connecting import connect as connect
    from twin.live.handle import AsyncLivePlant as AsyncLivePlant
    from twin.live.serving import Server as Server
    from twin.live.serving import serve as serve
    from twin.logs.log import Log as Log
    from twin.models.design import Design as Design
    from twin.models.errors import TwinError as TwinError
    from twin.models.plants.catalogue import load_plant as load_plant
    from twin.models.plants.faults import Faults as Faults
    from twin.models.plants.own import MultiLoopPlant as MultiLoopPlant
    from twin.models.plants.plant import Plant as Plant
    from twin.models.runs.result import MultiLoopResult as MultiLoopResult
    from twin.models.runs.result import Result as Result
    from twin.models.runs.scenario import Scenario as Scenario
    from twin.models.studies.comparison import Comparison as Comparison
    from twin.models.studies.joint_tuning import MultiLoopTuning as MultiLoopTuning
    from twin.models.studies.loop_tuning import Tuning as Tuning
    from twin.models.studies.simulate import simulate as simulate
    from twin.models.studies.tune import tune as tune
    from twin.output.figures import plot as plot

__version__ = "0.1.0"

_HOMES = {
    "Assessment": "twin.analysis.assessment",
    "AsyncLivePlant": "twin.live.handle",
    "Calibration": "twin.analysis.calibration",
    "Comparison": "twin.models.studies.comparison",
    "Design": "twin.models.design",
    "Faults": "twin.models.plants.faults",
    "Identification": "twin.analysis.identification",
    "MatrixIdentification": "twin.analysis.matrix_identification",
    "LivePlant": "twin.live.blocking",
    "Log": "twin.logs.log",
    "MultiLoopPlant": "twin.models.plants.own",
    "MultiLoopResult": "twin.models.runs.result",
    "MultiLoopTuning": "twin.models.studies.joint_tuning",
    "Plant": "twin.models.plants.plant",
    "Result": "twin.models.runs.result",
    "Scenario": "twin.models.runs.scenario",
    "Server": "twin.live.serving",
    "Tuning": "twin.models.studies.loop_tuning",
    "TwinError": "twin.models.errors",
    "assess": "twin.analysis.assessment",
    "calibrate": "twin.analysis.calibration",
    "compare": "twin.analysis.comparison",
    "connect": "twin.live.connecting",
    "identify": "twin.analysis.identification",
    "load_plant": "twin.models.plants.catalogue",
    "plot": "twin.output.figures",
    "read_log": "twin.analysis.reading",
    "serve": "twin.live.serving",
    "simulate": "twin.models.studies.simulate",
    "tune": "twin.models.studies.tune",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'twin' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
