"""A question, and the method asked of it, before any design is chosen."""

from dataclasses import dataclass, field
from typing import Literal

from planner.arrays import Bools, Floats, Ints
from planner.designs.arms import Policy
from planner.exposures.mapping import Level, MappingOptions
from planner.exposures.nearest import Assumption, Contrast
from planner.exposures.shapes import Shape

Kind = Literal["global", "direct", "indirect", "total", "overall", "slope", "mean", "exposure"]
Weights = Literal["marginal", "conditional", "cluster", "exposure", "capped"]


@dataclass(frozen=True)
class Method:
    """How to estimate an effect. What is None is left to the planner, or to the default."""

    estimator: str | None = None
    weights: Weights | None = None
    variance: str | None = None
    small_sample: bool = True
    shapes: tuple[Shape, ...] = ("linear",)  # The regression's terms for treated neighbors.
    interaction: bool = False  # Whether they also enter times the unit's own treatment.
    baseline_mean: float | None = None  # For the baseline estimator, without a baseline column.
    baseline_mean_std_error: float = 0.0
    effect_bound: float | None = None  # The most that one treatment can move one outcome.
    max_degree: int | None = None  # The most other units that one treatment can move.
    outcome_slack: float | None = None  # The most that an outcome varies, given its exposure.


@dataclass(frozen=True, eq=False)
class Effect:
    name: str
    kind: Kind
    weight: float = 1.0
    saturation: float | None = None
    versus: float = 0.0
    own: int | None = None
    scope: Literal["everyone", "own_cluster"] = "everyone"
    average: Literal["units", "clusters"] = "units"
    subgroup: Bools | None = None
    importance: Floats | None = None  # Units' weights in the average, as for a ratio outcome.
    key: Ints | None = None  # The treatment unit whose treatment counts as each unit's own.
    policy: Policy | None = None
    versus_policy: Policy | None = None
    mapping: MappingOptions | None = None
    level: Level | None = None
    versus_level: Level | None = None
    contrast: Contrast | None = None
    neighbor: int | None = None
    assume: Assumption = "none"
    given_arms: bool = False
    narrow: bool = False  # Leave out the units that cannot reach what is compared.
    method: Method = field(default_factory=Method)

    @property
    def pooled(self) -> bool:
        """Whether the effect takes its saturations from the plan."""
        return self.saturation is None and self.kind not in ("global", "exposure")

    @property
    def per_saturation(self) -> bool:
        """Whether it is scored per unit of saturation, lest the search shrink the effect."""
        return self.pooled and self.kind in ("indirect", "overall")
