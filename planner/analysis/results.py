"""What the analysis of a trial gives: numbers and notices, which `reports` puts into words."""

from dataclasses import dataclass

from planner.analysis.differences import DifferenceResult
from planner.analysis.estimates import Estimate
from planner.analysis.fieldwork import Fieldwork, Flow
from planner.analysis.fisher import FisherResult
from planner.analysis.hypothesis import Hypothesis
from planner.analysis.inquiry import Inquiry
from planner.analysis.multiplicity import Adjusted
from planner.analysis.precision import PrecisionGap
from planner.analysis.response import AttritionResult
from planner.analysis.sensitivity import UnderReach
from planner.analysis.support import Support
from planner.analysis.unseen_spillover import UnderPath
from planner.effects.effect import Effect
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.notices import Notice
from planner.records.decay import Decay
from planner.records.icc import ObservedIcc
from planner.records.online import TriggerCheck
from planner.records.plan import SpilloverReach, Validity
from planner.records.results import EstimatedModel, Interval, JointTest, OutcomeCell
from planner.records.scales import Scale


@dataclass(frozen=True, kw_only=True)
class EffectResult:
    """One effect on one outcome."""

    name: str
    registered: bool
    estimate: Estimate
    meaning: str
    method: Method
    validity: Validity
    assumes: str
    reach: SpilloverReach | None
    bias_allowed: float | None
    scale: Scale
    interval: Interval
    df: float
    p_value: float
    redraws: int  # Behind the p-value; none for a t test.
    smallest_p_value: float
    fisher: FisherResult | None
    predicted_std_error: float | None
    units: int
    missing: int
    left_out: int
    bounds: tuple[float, float] | None
    design_based: Interval | None  # Beside an estimate that rests on a model.
    precision: PrecisionGap | None
    support: Support
    neighborhoods: tuple[UnderReach, ...]
    unseen: tuple[UnderPath, ...]
    doubts: tuple[Notice, ...]  # Why the interval may cover less often than it should.
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, kw_only=True)
class Refusal:
    """An effect that could not be estimated on one outcome."""

    effect: Effect
    error: IdentificationError


@dataclass(frozen=True, kw_only=True)
class OutcomeResults:
    name: str
    inquiry: Inquiry
    fieldwork: Fieldwork
    has_forecast: bool
    effects: tuple[EffectResult, ...]
    differences: tuple[DifferenceResult, ...]
    refusals: tuple[Refusal, ...]
    joint_tests: tuple[JointTest, ...]
    flow: tuple[Flow, ...]
    attrition: AttritionResult | None
    decays: tuple[Decay, ...]
    cells: tuple[OutcomeCell, ...]
    model: EstimatedModel
    icc: ObservedIcc | None
    warnings: tuple[Notice, ...]  # Each effect has its own as well.


@dataclass(frozen=True, kw_only=True)
class TrialResults:
    outcomes: tuple[OutcomeResults, ...]
    hypothesis: Hypothesis
    # Within each family. By outcome and effect, or by outcome and the two effects of a difference.
    adjusted: dict[tuple[str, ...], Adjusted]
    triggers: tuple[TriggerCheck, ...]
    warnings: tuple[Notice, ...]
