"""Plants to try a default on: a published batch, and seeded random ones."""

import math
import random
from pathlib import Path

from twin import load_plant
from twin.models.plants.catalogue import plant_from_table

SHAPES = ("cylinder", "cone", "frustum", "annulus", "sphere")


def case(name, **changes):
    return load_plant(Path(__file__).with_name("plants") / f"{name}.toml", **changes)


def astrom_hagglund():
    """The nine families of their test batch (2004), with the values from memory."""
    lags = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
    delays = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
    return [
        *(f"exp(-s)/({lag}s+1)" for lag in (*lags, 1000)),
        *(f"exp(-s)/({lag}s+1)^2" for lag in (0.01, *lags)),
        *(f"1/(s+1)({lag}s+1)^2" for lag in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10)),
        *(f"1/(s+1)^{order}" for order in range(3, 9)),
        *(f"1/(s+1)({a / 10}s+1)({a**2 / 100}s+1)({a**3 / 1000}s+1)" for a in range(1, 10)),
        *(f"exp(-{delay}s)/s({1 - delay:.2f}s+1)" for delay in delays),
        *(f"{lag}exp(-{delay}s)/({lag}s+1)({1 - delay:.2f}s+1)" for lag in (1, 2, 5, 10) for delay in delays),
        *(f"(1-{tenths / 10}s)/(s+1)^3" for tenths in range(1, 12)),
        *(f"1/(s+1)({(tenths / 10) ** 2:.2f}s^2+{0.14 * tenths:.2f}s+1)" for tenths in range(1, 11)),
    ]


def random_linear(seed):
    """Stable or integrating, perhaps with a resonance, leads, an inverse response, and spans with sampling."""
    rng = random.Random(seed)
    unit = 10 ** rng.uniform(-1, 2)

    def time():
        return unit * 10 ** rng.uniform(-1.3, 1.3)

    den = [f"({time():.4f}s+1)" for _ in range(rng.randint(1, 4))]
    num = [f"({rng.choice('+-')}{time():.4f}s+1)" for _ in range(rng.randint(0, min(2, len(den) - 1)))]
    if rng.random() < 0.3:
        period = time()
        den.append(f"({period**2:.9f}s^2+{2 * period * 10 ** rng.uniform(-1.7, 0):.9f}s+1)")
    den += ["s"] * (rng.random() < 0.25)
    text = f"{rng.choice('+-')}{10 ** rng.uniform(-2, 2):.4f}{''.join(num)}/({'*'.join(den)})"
    table = {"dead_time": time() * (rng.random() < 0.8)}
    if rng.random() < 0.5:
        table |= {"pv": {"range": [-50, 150]}, "mv": {"range": [-5, 5]}, "sample_time": time() / 10}
    return load_plant(text, **table)


def random_vessel(seed):
    """It takes from half a minute to some hours to drain, and its pump can hold it full."""
    rng = random.Random(seed)
    shape, height = SHAPES[seed % len(SHAPES)], rng.uniform(20, 200)
    radius, ends = height * rng.uniform(0.1, 0.6), (rng.uniform(0.1, 0.95), rng.uniform(0.1, 0.95))
    dimensions = {
        "cylinder": {"radius": radius},
        "cone": {"top_radius": radius},
        "frustum": {"bottom_radius": radius * ends[0], "top_radius": radius * ends[1]},
        "annulus": {"radius": radius, "bottom_radius": radius * ends[0], "top_radius": radius * ends[1]},
        "sphere": {"radius": (radius := height / 2)},
    }[shape]
    emptying, exponent = 10 ** rng.uniform(1.5, 4), rng.choice([0.5, 0.5, rng.uniform(0.4, 1)])
    depth, full_flow = rng.choice([0, 0, rng.uniform(0, height / 2)]), math.pi * radius**2 * height / 2 / emptying
    sample_time = emptying * 10 ** rng.uniform(-3, -1.7)
    valve = {"valve_coefficient": full_flow / (height + depth) ** exponent, "valve_exponent": exponent}
    return plant_from_table(
        {
            "type": "tank",
            "pv": {"unit": "cm", "range": [0, height * rng.choice([1, 1, 1.1])]},
            "mv": {"unit": "cm^3/s", "range": [0, full_flow * rng.uniform(1.1, 5)]},
            "operating_point": height * rng.uniform(0.15, 0.85),
            "sample_time": sample_time,
            "dead_time": sample_time * rng.choice([0, rng.uniform(0, 3), rng.uniform(3, 20)]),
            "parameters": {"shape": shape, "height": height, "outlet_depth": depth, **dimensions, **valve},
        }
    )


def random_two_tanks(seed):
    rng = random.Random(seed)
    outlet, sample_time = 10 ** rng.uniform(-1.5, -0.3), 10 ** rng.uniform(-1, 0.3)
    parameters = {"upper_outlet": outlet * rng.uniform(0.6, 2), "lower_outlet": outlet, "pump_gain": outlet}
    parameters |= {"upper_height": 30, "lower_height": 30, "spill_share": rng.choice([0, 0.9])}
    return plant_from_table(
        {
            "type": "two-tanks",
            "pv": {"unit": "cm", "range": [0, rng.choice([30, 35])]},
            "mv": {"unit": "V", "range": [0, 10]},
            "operating_point": rng.uniform(4, 10),
            "sample_time": sample_time,
            "dead_time": sample_time * rng.choice([0, rng.uniform(0, 10)]),
            "parameters": {"measured": rng.choice(["upper", "lower", "lower"]), **parameters},
        }
    )


def random_reactor(seed):
    """Henson and Seborg's with other parameters, at any temperature that leaves its jacket some room."""
    rng, usual = random.Random(seed), case("reactor").parameters
    while True:
        names = ("flow", "ua", "heat_of_reaction", "rate_constant")
        parameters = {name: getattr(usual, name) * rng.uniform(0.7, 1.3) for name in names}
        timing = {"dead_time": rng.uniform(0, 3), "sample_time": rng.choice([0.2, 0.5])}
        plant = case("reactor", parameters=parameters, operating_point=rng.uniform(310, 390), **timing)
        if 10 < plant.mv.to_percent(plant.steady_state(plant.operating_point).mv) < 90:
            return plant
