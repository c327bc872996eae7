"""What an analysis, a test, an audit and a simulation say. See docs/outputs.md."""

from typing import Literal

from pydantic import Field

from planner.records.amendment import AmendmentRecord
from planner.records.attrition import Attrition, CountCheck
from planner.records.base import Figure, Record
from planner.records.decay import Decay
from planner.records.icc import ObservedIcc
from planner.records.level import USUAL, AtLevel, Side
from planner.records.online import Guardrail, RowCheck, TriggerCheck
from planner.records.plan import (
    DesignSummary,
    EffectForecast,
    ModelValues,
    RefusedEffect,
    SpilloverReach,
    Validity,
)
from planner.records.scales import FirstStageEstimate, Scale

CellsBy = Literal["saturation", "treated share of neighbors", "period"]
Adjustment = Literal["holm", "false_discovery"]  # Of p-values, for the number of tests.


class Interval(Record):
    estimate: Figure
    std_error: Figure
    ci_low: Figure
    ci_high: Figure

    def excludes(self, value: float) -> bool:
        """Say whether there is an interval, and the value lies outside it."""
        if self.ci_low is None or self.ci_high is None:
            return False
        return not self.ci_low <= value <= self.ci_high


NO_INTERVAL = Interval(estimate=None, std_error=None, ci_low=None, ci_high=None)


class OtherEstimate(Interval):
    """Another estimate of the same effect, for comparison."""

    label: str


class UnseenEstimate(OtherEstimate):
    """The estimate under spillover that the network does not show."""

    missing_ties: Figure


class Precision(Record):
    std_error: Figure
    interval_width: Figure
    mde: Figure
    effective_sample_size: Figure
    design_effect: Figure


class Cause(Record):
    cause: str
    factor: float  # On the standard error.
    detail: str


class Achieved(Record):
    predicted: Precision
    predicted_range: tuple[Figure, Figure]  # Of the standard error, in nine draws out of ten.
    achieved: Precision
    causes: tuple[Cause, ...]
    main_cause: str | None
    take_up_factor: Figure  # On the detectable effect of receiving the treatment.


class MeanSeen(Record):
    label: str
    units: int
    effective_units: float
    mean: Figure
    std_error: Figure = None


class RegressionTerm(Interval):
    """A coefficient of the regression behind an exposure effect."""

    term: str
    p_value: Figure


class Diagnostics(Record):
    means: tuple[MeanSeen, ...]
    covariance: tuple[tuple[Figure, ...], ...] | None = None  # Of the means, in their order.
    terms: tuple[RegressionTerm, ...] = ()
    largest_weight: Figure  # As a share of its side's.
    largest_cluster: Figure  # As a share of the variance.
    probabilities: str
    probability_error: float  # The largest relative one, if they come from Monte Carlo.
    neighborhoods: tuple[OtherEstimate, ...]
    summary: tuple[str, ...]


class FisherTest(Record):
    """The randomization test behind `fisher_p_value`."""

    hypothesis: str
    procedure: str  # The statistic, the redraws, and how p is counted.
    draws: int
    exact: bool  # Whether every possible assignment was listed.
    units: int
    p_value_error: float
    smallest_p_value: float


class EffectEstimate(Interval):
    name: str
    kind: str
    outcome: str
    registered: bool  # If not, it is exploratory.
    family: str | None
    meaning: str
    scale: Scale
    first_stage: FirstStageEstimate | None  # If the effect is on compliers.
    estimator: str
    weights: str | None
    cap: float | None
    variance: str
    validity: Validity
    assumes: str
    reach: SpilloverReach | None
    bias_allowed: Figure  # What a stated bound on spillover allows; the interval and p include it.
    covariates: tuple[str, ...]  # What was adjusted for.
    df: Figure
    confidence: float = USUAL.confidence  # Of its interval.
    null: float
    side: Side
    p_value: Figure
    p_value_rule: str
    smallest_p_value: Figure
    p_value_holm: Figure
    p_value_false_discovery: Figure
    fisher_p_value: Figure
    fisher_test: FisherTest | None
    predicted_std_error: Figure
    units: int
    missing: int  # Of its units that were to be measured.
    left_out: int
    bounds: tuple[float, float] | None
    design_based: OtherEstimate | None
    sensitivity: tuple[UnseenEstimate, ...]
    precision: Achieved | None
    diagnostics: Diagnostics
    interval_warnings: tuple[str, ...]


class EffectDifference(Interval):
    """The first effect less the second; on any other scale, the ratio of their two ratios."""

    first: str
    second: str
    outcome: str
    registered: bool
    family: str | None
    scale: Literal["difference", "ratio"]
    df: Figure
    p_value: Figure
    p_value_holm: Figure
    p_value_false_discovery: Figure
    interval_warnings: tuple[str, ...]


class RefusedEstimate(RefusedEffect):
    outcome: str | None = None  # None: the plan refused it, for every outcome.


