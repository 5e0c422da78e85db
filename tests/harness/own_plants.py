"""Small plants with several loops, as tables."""

import tomllib

from twin.models.plants.catalogue import plant_from_table

# A valve sets a flow, which fills a tank. The supply pressure upsets the flow, and the demand upsets the level.
CASCADE = tomllib.loads("""
type = "equations"
sample_time = 0.5
parameters = { area = 40, outlet = 1.5, pump = 1 }

[inputs]
valve = { unit = "%", range = [0, 100], start = 50, dead_time = 0.3 }
supply = { unit = "bar", range = [0, 4], start = 1 }
demand = { unit = "L/s", range = [0, 3], start = 0.5 }

[states]
q = { start = 5, rate = "(pump * valve / 10 * sqrt(supply) - q) / 3" }
h = { start = 9, min = 0, max = 20, rate = "(q - demand - outlet * sqrt(h)) / area" }

[outputs]
flow = { unit = "L/s", range = [0, 20], value = "q" }
level = { unit = "m", range = [0, 20], value = "h" }
volume = { unit = "L", value = "area * h" }

[loops.level]
pv = "level"
drives = "flow"
trip = { high = 14 }
on_trip = { pump = 0 }
controller = { kc = 3, ti = 60 }

[loops.flow]
pv = "flow"
mv = "valve"
controller = { kc = 2, ti = 3 }
""")

# Two heaters, each of which also warms the other's block, with dead times that are no whole samples.
HEATERS = tomllib.loads("""
type = "equations"
sample_time = 1
parameters = { shared = 0.4 }

[inputs]
u1 = { unit = "%", range = [0, 100], start = 40, dead_time = 2.25 }
u2 = { unit = "%", range = [0, 100], start = 30, dead_time = 0.6 }
room = { unit = "°C", range = [0, 40], start = 20 }

[states]
a = { start = 50, rate = "(room + 0.8 * u1 + shared * (b - a) - a) / 30" }
b = { start = 50, rate = "(room + 0.7 * u2 + shared * (a - b) - b) / 45" }

[outputs]
ta = { unit = "°C", range = [0, 100], value = "a" }
tb = { unit = "°C", range = [0, 100], value = "b" }

[loops]
left = { pv = "ta", mv = "u1", controller = { rule = "simc", feedforward = "room" } }
right = { pv = "tb", mv = "u2", trip = { high = 70 }, controller = { kc = 3, ti = 25 } }
""")


def plant_of(table, **changes):
    return plant_from_table(table).changed(changes)
