"""Small linear plants on which a study's figures have closed forms."""

from twin import load_plant

PERCENT = {"range": [0, 100]}


def scanned(text="1/(5s+1)", **changes):
    """At rest at 50 %, with a sample each second."""
    keys = {"pv": PERCENT, "mv": PERCENT, "operating_point": 50, "operating_mv": 50, "sample_time": 1}
    return load_plant(text, **{**keys, **changes})


def leaky_table(**changes):
    """Equations with the gain `filling` / `leak` and the time constant 1 / `leak`, and a free input."""
    return {
        "type": "equations",
        "sample_time": 1,
        "parameters": {"filling": {"value": 0.1, "min": 0}, "leak": {"value": 0.1, "min": 0}, "share": 0.1},
        "inputs": {"u": {**PERCENT, "start": 50}, "extra": {"range": [-20, 20], "start": 0}},
        "states": {"x": {"start": 50, "rate": "filling * u + share * extra - leak * x"}},
        "outputs": {"y": {**PERCENT, "value": "x"}},
        "loops": {"y": {"pv": "y", "mv": "u"}},
        **changes,
    }
