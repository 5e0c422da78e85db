"""What `twin plants` shows."""

from dataclasses import asdict
from typing import Any

from twin.models.errors import InputError
from twin.models.plants.builtin import BuiltinPlant
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.plant import Plant
from twin.models.plants.quantities import quantities
from twin.models.plants.survey import holdable, spread, steady_pvs
from twin.output.console import ABSENT, console, new_table, number
from twin.output.formulas import model_text

RANGE_ROWS = 9


def summary_json(plant: Plant) -> dict[str, Any]:
    table = plant.to_table()
    keys = ("name", "type", "description", "pv", "mv", "operating_point", "sample_time", "dead_time")
    return {key: table.get(key) for key in keys}


def plant_json(plant: Plant) -> dict[str, Any]:
    return {
        **summary_json(plant),
        "parameters": plant.to_table().get("parameters", {}),
        "steady_states": [_point(plant, pv) for pv in steady_pvs(plant)],
        "range": [_point(plant, pv) for pv in spread(holdable(plant), RANGE_ROWS)],
        "definition": plant.to_table(),
    }


def print_presets(plants: list[Plant]) -> None:
    table = new_table("Preset", "PV", "MV", "Plant", text_columns=4)
    for column in table.columns[:3]:
        column.no_wrap = True
    for plant in plants:
        table.add_row(plant.name, str(plant.pv), str(plant.mv), plant.description)
    console.print(table)
    console.print("`twin plants NAME` shows one in full.")


def print_plant(plant: Plant) -> None:
    facts, unit = plant_json(plant), plant.pv.unit
    console.print(f"{plant.name}: {plant.description}".removesuffix(": "), style="bold")
    if plant.has_spans:
        limits = (("low", plant.trip.low), ("high", plant.trip.high)) if plant.trip.enabled else ()
        trips = "".join(f"; trips {side} at {limit:g} {unit}" for side, limit in limits if limit is not None)
        console.print(f"PV {plant.pv}; MV {plant.mv}{trips}")
    console.print(f"Dead time {plant.dead_time:g} s; sample time {plant.sample_time:g} s")
    if model := _model(plant, plant.operating_point):
        console.print(f"Model at {f'{plant.operating_point:g} {unit}'.strip()}: {model_text(model)}")

    table = new_table("Parameter", "Meaning", "Value", "Unit", text_columns=2)
    for name, own_unit, description, _ in (
        *(quantities(plant.parameters, plant.units, str) if isinstance(plant, BuiltinPlant) else ()),
        *plant.tunable_parameters(),
    ):
        value = getattr(plant.parameters, name) if isinstance(plant, BuiltinPlant) else plant.parameter(name)
        table.add_row(name, description, value if isinstance(value, str) else number(value, 6), own_unit)
    console.print(table)
    _print_points("Steady states with the MV of the operating point", plant, facts["steady_states"])
    if facts["range"]:
        _print_points("Across the range that the MV can hold", plant, facts["range"])


def _print_points(title: str, plant: Plant, points: list[dict[str, Any]]) -> None:
    pv, mv = plant.pv.unit, plant.mv.unit
    gain = f"Gain {pv} per {mv}" if pv and mv else "Gain"
    table = new_table(f"PV {pv}", f"MV {mv}", gain, "Time constants s", "Open loop", title=title, text_columns=0)
    for point in points:
        lags = ", ".join(_lag_text(complex(*pole)) for pole in point["poles"] if any(pole) and pole[1] >= 0)
        table.add_row(*(number(point[key], 5) for key in ("pv", "mv", "gain")), lags or ABSENT, point["behaviour"])
    console.print(table)


def _point(plant: Plant, pv: float) -> dict[str, Any]:
    rest, model = plant.steady_state(pv), _model(plant, pv)
    # Rounding splits a repeated lag into a complex pair.
    poles = [pole if abs(pole.imag) > 1e-4 * abs(pole) else complex(pole.real) for pole in model.poles] if model else []
    lasting = [pole for pole in poles if abs(pole.real) <= 1e-9 * abs(pole)]
    behaviour = "stable" if not lasting else "oscillating" if any(lasting) else "integrating"
    return {
        "pv": pv,
        "mv": rest.mv,
        "states": {quantity.name: value for quantity, value in zip(plant.states, rest.state, strict=True)},
        "stable": model and not model.unstable and not lasting,
        "behaviour": "unknown" if model is None else "unstable" if model.unstable else behaviour,
        "gain": model and model.gain,
        "time_constants": [-1 / pole.real for pole in reversed(poles) if pole not in lasting],
        "poles": [[pole.real, pole.imag] for pole in reversed(poles)],
        "model": model and asdict(model),
    }


def _model(plant: Plant, pv: float) -> LinearModel | None:
    try:
        return plant.linearise(pv)
    except InputError:  # a tank that starts empty
        return None


def _lag_text(pole: complex) -> str:
    if not pole.imag:
        return number(-1 / pole.real)
    return f"{number(1 / abs(pole))} (damping {-pole.real / abs(pole) + 0.0:.2f})"
