"""From a design and a plant to settings. Every command comes through here, so they all agree."""

import math

from twin.models.control.internal_model import require_stable
from twin.models.control.pid import Settings
from twin.models.design import FEEDFORWARD_KEYS, Design, Resolved
from twin.models.errors import InputError
from twin.models.plants.description import MAX_DELAY_SAMPLES, LoopDescription
from twin.models.plants.linear_model import LinearModel
from twin.models.signals import Feedforward
from twin.models.tables import suggest
from twin.models.tuning import rules
from twin.models.tuning.default import own_table, with_default_rule, with_usual_lambda
from twin.models.tuning.imc_robustness import ideal_sensitivity
from twin.models.tuning.lambda_search import lambda_for_ms
from twin.models.tuning.linearised import judged_model, rule_model, sampling_period
from twin.models.tuning.optimal import DEFAULT_MS
from twin.models.tuning.robustness import maximum_sensitivity
from twin.models.tuning.rules import BLT, INTERNAL_MODEL, RULES

_AIMS = ("lambda_", "ms", "overshoot", "settling_time", "max_noise_gain")


def resolve(plant: LoopDescription, design: Design) -> Resolved:
    """Settle what a request leaves open, from the plant's own table and from its model."""
    return Resolved(_with_feedforward(plant, _resolve(plant, design)))


def _resolve(plant: LoopDescription, design: Design) -> Design:
    is_settled = design.kc or (design.rule and (design.lambda_ or design.ms))
    table = plant.controller if is_settled else own_table(plant)
    if table.rule == BLT and not design.suits_blt:
        table = table.model_copy(update={"rule": None})
    design = design.over(table)
    low, high = plant.sp_limits
    if design.at is not None and not low <= design.at <= high:
        raise InputError(f"cannot tune at {design.at:g}: it is outside the PV range, {plant.pv}")
    if design.rule == BLT:
        design = _with_joint_gains(plant, design)
    if design.kc:
        return design
    design = design if design.rule else with_default_rule(plant, design)
    asked, model, judged = design.rule or "", rule_model(plant, design), judged_model(plant, design)
    name = asked if asked == INTERNAL_MODEL else rules.choose_rule(asked, model, design.form)
    design = design.model_copy(update={"rule": name})
    if name == INTERNAL_MODEL:
        _check_internal_model(design)
        require_stable(model)
    else:
        _check_request(name, design)
        if "lambda_" not in RULES[name].takes:
            return design.model_copy(update={"ms": design.ms or DEFAULT_MS}) if name == "optimal" else design
        if not (design.lambda_ or design.ms):
            return with_usual_lambda(plant, design, robust=asked in ("imc", "loop-shaping"))

    def ms_at(lam: float) -> float:
        if name == INTERNAL_MODEL:
            return ideal_sensitivity(judged, lam)
        return maximum_sensitivity(judged, rules.rule_settings(model, design.model_copy(update={"lambda_": lam})))

    lam = design.lambda_ or rules.default_lambda(name, model, sampling_period(plant), design.form)
    if design.ms:
        try:
            lam = lambda_for_ms(ms_at, design.ms, judged)
        except InputError as error:
            raise _explained(name, error, model) from None
    return design.model_copy(update={"lambda_": lam, "ms": None})


def _with_joint_gains(plant: LoopDescription, design: Design) -> Design:
    if extra := [
        key.rstrip("_") for key in (*_AIMS, "schedule", "zones") if getattr(design, key) not in (None, "none")
    ]:
        raise InputError(f"the rule {BLT} takes no {', '.join(extra)}")
    if design.form not in (None, "pi"):
        raise InputError(f"the rule {BLT} has no {design.form} form")
    if not (gains := plant.joint_gains):
        raise InputError(
            f"the rule {BLT} needs a plant with several loops that it can hold together; "
            "`twin tune` on such a plant says what is in the way"
        )
    action = "reverse" if gains.kc > 0 else "direct"
    return design.model_copy(update={"rule": None, "form": None, "kc": gains.kc, "ti": gains.ti, "action": action})


def _with_feedforward(plant: LoopDescription, design: Design) -> Design:
    name, *given = (getattr(design, key) for key in FEEDFORWARD_KEYS)
    inputs = [each.name for each in plant.free_inputs]
    if name is None and any(value is not None for value in given):
        raise InputError("the gain and the times of a feedforward go with `feedforward`, the input to act on")
    if name is None or (name == "none" and name not in inputs):
        return design.model_copy(update={**dict.fromkeys(FEEDFORWARD_KEYS), "feedforward": name})
    if name not in inputs:
        raise InputError(f"feedforward: the plant has no free input {name!r:.60}; {suggest(name[:60], inputs)}")
    designed = plant.feedforward.get(name) if design.feedforward_gain is None else Feedforward(0.0)
    if designed is None:
        raise InputError(f"feedforward: the model gives no way to cancel {name}; give feedforward_gain")
    values = (own if own is not None else other for own, other in zip(given, designed, strict=True))
    design = design.model_copy(update=dict(zip(FEEDFORWARD_KEYS[1:], values, strict=True)))
    if (design.feedforward_delay or 0.0) > MAX_DELAY_SAMPLES * plant.sample_time:
        raise InputError(f"feedforward_delay is longer than the limit of {MAX_DELAY_SAMPLES:,} samples")
    return design


def settings_for(plant: LoopDescription, design: Resolved, pv: float) -> Settings:
    """The PID settings, in the plant's units."""
    model, per_percent = rule_model(plant, design, pv), plant.mv.width / plant.pv.width
    if design.kc:
        direction = {"reverse": 1, "direct": -1, None: -1 if design.kc < 0 else model.direction}[design.action]
        kc = math.copysign(design.kc * plant.mv.width / plant.pv.width, direction)
        return rules.with_filters(Settings(kc, design.ti or 0.0, design.td or 0.0), design)
    if design.rule == "optimal":
        design = design.model_copy(
            update={"max_noise_gain": design.max_noise_gain and design.max_noise_gain * per_percent}
        )
    try:
        return rules.rule_settings(model, design)
    except InputError as error:
        raise _explained(design.rule or "", error, model) from None


def _explained(name: str, reason: InputError, model: LinearModel) -> InputError:
    if name == INTERNAL_MODEL or rules.applies(name, model):
        return InputError(f"{name}: {reason}")
    return rules.refusal(name, reason, model)


def _check_request(name: str, design: Design) -> None:
    rule = RULES[name]
    for key in _AIMS:
        if getattr(design, key) is not None and key not in rule.takes:
            others = ", ".join(other for other in RULES.usable() if key in RULES[other].takes)
            raise InputError(f"the rule {name} takes no {key.rstrip('_')}. These do: {others}")
    if design.form and design.form not in rule.forms:
        others = ", ".join(other for other in RULES.usable() if design.form in RULES[other].forms)
        raise InputError(f"the rule {name} has no {design.form} form. These do: {others}")
    if name == "optimal" and design.schedule == "continuous":
        raise InputError("the rule optimal is too slow for a continuous schedule; use zones")


def _check_internal_model(design: Design) -> None:
    stated = design.model_dump(exclude_none=True, exclude={"rule", "lambda_", "ms", "at", "sp_rate", *FEEDFORWARD_KEYS})
    if extra := [key for key, value in stated.items() if value != "none"]:
        raise InputError(f"{INTERNAL_MODEL} is no PID, so it takes no {', '.join(extra)}")
