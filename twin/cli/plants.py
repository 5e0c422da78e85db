"""`twin plants`"""

from typing import Annotated

from typer import Argument

from twin.cli.options import PLANT_HELP, JsonOption


def plants(
    plant: Annotated[str | None, Argument(metavar="[PLANT]", help=PLANT_HELP)] = None, json: JsonOption = False
) -> None:
    """List the presets, or show one plant's parameters, steady states and dynamics."""
    from twin.models.plants.catalogue import load_plant, preset_names
    from twin.output import plant_report
    from twin.output.console import print_json

    if plant is not None and json:
        print_json(plant_report.plant_json(load_plant(plant)))
    elif plant is not None:
        plant_report.print_plant(load_plant(plant))
    elif json:
        print_json({"plants": [plant_report.summary_json(load_plant(name)) for name in preset_names()]})
    else:
        plant_report.print_presets([load_plant(name) for name in preset_names()])
