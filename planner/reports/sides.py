"""Set the two sides of a bipartite study against each other, in a plan's record."""

from planner.notices import notice
from planner.optimization.sides import error_ratio
from planner.records.plan import Alternative, PlanRecord
from planner.reports.notices import word
from planner.study.outcome_side import TYPICAL_COMPETITION


def beside(
    plan: PlanRecord, other: PlanRecord, *, took_outcome_side: bool, competition: float | None
) -> PlanRecord:
    """Add the other side's plan as an alternative. `competition` is the study's own guess."""
    name = f"randomizing the {'treatment' if took_outcome_side else 'outcome'} units"
    ratio = error_ratio(other.effects, plan.effects)
    reasons = []
    notes = []
    if ratio is not None and ratio > 1:
        reasons.append(notice("more_error", ratio=ratio, better={}))
    warnings = []
    if took_outcome_side:
        guess = TYPICAL_COMPETITION if competition is None else competition
        notes.append(notice("outcome_side_taken", key="model.competition", competition=guess))
        if competition is None:
            warnings.append(notice("treatment_side_hopeless", key="model.competition"))
    else:
        reasons.append(notice("assumes_more", assumes="that the treated take nothing from others"))
        if competition is None and ratio is not None and ratio < 1:
            notes.append(notice("outcome_side_offered", key="model.competition", ratio=ratio))
    alternative = Alternative(
        name=name,
        short_name=name,
        role="reference",
        design=other.design,
        effects=other.effects,
        relative_mse=ratio,
        why="; ".join(map(word, reasons)) or "it is about as good as the plan",
    )
    return plan.model_copy(
        update={
            "alternatives": (*plan.alternatives, alternative),
            "notes": (*map(word, notes), *plan.notes),
            "warnings": (*map(word, warnings), *plan.warnings),
        }
    )