class JointTest(Record):
    outcome: str
    effects: tuple[str, ...]
    statistic: Figure
    rank: int
    p_value: Figure


class FlowRow(Record):
    outcome: str
    arm: str
    clusters: int
    clusters_analyzed: int
    units: int
    treated: int
    measured: int
    analyzed: int
    treated_measured: int
    treated_analyzed: int
    take_up: Figure
    crossover: Figure
    added: int  # By amendments. `units` and `clusters` count the added and the withdrawn too.
    clusters_added: int
    withdrawn: int
    clusters_withdrawn: int


class OutcomeCell(Record):
    outcome: str
    by: CellsBy
    level: float
    treated: bool
    treatment: str | None = None  # Which of several they were given.
    arm: str | None = None  # With several treatments, if the level is an arm's saturation.
    units: int
    mean: float


class _OfOutcome(Record):
    outcome: str


class EstimatedTreatment(Record):
    name: str
    direct: float
    spillover: float


class EstimatedModel(ModelValues, _OfOutcome):  # The last base's fields come first in the JSON.
    attrition: float
    take_up: Figure
    treatments: tuple[EstimatedTreatment, ...] = ()  # If several; `direct` is then the largest.


class AnalysisRecord(AtLevel):
    name: str
    fingerprint: str
    design: str
    amendments: tuple[AmendmentRecord, ...]
    effects: tuple[EffectEstimate, ...]
    differences: tuple[EffectDifference, ...]
    adjustment: Adjustment  # The one that reports show.
    refused: tuple[RefusedEstimate, ...]
    forecast_outcome: str | None  # The outcome that is set beside the forecast.
    about_forecast: str | None  # Why the other outcomes are not.
    joint_tests: tuple[JointTest, ...]
    flow: tuple[FlowRow, ...]
    assigned_counts: CountCheck | None
    sample_ratio: RowCheck | None
    triggers: tuple[TriggerCheck, ...]
    guardrails: tuple[Guardrail, ...]
    attrition: tuple[Attrition, ...]  # Of the outcomes that have gaps.
    decay: tuple[Decay, ...]
    outcomes: tuple[OutcomeCell, ...]
    models: tuple[EstimatedModel, ...]
    iccs: tuple[ObservedIcc, ...]  # Of the outcomes that have one.
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class TestRecord(Record):
    outcome: str
    method: Literal["focal", "two_arm"]
    statistic: str
    value: Figure
    null: float
    side: Side
    alpha: float = USUAL.alpha
    hypothesis: str
    procedure: str  # The statistic, the redraws, and how p is counted.
    df: Figure
    p_value: float
    p_value_error: float
    smallest_p_value: float
    draws: int
    exact: bool
    rule: str
    focal_units: int
    predicted_power: Figure
    warnings: tuple[str, ...]


class Difference(Record):
    row: int | None
    id: str
    column: str
    expected: str
    found: str


class VerifyRecord(Record):
    ok: bool
    fingerprint: str
    seed: str | None
    rows: int
    problems: tuple[str, ...]
    differences: tuple[Difference, ...]
    warnings: tuple[str, ...] = ()


class SimulatedEffect(Record):
    """A figure is followed by its simulation error."""

    name: str
    scenario: str
    scale: Scale
    truth: Figure
    bias: Figure
    bias_error: Figure
    rmse: Figure
    rmse_error: Figure
    coverage: Figure
    coverage_error: Figure
    power: Figure
    power_error: Figure
    reported_std_error: Figure
    reported_std_error_error: Figure
    no_estimate: int  # Runs.
    no_interval: int  # Runs, with those that have no estimate.
    predicted_rmse: Figure
    predicted_coverage: Figure
    predicted_power: Figure


class SimulationRecord(AtLevel):
    runs: int
    seed: int
    outcome: str | None = None  # The real column that was replayed, if one was.
    effects: tuple[SimulatedEffect, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...]


class ArmCount(Record):
    saturation: float
    name: str | None = None  # If the saturation does not tell it from the others.
    clusters: int
    units: int
    treated: int
    measured: int


class RegionCount(Record):
    share: float
    regions: int
    clusters: int
    treated_clusters: int


class ScheduleRecord(Record):
    fingerprint: str
    seed: str | None
    draw_version: int
    units: int
    treated: int
    measured: int
    cost: float
    arms: tuple[ArmCount, ...]
    treatments: dict[str, int] = Field(default_factory=dict)  # If several: the units given each.
    regions: tuple[RegionCount, ...] = ()  # By share, if there is a third level.
    periods: int | None = None  # If treatment changes between them; `treated` is then in any.
    warnings: tuple[str, ...]


class Variant(AtLevel):
    name: str
    design: DesignSummary | None
    effects: tuple[EffectForecast, ...]
    refusal: str | None


class ComparisonRecord(Record):
    variants: tuple[Variant, ...]
    warnings: tuple[str, ...]
