"""What a rule is asked for."""

from typing import NamedTuple

from twin.models.design import Design


class Aim(NamedTuple):
    lam: float
    """Lambda in seconds; NaN for a rule that has none."""
    form: str
    design: Design
    """The whole request, with `max_noise_gain` in the plant's units."""
