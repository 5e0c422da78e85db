"""The one place that loads an FMU. It answers requests, a line of JSON each, in a child of the keeper."""

import json
import math
import re
import socket
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import fmpy

from twin.fmu.description import Variable, read_description

BREATH = 0.1
"""Seconds after which a long run answers with what it has, so that the time limit holds for each of its steps."""
WARNING = 1
"""The FMI status from which on a message may explain a failure."""

Changes = Sequence[tuple[int, float]]
"""Variables by their places among those that can be set, with their new values."""


def answer(line: int) -> None:
    worker = Worker()
    with socket.socket(fileno=line) as link, link.makefile("rb") as requests, suppress(OSError):
        for request in requests:
            name, *arguments = json.loads(request)
            try:
                reply = {"result": getattr(worker, name)(*arguments)}
            except Exception as error:  # FMPy raises plain Exception
                reply = {
                    "error": str(error).removesuffix(".") or type(error).__name__,
                    "words": " ".join(dict.fromkeys(worker.log)),
                }
            link.sendall(json.dumps(reply).encode() + b"\n")
    with suppress(Exception):
        worker.end()


class Worker:
    def __init__(self) -> None:
        self.log: deque[str] = deque(maxlen=2)
        self._has_run = False
        self._time = 0.0

    def load(self, file: str, token: str, settable: list[list[Any]], read: list[list[Any]]) -> None:
        described = read_description(Path(file))
        if described.token != token:
            raise RuntimeError("the file has changed since the plant was loaded; load it again")
        self._settable, self._read = ([Variable(*each) for each in part] for part in (settable, read))
        folder = Path(fmpy.extract(file, Path.cwd() / "fmu"))
        self._model = model = fmpy.read_model_description(folder, validate=False)  # many that run are not valid
        self._is_fmi2, self._is_stepped = described.fmi_version == "2.0", described.co_simulation
        name = (model.coSimulation or model.modelExchange).modelIdentifier
        _find_library(folder, fmpy.platform if self._is_fmi2 else fmpy.platform_tuple, name, described.platforms)
        try:
            self._fmu = fmpy.instantiate_fmu(str(folder), model, logger=self._note)
        except Exception as error:
            raise RuntimeError(_load_fault(str(error).replace(f"{folder}/", ""))) from None
        self._getters = [(self._call("get", each), [each.reference], each) for each in self._read]

    def start(self, changes: Changes) -> list[float]:
        """Parameters are set before initialising, and inputs during it."""
        fmu, experiment = self._fmu, self._model.defaultExperiment
        if self._has_run:
            fmu.reset()
        self.log.clear()
        self._has_run, self._time = True, float((experiment and experiment.startTime) or 0)
        self._set([change for change in changes if self._settable[change[0]].causality != "input"])
        if self._is_fmi2:
            fmu.setupExperiment(startTime=self._time)
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(startTime=self._time)
        self._set([change for change in changes if self._settable[change[0]].causality == "input"])
        fmu.exitInitializationMode()
        if not self._is_stepped:
            from twin.fmu.solver import Solver

            self._solver = Solver(fmu, self._model, self._time)
        return self._outputs()

    def run(self, changes: Changes, seconds: float, count: int, recorded: bool) -> tuple[int, list[list[float]]]:
        """Up to so many steps: how many it took, and the outputs after each or only after the last."""
        self.log.clear()
        if changes and self._is_stepped:
            self._set(changes)
        elif changes:
            with self._solver.event(self._time):
                self._set(changes)
        rows, taken, deadline = [], 0, time.monotonic() + BREATH
        while taken < count and (not taken or time.monotonic() < deadline):
            if not self._is_stepped:
                self._solver.advance(self._time, self._time + seconds)
            elif (flags := self._fmu.doStep(self._time, seconds)) and flags[1]:
                raise RuntimeError("it ended the simulation")
            self._time += seconds
            taken += 1
            if recorded:
                rows.append(self._outputs())
        return taken, rows or [self._outputs()]

    def end(self) -> None:
        with suppress(Exception):
            self._fmu.terminate()
        self._fmu.freeInstance()

    def _outputs(self) -> list[float]:
        values = []
        for get, references, variable in self._getters:
            value = float((get(references) if variable.size == 1 else get(references, variable.size))[variable.place])
            if not math.isfinite(value):
                raise RuntimeError(f"{variable.name} is {'NaN, not a number' if value != value else 'infinite'}")
            values.append(float(bool(value)) if variable.type == "Boolean" else value)
        return values

    def _set(self, changes: Changes) -> None:
        for place, value in changes:
            variable = self._settable[place]
            values = self._call("get", variable)([variable.reference], variable.size) if variable.size > 1 else [0]
            values[variable.place] = _as_its_type(variable, value)
            self._call("set", variable)([variable.reference], values)

    def _call(self, verb: str, variable: Variable) -> Any:
        enumeration = "Integer" if self._is_fmi2 else "Int64"
        return getattr(self._fmu, verb + (enumeration if variable.type == "Enumeration" else variable.type))

    def _note(self, *arguments: Any) -> None:
        *_, status, _category, message = arguments
        if status >= WARNING and message:
            self.log.append(message[:500].decode(errors="replace"))


def _as_its_type(variable: Variable, value: float) -> float:
    """Some FMUs never recover from one NaN, and ctypes would wrap an integer round without a word."""
    if not math.isfinite(value):
        raise RuntimeError(f"{variable.name} cannot be set to {value}")
    if variable.is_real:
        return value
    if variable.type == "Boolean":
        return value >= 0.5
    bits = int(re.sub(r"\D", "", variable.type) or 32)
    low, whole = 0 if variable.type.startswith("U") else -(2 ** (bits - 1)), math.floor(value + 0.5)
    if not low <= whole < low + 2**bits:
        raise RuntimeError(f"{variable.name} is of the type {variable.type}, which cannot hold {value:g}")
    return whole


def _find_library(folder: Path, platform: str, name: str, platforms: Sequence[str]) -> None:
    """Some tools give the library another name than the one that they state."""
    if not re.fullmatch(r"[^/\\]+", name or ""):
        raise RuntimeError("its modelIdentifier is not the name of a library")
    expected = folder / "binaries" / platform / (name + fmpy.sharedLibraryExtension)
    found = list(expected.parent.glob("*" + fmpy.sharedLibraryExtension))
    if expected in found:
        return
    if len(found) == 1:
        expected.symlink_to(found[0])
        return
    if found:
        raise RuntimeError(f"it has no library {expected.name} in binaries/{platform}; export it again")
    has_sources = any((folder / "sources").glob("*.c"))
    remedy = "add one from its sources with `fmpy compile`" if has_sources else "export it for this platform"
    others = f", only for {', '.join(platforms)}" if platforms else ""
    raise RuntimeError(f"it has no binary for this platform ({platform}){others}; {remedy}")


def _load_fault(text: str) -> str:
    if missing := re.search(r"(\S+): cannot open shared object file", text):
        return f"it needs the shared library {missing[1]}, which this machine lacks; install it"
    if version := re.search(r"version `(\S+)' not found", text):
        return f"it was built on a newer system, and needs {version[1]}; export it on one like this"
    return text
