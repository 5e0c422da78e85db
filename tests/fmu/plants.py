"""Tables for the test FMUs, and altered copies of their files."""

import zipfile

from twin.models.plants.catalogue import plant_from_table
from twin.models.tables import merge

PERCENT = {"range": [0, 100]}
TABLES = {
    "Tank": {
        "sample_time": 0.5,
        "inputs": {"inflow": {"unit": "L/h", "range": [0, 144], "start": 40, "dead_time": 2}},
        "outputs": {"level": {"unit": "mm", "range": [0, 245]}},
        "parameters": {"valve": 10.20744, "radius": 46},
        "loops": {"level": {"pv": "level", "mv": "inflow", "operating_point": 116, "trip": {"high": 235}}},
    },
    "Reactor": {
        "sample_time": 0.5,
        "inputs": {"jacket": {"unit": "K", "range": [275, 350], "start": 300, "dead_time": 3.6}},
        "outputs": {"temperature": {"unit": "K", "range": [270, 570]}},
        "loops": {"temperature": {"pv": "temperature", "mv": "jacket"}},
    },
    "Linear": {
        "sample_time": 1,
        "inputs": {"u": {**PERCENT, "start": 50}},
        "outputs": {"y": PERCENT},
        "loops": {"y": {"pv": "y", "mv": "u"}},
    },
    "Faulty": {
        "sample_time": 0.1,
        "inputs": {"u": {**PERCENT, "start": 50}},
        "outputs": {"y": PERCENT, "count": {}, "pid": {}},
        "parameters": {"fault": 0, "at_start": 0},
        "loops": {"y": {"pv": "y", "mv": "u"}},
    },
    "Kinds": {
        "sample_time": 1,
        "inputs": {"gain": {"range": [0, 4], "start": 1}, "on": {"start": 1}, "stages": {"start": 2}},
        "outputs": {"y": PERCENT, "whole": {}, "high": {}},
        "loops": {"y": {"pv": "y", "mv": "gain"}},
    },
    "Pair": {
        "sample_time": 0.5,
        "inputs": {"u1": {**PERCENT, "start": 50}, "u2": {**PERCENT, "start": 50}, "load": {"start": 0}},
        "outputs": {"y1": PERCENT, "y2": PERCENT, "total": {}},
        "loops": {
            "one": {"pv": "y1", "mv": "u1", "operating_point": 40},
            "two": {"pv": "y2", "mv": "u2", "operating_point": 55},
        },
    },
}


class Fmus:
    def __init__(self, folder):
        self.folder = folder

    def file(self, name):
        return self.folder / f"{name}.fmu"

    def table(self, name, /, **changes):
        base = next(table for kind, table in TABLES.items() if name.startswith(kind))
        return merge({"type": "fmu", "file": str(self.file(name)), **base}, changes)

    def plant(self, name, /, **changes):
        return plant_from_table(self.table(name, **changes))

    def altered(self, name, target, xml=(), rename=lambda name: name, added=None):
        """`xml` holds pairs of old and new text. A file whose new name is None is left out."""
        with zipfile.ZipFile(self.file(name)) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
            files = {rename(member): old.read(member) for member in old.namelist() if not member.endswith(".dylib")}
            for before, after in xml:
                assert before.encode() in files["modelDescription.xml"]
                files["modelDescription.xml"] = files["modelDescription.xml"].replace(before.encode(), after.encode())
            for member, data in {**files, **(added or {})}.items():
                if member:
                    new.writestr(member, data, compresslevel=1)
        return str(target)
