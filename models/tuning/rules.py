"""The tuning rules by name."""

from collections.abc import Callable
from dataclasses import replace

from twin.models.control.pid import Settings
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.tables import suggest
from twin.models.tuning.imc import imc_pade, imc_pi

RULES: dict[str, Callable[[LinearModel, float], Settings]] = {
    "imc-pade": imc_pade,
    "imc-pi": imc_pi,
}


def apply_rule(name: str, model: LinearModel, lam: float | None, sample_time: float) -> Settings:
    """`imc` picks the form that suits the plant. Lambda defaults to twice the dead time, and at least four samples."""
    if name == "imc":
        name = "imc-pade" if model.unstable else "imc-pi"
    if name not in RULES:
        raise InputError(f"unknown rule {name!r}; {suggest(name, ['imc', *RULES])}")
    lam = lam or max(2 * model.dead_time, 4 * sample_time)
    if model.unstable:
        # An unstable loop has little delay margin, so the hold and one scan of latency count as dead time.
        model = replace(model, dead_time=model.dead_time + 1.5 * sample_time)
    try:
        return RULES[name](model, lam)
    except InputError as error:
        raise InputError(f"the rule {name} does not apply: {error}") from None
