"""What the analysis of a trial gives: numbers and notices, which `reports` puts into words."""

from dataclasses import dataclass

from planner.analysis.fieldwork import Flow
from planner.analysis.precision import PrecisionGap
from planner.analysis.sensitivity import UnderReach
from planner.analysis.support import Support
from planner.effects.method import Method
from planner.notices import Notice
from planner.records.results import EstimatedModel, Interval, JointTest, OutcomeCell


@dataclass(frozen=True, kw_only=True)
class EffectResult:
    """One effect on one outcome."""

    name: str
    meaning: str
    method: Method
    assumes: str
    relative: bool
    interval: Interval
    df: float
    p_value: float
    fisher_p_value: float | None
    predicted_std_error: float | None
    units: int
    left_out: int
    bounds: tuple[float, float] | None
    design_based: Interval | None  # Beside an estimate that rests on a model.
    precision: PrecisionGap | None
    support: Support
    neighborhoods: tuple[UnderReach, ...]
    doubts: tuple[Notice, ...]  # Why the interval may cover less often than it should.
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, kw_only=True)
class OutcomeResults:
    name: str
    effects: tuple[EffectResult, ...]
    joint_tests: tuple[JointTest, ...]
    flow: tuple[Flow, ...]
    cells: tuple[OutcomeCell, ...]
    model: EstimatedModel
    warnings: tuple[Notice, ...]  # Each effect has its own as well.


@dataclass(frozen=True, kw_only=True)
class TrialResults:
    outcomes: tuple[OutcomeResults, ...]
    holm_p_values: dict[tuple[str, str], float]  # By outcome and effect, adjusted over them all.
