"""Process Twin: simulated plants and real rigs behind identical OPC UA nodes.

The names in `__all__` are the public Python interface. They load on first use, so that importing `twin` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twin.models.design import Design as Design
    from twin.models.errors import TwinError as TwinError
    from twin.models.plants.catalogue import load_plant as load_plant
    from twin.models.plants.faults import Faults as Faults
    from twin.models.runs.offline import simulate as simulate
    from twin.models.runs.scenario import Scenario as Scenario
    from twin.models.studies.comparison import compare as compare
    from twin.models.studies.tune import tune as tune
    from twin.output.figures import plot as plot

_HOMES = {
    "Design": "twin.models.design",
    "Faults": "twin.models.plants.faults",
    "Scenario": "twin.models.runs.scenario",
    "TwinError": "twin.models.errors",
    "compare": "twin.models.studies.comparison",
    "load_plant": "twin.models.plants.catalogue",
    "plot": "twin.output.figures",
    "simulate": "twin.models.runs.offline",
    "tune": "twin.models.studies.tune",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'twin' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
