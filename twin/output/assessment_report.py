"""The verdict on a logged loop, as a table or JSON."""

from typing import Any

from twin.analysis.assessment import Assessment
from twin.models.digits import number
from twin.output.console import console, new_table
from twin.output.run_report import print_scores, scores_json

PLAIN_KEYS = ("stiction", "stiction_reason", "stiction_band", "harris_index", "samples", "duration")


def assessment_json(result: Assessment) -> dict[str, Any]:
    unscored: dict[str, Any] = {"iae": None, "ise": None, "itae": None, "steps": [], "upsets": []}
    return {
        **(scores_json(result.scores) if result.scores else unscored),
        "tv": result.tv,
        "time_at_limit": result.time_at_limit,
        "oscillation": result.oscillation._asdict() if result.oscillation else None,
        "no_response": result.no_response._asdict() if result.no_response else None,
        **{key: getattr(result, key) for key in PLAIN_KEYS},
    }


def print_assessment(result: Assessment) -> None:
    if result.scores:
        print_scores(result.scores, result.log.units.get("pv", ""))
    table = new_table("Finding", f"Over {number(result.duration)} s", text_columns=2)
    for row in result.findings().items():
        table.add_row(*row)
    console.print(table)
