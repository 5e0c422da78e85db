"""What results hold, read from real runs: their attributes, the columns of their frames, and the keys of `--json`."""

import dataclasses
import inspect
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
import pandas

import twin
from tests.docs.docstrings import section
from tests.harness.faulty_loops import pi_loop
from tests.harness.in_process import run_json

LAG = "2*exp(-s)/(10s+1)"
STEPS = {"setpoints": [(5, 130)], "loads": [(100, -10)], "duration": 200}
WIDE_VALVES = "valve_coefficient=5:30"
"""Some of its plants cannot start."""
LIVE_TYPES = ("AsyncLivePlant", "LivePlant", "Server")
"""They hold no figures, and exist only inside a `with` block."""
BY_USERS_NAMES = {"loops", "parameters", "initial_state", "skipped", "states", "calibrate.uncertainty"}
BY_USERS_NAMES |= {"calibrate.correlation", "calibrate.correlation.NAME", "compare.spread.controllers"}
BY_USERS_NAMES |= {"identify.rmse", "identify.set_aside"}
"""Objects whose keys come from the plant, and are no part of the format."""


def result_types():
    """The public classes that functions return, with the attributes that their docstrings promise."""
    classes = {name: each for name in twin.__all__ if inspect.isclass(each := getattr(twin, name))}
    return {name: list(found) for name, each in classes.items() if (found := section(each, "Attributes"))}


def staircase():
    time = np.arange(200.0)
    pv = sum(-5 * np.expm1(-np.maximum(time - start - 2, 0) / 10) for start in (20, 110))
    return pandas.DataFrame({"time": time, "op": 30 + 10 * (time >= 20) + 10 * (time >= 110), "pv": 50 + pv})


def sticky():
    return pandas.DataFrame(
        dict(zip(("time", "sp", "pv", "op"), pi_loop(1, 10, stick=5, jump=2, samples=1200), strict=True))
    )


def dead():
    time = np.arange(100.0)
    return pandas.DataFrame({"time": time, "sp": 5.0, "pv": 0.0, "op": time / 2})


@cache
def examples():
    """Results of every type, which between them leave no part empty."""
    run = twin.simulate("conical-tank", **STEPS)
    return (
        *map(twin.load_plant, ("conical-tank", "wood-berry")),
        run,
        twin.simulate("wood-berry", duration=60),
        twin.tune("conical-tank", kc=2, ti=50, td=1, lead=1, lag=2, sp_lag=3),
        twin.tune("wood-berry"),
        twin.compare(LAG, "simc", mismatches=0),
        twin.compare("conical-tank", "default", samples=3, ranges=WIDE_VALVES, scenario=twin.Scenario(duration=20)),
        twin.read_log(run.to_frame()),
        twin.identify(staircase(), zones=True),
        twin.identify(staircase(), inputs="op"),
        twin.calibrate("conical-tank", run.to_frame(), fit="valve_coefficient", starts=1),
        twin.assess(run.to_frame()),
        twin.assess(sticky()),
        twin.assess(dead()),
    )


def _typed_examples():
    return [(name, each) for name in result_types() for each in examples() if isinstance(each, getattr(twin, name))]


def attribute_paths():
    for name, example in _typed_examples():
        for attribute in result_types()[name]:
            yield from _paths(f"{name}.{attribute}", getattr(example, attribute))
        if name == "Plant":
            yield from _paths("Plant.steady_state()", example.steady_state(116))
            for attribute in ("gain", "poles", "zeros", "dead_time", "system"):
                yield from _paths(f"Plant.linearise().{attribute}", getattr(example.linearise(116), attribute))


def _paths(path, value):
    """Down through records and their collections, as far as another public type."""
    yield path
    if isinstance(value, tuple(each for name in twin.__all__ if inspect.isclass(each := getattr(twin, name)))):
        return
    fields = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else ()
    if names := fields or getattr(value, "_fields", ()) or getattr(type(value), "model_fields", ()):
        for name in names:
            yield from _paths(f"{path}.{name}", getattr(value, name))
    elif isinstance(value, Mapping | list | tuple):
        for member in list(value.values() if isinstance(value, Mapping) else value)[:1]:
            yield from list(_paths(f"{path}[]", member))[1:]


def live_attributes():
    with twin.serve(tank="conical-tank", lockstep=True) as server, twin.connect(server.url) as plant:
        yield from (f"Server.{name}" for name in vars(server))
        yield from (f"LivePlant.{name}" for name in dir(plant) if name[0] != "_" and not callable(getattr(plant, name)))
        yield from _paths("LivePlant.trend", plant.trend)
        yield from _paths("LivePlant.read_scores()", plant.read_scores())


def frame_columns():
    for name, example in _typed_examples():
        for column in example.to_frame().columns if "to_frame" in result_types()[name] else ():
            first, dot, last = column.partition(".")
            yield name, "plant.NAME" if dot and first == "plant" else f"LOOP.{last}" if dot else column


@cache
def json_keys():
    """Of the commands that need no server."""
    with tempfile.TemporaryDirectory() as folder:
        run, stairs, cycle, shut = (Path(folder) / f"{name}.csv" for name in ("run", "stairs", "cycle", "shut"))
        staircase().to_csv(stairs, index=False)
        sticky().to_csv(cycle, index=False)
        dead().to_csv(shut, index=False)
        commands = [
            ("plants",),
            ("plants", "conical-tank"),
            ("simulate", "conical-tank", "--setpoints", "5:130", "--loads", "100:-10", "--duration", 200, "--csv", run),
            ("simulate", "wood-berry", "--duration", 60),
            ("tune", "conical-tank", "--kc", 2, "--ti", 50, "--td", 1, "--lead", 1, "--lag", 2, "--sp-lag", 3),
            ("tune", "wood-berry"),
            ("compare", LAG, "--rules", "simc", "--mismatch", 0),
            (
                "compare",
                "conical-tank",
                "--rules",
                "default",
                "--samples",
                3,
                "--ranges",
                WIDE_VALVES,
                "--duration",
                20,
            ),
            ("identify", stairs, "--zones"),
            ("identify", stairs, "--model", "second-order"),
            ("identify", stairs, "--inputs", "op"),
            ("calibrate", "conical-tank", run, "--fit", "valve_coefficient", "--starts", 1),
            ("assess", run),
            ("assess", cycle),
            ("assess", shut),
        ]
        return {(name, key) for name, *words in commands for key in _keys(name, "", run_json(name, *words))}


def _keys(command, path, value):
    if isinstance(value, list):
        for member in value:
            yield from _keys(command, f"{path}[]", member)
    elif isinstance(value, dict):
        is_by_name = {path.rpartition(".")[2], f"{command}.{path}"} & BY_USERS_NAMES
        for key, member in value.items():
            inner = f"{path}.{'NAME' if is_by_name else key}".lstrip(".")
            yield inner
            yield from _keys(command, inner, member)
