"""What the verbs that estimate effects are asked: an analysis file, and outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass

from planner.api.plan import Plan, registration_of
from planner.errors import InputError
from planner.keys.outcomes import OutcomeKeys
from planner.study.analysis_file import AnalysisSource, OpenedFile, open_analysis_file
from planner.study.asking import outcomes_asked


@dataclass(frozen=True, eq=False)
class Request:
    file: OpenedFile
    outcomes: list[OutcomeKeys]


def request_of(
    plan: Plan, analysis: AnalysisSource | None, outcome: str | Sequence[str]
) -> Request:
    """Open an analysis file, and settle which outcomes are asked about."""
    study = registration_of(plan).study
    file = open_analysis_file(analysis, study.units)
    names = [outcome] if isinstance(outcome, str) else list(outcome)
    outcomes = outcomes_asked(study.settings, file.keys, names, file.source)
    if not (plan.effects or file.keys.effects):
        raise InputError(
            "This plan has no effects to estimate. Use `planner detect` for its test of spillover."
        )
    return Request(file, outcomes)
