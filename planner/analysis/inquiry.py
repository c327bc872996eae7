"""What is asked of one outcome, and of them all."""

from dataclasses import dataclass, field

from planner.analysis.guardrails import Margin
from planner.analysis.hypothesis import Hypothesis
from planner.analysis.observed import Observed
from planner.analysis.trial import Realization, Trial
from planner.analysis.triggers import Trigger
from planner.arrays import Array, Floats
from planner.records.plan import RefusedEffect


@dataclass(frozen=True, kw_only=True)
class Options:
    """What is asked at the analysis, beyond what the plan registered."""

    relative: bool  # Give every effect as a lift.
    hypothesis: Hypothesis
    fisher_draws: int
    sensitivity: bool
    seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Inquiry:
    trial: Trial  # With this outcome's own effects, covariates and methods.
    realization: Realization
    observed: Observed
    registered: frozenset[str]  # The effects that the plan stated for it, and by these methods.
    forecast_for: frozenset[str]  # The effects whose forecast may have been made for it.
    registered_differences: frozenset[tuple[str, str]]
    named_in_plan: bool = False  # If not, only its scale can tell whether the forecast is its own.
    baseline: str | None = None
    # Its baseline and covariates as they were listed, by unit: numbers with gaps, or text.
    earlier: dict[str, Array] = field(default_factory=dict)
    family: str | None = None  # Within which p-values are adjusted.
    is_index: bool = False
    trigger: Trigger | None = None
    margin: Margin | None = None  # If it is a guardrail.
    refused: tuple[RefusedEffect, ...] = ()  # For which no method was found.
    # Columns that are said to precede treatment, and that the plan does not vouch for.
    unvouched: dict[str, Floats] = field(default_factory=dict)
