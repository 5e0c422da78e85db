"""`twin plants`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from twin.cli.options import PLANT_HELP, JsonOption
from twin.models.errors import InputError
from twin.models.plants.catalogue import load_plant, preset_names
from twin.models.plants.own import MultiLoopPlant
from twin.models.plants.plant import Plant
from twin.output import plant_report
from twin.output.console import print_json, warn
from twin.output.fmu_report import report_fmu


def plants(
    plant: Annotated[str | None, Argument(metavar="[PLANT]", help=PLANT_HELP)] = None,
    json: JsonOption = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="For an FMU: the TOML file to write.")] = None,
) -> None:
    """List the presets, or show one plant's parameters, steady states and dynamics, and how its loops interact.

    For a .fmu file, list its variables and write a starting TOML file beside it.
    """
    if plant is not None and plant.lower().endswith(".fmu"):
        report_fmu(Path(plant), out, json)
    elif out is not None:
        raise InputError("--out is for a .fmu file")
    elif plant is None and json:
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
