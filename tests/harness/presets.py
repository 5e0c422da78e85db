"""The presets, loaded once, since describing one with several loops takes a second."""

from functools import cache

from twin import load_plant
from twin.models.plants.catalogue import preset_names, preset_table

ONE_LOOP = [name for name in preset_names() if "loops" not in preset_table(name)]
SEVERAL_LOOPS = [name for name in preset_names() if name not in ONE_LOOP]

preset = cache(load_plant)
