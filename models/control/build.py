"""From a design and a plant to a controller."""

import math
from dataclasses import replace

from twin.models.control.controller import Controller
from twin.models.control.design import Design
from twin.models.control.filters import LeadLag
from twin.models.control.pid import Pid, Settings
from twin.models.control.scheduled import ScheduledPid
from twin.models.plants.plant import Plant
from twin.models.tuning.rules import apply_rule


def build_controller(plant: Plant, design: Design) -> Controller:
    design = design.over(plant.controller)
    if design.schedule == "continuous":
        return ScheduledPid(lambda pv: _settings(plant, design, pv), plant)
    return Pid(_settings(plant, design, plant.operating_point), plant)


def _settings(plant: Plant, design: Design, pv: float) -> Settings:
    model = plant.linearise(pv)
    if design.kc is None:
        settings = apply_rule(design.rule or "imc", model, design.lambda_, plant.sample_time)
    else:
        direction = {"reverse": 1, "direct": -1, None: -1 if design.kc < 0 else model.direction}[design.action]
        kc = math.copysign(design.kc * plant.mv.width / plant.pv.width, direction)
        settings = Settings(kc, design.ti or 0.0, design.td or 0.0)
    if design.lag:
        settings = replace(settings, filter=LeadLag(design.lead or 0.0, design.lag))
    return replace(settings, **design.model_dump(include={"b", "c", "n"}, exclude_none=True))
