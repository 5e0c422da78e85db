"""Shows a model of physics.py through pythonfmu or pythonfmu3. This file is packed into each test FMU."""

from functools import partial

KINDS = {
    "input": ("input", None),
    "output": ("output", None),
    "tunable": ("parameter", "tunable"),
    "fixed": ("parameter", "fixed"),
    "local": ("local", None),
    "state": ("local", None),
}


def register(slave, fmi, version):
    model = slave.model
    causalities, variabilities, initials = (
        getattr(fmi, f"Fmi{version}{name}") for name in ("Causality", "Variability", "Initial")
    )
    real, integer = (fmi.Real, fmi.Integer) if version == 2 else (fmi.Float64, fmi.Int32)
    for name, kind, start, attributes in model.variables:
        causality, variability = KINDS[kind]
        if isinstance(start, tuple):
            if version == 2:
                continue
            attributes = {"dimensions": [fmi.Dimension(start=str(len(start)))]}
        if kind == "state" or name in model.states:
            attributes = {**attributes, "initial": initials.exact}
        make = {float: real, tuple: real, int: integer, bool: fmi.Boolean, str: fmi.String}[type(start)]
        variable = make(
            name,
            causality=causalities[causality],
            variability=variabilities[variability or ("continuous" if make is real else "discrete")],
            getter=partial(getattr, model, name),
            setter=partial(setattr, model, name),
            **attributes,
        )
        slave.register_variable(variable)


def register_rates(slave, fmi):
    references = {variable.name: reference for reference, variable in slave.vars.items()}
    for place, name in enumerate(slave.model.states):
        rate = fmi.Float64(
            f"der_{name}",
            causality=fmi.Fmi3Causality.local,
            variability=fmi.Fmi3Variability.continuous,
            derivative=references[name],
            getter=lambda place=place: slave.get_continuous_state_derivatives()[place],
        )
        slave.register_variable(rate)
