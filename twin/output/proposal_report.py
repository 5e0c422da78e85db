"""The result of `twin autotune`, as tables, JSON or a plot."""

import sys
from pathlib import Path

from twin.logs.log import Log
from twin.models.fitting.proposal import Proposal
from twin.output.console import print_json, warn
from twin.output.model_report import model_json, print_model
from twin.output.tuning_report import print_tuning, tuning_json


def report_proposal(name: str, proposal: Proposal, plot: Path | None, as_json: bool, applied: bool) -> None:
    identified, probe = proposal.identified, proposal.probe
    units = {"pv": probe.plant.pv.unit, "op": "%"}
    if as_json:
        test = {"kind": probe.kind, "step": probe.step, "duration": identified.experiment.duration}
        print_json(
            {**tuning_json(proposal.tuning), "identified": model_json(identified), "test": test, "applied": applied}
        )
    else:
        print_model(identified, units)
        print_tuning(proposal.tuning)
    sys.stdout.flush()  # with --apply, the process goes on
    for warning in (*identified.doubts(), *proposal.tuning.warnings):
        warn(warning)
    if plot:
        from twin.output.identification_plot import models_figure
        from twin.output.plots import save

        run = identified.experiment
        save(models_figure(Log(name, run.time, run.pv, None, run.input, units), [identified]), plot)
