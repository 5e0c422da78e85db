"""`twin plants`"""

from typing import Annotated

from typer import Argument

from twin.cli.options import PLANT_HELP, JsonOption
from twin.models.plants.catalogue import load_loop, preset_names
from twin.output import plant_report
from twin.output.console import print_json


def plants(
    plant: Annotated[str | None, Argument(metavar="[PLANT]", help=PLANT_HELP)] = None, json: JsonOption = False
) -> None:
    """List the presets, or show one plant's parameters, steady states and dynamics."""
    if plant is not None and json:
        print_json(plant_report.plant_json(load_loop(plant)))
    elif plant is not None:
        plant_report.print_plant(load_loop(plant))
    elif json:
        print_json({"plants": [plant_report.summary_json(load_loop(name)) for name in preset_names()]})
    else:
        plant_report.print_presets([load_loop(name) for name in preset_names()])
