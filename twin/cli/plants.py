"""`twin plants`"""

from typing import Annotated

from typer import Argument

from twin.cli.options import PLANT_HELP, JsonOption
from twin.models.plants.catalogue import load_plant, preset_names
from twin.models.plants.own import MultiLoopPlant
from twin.models.plants.plant import Plant
from twin.output import plant_report
from twin.output.console import print_json, warn


def plants(
    plant: Annotated[str | None, Argument(metavar="[PLANT]", help=PLANT_HELP)] = None, json: JsonOption = False
) -> None:
    """List the presets, or show one plant's parameters, steady states and dynamics, and how its loops interact."""
    if plant is None and json:
        print_json({"plants": [plant_report.summary_json(load_plant(name)) for name in preset_names()]})
    elif plant is None:
        plant_report.print_presets([load_plant(name) for name in preset_names()])
    elif not isinstance(loaded := load_plant(plant), Plant):
        _show_loops(loaded, json)
    elif json:
        print_json(plant_report.plant_json(loaded))
    else:
        plant_report.print_plant(loaded)


def _show_loops(plant: MultiLoopPlant, json: bool) -> None:
    from twin.output.interaction_report import loops_json, print_loops

    facts = loops_json(plant)
    if json:
        print_json(facts)
    else:
        print_loops(plant, facts)
    for warning in facts["warnings"]:
        warn(warning)
