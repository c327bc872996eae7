"""An estimate's name and figures, as every part of a report shows them."""

from planner.records.results import AnalysisRecord, EffectDifference, EffectEstimate, Interval
from planner.reports import compliers, scales

EXPLORATORY = "exploratory"
ADJUSTMENTS = {"holm": "Holm p", "false_discovery": "FDR q"}


def outcomes_of(analysis: AnalysisRecord) -> dict[str, list[EffectEstimate]]:
    by_outcome: dict[str, list[EffectEstimate]] = {}
    for effect in analysis.effects:
        by_outcome.setdefault(effect.outcome, []).append(effect)
    return by_outcome


def label(analysis: AnalysisRecord, effect: EffectEstimate) -> str:
    several = len(analysis.models) > 1
    return f"{effect.name} on {effect.outcome}" if several else effect.name


def shown(effect: EffectEstimate, value: float | None) -> str:
    return scales.shown(effect.scale, value)


def ends(effect: EffectEstimate, interval: Interval) -> str:
    if interval.ci_low is None:
        return compliers.no_interval(effect.first_stage) if interval is effect else "n/a"
    return f"{shown(effect, interval.ci_low)} to {shown(effect, interval.ci_high)}"


def adjusted_p(analysis: AnalysisRecord, test: EffectEstimate | EffectDifference) -> float | None:
    return test.p_value_holm if analysis.adjustment == "holm" else test.p_value_false_discovery
