"""A study's settings, validated. docs/study-file.md describes every key."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from planner.errors import InputError
from planner.estimation.effects import Kind, Weights
from planner.estimation.procedure import ESTIMATORS, VARIANCES
from planner.exposures.nearest import Assumption, Contrast
from planner.exposures.shapes import Shape
from planner.records.sections import (
    Correlation,
    Count,
    Part,
    Positive,
    Price,
    Section,
    Several,
    Share,
    Texts,
    Ties,
    Units,
    require,
)

Stage = Literal["complete", "bernoulli"]
Statistic = Literal[
    "whitened_score", "score", "knn", "edge_contrast", "has_treated_neighbor", "pearson"
]
FocalRule = Literal["power", "disjoint", "independent"]

MOST_ARMS = 8


class PolicyKeys(Section):
    saturations: Annotated[tuple[Share, ...], *Several] | None = None
    arm_shares: tuple[Part, ...] | None = None
    strata: str | None = None
    shares: dict[str, Share] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(
            self.shares is None or self.strata,
            "`shares` needs `strata`, the column that it refers to.",
        )
        _check_shares(self.arm_shares, self.saturations)
        return self


def _check_shares(shares: tuple[float, ...] | None, saturations: tuple[float, ...] | None) -> None:
    if shares is not None:
        require(abs(sum(shares) - 1) < 0.011, f"arm_shares add up to {sum(shares):g}. Make that 1.")
        require(
            saturations is None or len(shares) == len(saturations),
            "Give one arm share for each saturation.",
        )


class MethodKeys(Section):
    estimator: str | None = None
    weights: Weights | None = None
    variance: str | None = None

    @model_validator(mode="after")
    def _known_methods(self) -> Self:
        for key, known in (("estimator", ESTIMATORS), ("variance", VARIANCES)):
            value = getattr(self, key)
            require(
                value is None or value in known,
                f"The {key} {value!r} is unknown. Use one of {', '.join(known)}.",
            )
        return self


class EffectKeys(MethodKeys):
    name: str
    kind: Kind
    weight: Price = 1.0
    saturation: Share | None = None
    versus: Share | dict[str, int] | None = None
    own: Literal[0, 1] | None = None
    average: Literal["units", "clusters"] = "units"
    scope: Literal["everyone", "own_cluster"] = "everyone"
    scale: Literal["difference", "relative"] = "difference"
    subgroup: str | None = None
    key: str | None = None
    policy: PolicyKeys | None = None
    versus_policy: PolicyKeys | None = None
    unreachable: Literal["refuse", "drop"] = "refuse"
    mapping: str | None = None
    level: dict[str, int] | None = None
    threshold: Price | None = None
    nearest: Count | None = None
    contrast: Contrast | None = None
    neighbor: Count | None = None
    assume: Assumption = "none"
    given_arms: bool = False

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        exposure = {
            "mapping",
            "level",
            "threshold",
            "nearest",
            "contrast",
            "neighbor",
            "assume",
            "given_arms",
        }
        policies = {"saturation", "own", "scope", "key"}
        unused = {
            "exposure": policies,
            "global": exposure | policies | {"versus", "policy", "versus_policy"},
            "direct": exposure | {"versus", "versus_policy", "own"},
            "mean": exposure | {"versus", "versus_policy"},
            "total": exposure | {"own"},
            "overall": exposure | {"own"},
        }.get(self.kind, exposure)
        fields = type(self).model_fields
        stray = sorted(key for key in unused if getattr(self, key) != fields[key].default)
        require(not stray, f"An effect of kind {self.kind!r} has no {', '.join(stray)}. Remove it.")
        if self.kind == "exposure":
            require(self.mapping, "An exposure effect needs `mapping`.")
            require(
                bool(self.level) != bool(self.contrast),
                "Give `level`, or for the mapping 'nearest', `contrast`.",
            )
            require(
                not self.contrast or self.mapping == "nearest",
                "`contrast` is for the mapping 'nearest'.",
            )
            require(
                not isinstance(self.versus, float), "Here `versus` is a level, such as { own = 0 }."
            )
            require(
                self.level is None or self.level != self.versus,
                "`level` and `versus` are the same.",
            )
            return self
        require(not isinstance(self.versus, dict), "Here `versus` is a saturation, from 0 to 1.")
        same = self.saturation == (self.versus or 0) and self.policy == self.versus_policy
        require(
            not (same and self.kind in ("indirect", "overall", "slope")),
            "`saturation` and `versus` are the same.",
        )
        for policy in filter(None, (self.policy, self.versus_policy)):
            require(
                policy.saturations is None,
                "This effect takes its saturations from `saturation` and `versus`.",
            )
        return self


class ModelKeys(Section):
    outcome: Literal["continuous", "binary", "ratio"] = "continuous"
    mean: float = 0.0
    sd: Annotated[tuple[Positive, ...], *Several] = (1.0,)
    icc: Annotated[tuple[Correlation, ...], *Several] = (0.0,)
    network_variance_share: Annotated[tuple[Correlation, ...], *Several] = (0.0,)
    baseline_r2: Annotated[tuple[Correlation, ...], *Several] = (0.0,)
    direct: Annotated[tuple[float, ...], *Several] = (0.0,)
    spillover: Annotated[tuple[float, ...], *Several] = (0.0,)
    interaction: Annotated[tuple[float, ...], *Several] = (0.0,)
    shape: Annotated[tuple[Shape, ...], *Several] = ("linear", "convex", "concave", "threshold")
    effect_variation: Price = 0.0
    mean_degree: Positive = 10.0
    take_up: Part = 1.0
    attrition: Correlation = 0.0
    pilot: str | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        shared = max(self.icc) + max(self.network_variance_share)
        require(
            shared <= 1,
            "icc and network_variance_share are shares of one variance: keep their sum within 1.",
        )
        if self.outcome == "binary":
            require(not self.effect_variation, "A binary outcome has no effect_variation.")
            require(not self.has("sd"), "A binary outcome's sd follows from its mean. Remove sd.")
            require(
                not self.has("mean") or 0 < self.mean < 1,
                "A binary outcome needs a mean between 0 and 1.",
            )
        return self


class LimitKeys(Section):
    min_clusters: Annotated[int, Field(ge=2)] = 20
    max_cluster_share: Part = 0.05
    min_coverage: Correlation = 0.93
    max_arms: Annotated[int, Field(ge=1, le=MOST_ARMS)] = 3
    max_treated_share: Part | None = None
    max_measured: Annotated[int, Field(ge=4)] | None = None
    budget: Positive | None = None
    target_mde: Positive | None = None


class CostKeys(Section):
    cluster: Price = 0.0
    treated: Price = 0.0
    measured: Price = 0.0


class DesignKeys(Section):
    clusters: str | None = None
    keep_together: str | None = None
    strata: str | None = None
    saturations: Annotated[tuple[Share, ...], *Several, Field(max_length=MOST_ARMS)] | None = None
    treated: Count | None = None
    arm_shares: tuple[Part, ...] | None = None
    arm_clusters: tuple[Count, ...] | None = None
    first_stage: Stage | None = None
    second_stage: Stage | None = None
    rounding: Literal["random", "nearest", "down"] = "random"
    treated_counts: Texts | None = None
    counts: Literal["observed"] | None = None
    balance: Texts | None = None
    stratum_size: Annotated[int, Field(ge=2)] | None = None
    constrained: Part | None = None
    measure: Literal["core", "random"] | None = None
    measured: str | None = None
    measured_untreated: Annotated[tuple[Count, ...], *Several] | None = None
    measured_treated: Annotated[tuple[Count, ...], *Several] | None = None
    waves: tuple[Part, ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        arms = len(self.saturations or ())
        _check_shares(self.arm_shares, self.saturations)
        require(
            not (self.arm_shares and self.arm_clusters),
            "Give arm_shares or arm_clusters, not both.",
        )
        require(
            len(set(self.saturations or ())) == arms, "A saturation is repeated. List each once."
        )
        for key in ("treated_counts", "measured_untreated", "measured_treated"):
            values = getattr(self, key)
            require(
                values is None or len(values) == arms,
                f"{key} needs `saturations`, and one entry for each.",
            )
        require(
            not (arms and self.arm_clusters) or len(self.arm_clusters or ()) == arms,
            "Give arm_clusters for each saturation.",
        )
        require(
            not (self.arm_clusters and self.first_stage == "bernoulli"),
            "A Bernoulli first stage takes arm_shares, not arm_clusters.",
        )
        fixed = self.treated or self.treated_counts
        require(
            not (fixed and self.second_stage == "bernoulli"),
            "A Bernoulli second stage has no fixed treated count.",
        )
        require(not (self.treated and arms), "Give `treated` or `saturations`, not both.")
        require(not self.treated or self.clusters == "none", '`treated` is for clusters = "none".')
        if self.clusters == "none":
            require(arms <= 1, 'With clusters = "none", give one saturation.')
            require(
                not self.constrained,
                "Constrained randomization needs clusters. Use `balance` or strata.",
            )
        require(
            not (self.clusters and self.keep_together),
            "keep_together is for clusters that the planner makes.",
        )
        require(
            not (self.strata and self.stratum_size), "Give `strata` or `stratum_size`, not both."
        )
        require(
            list(self.waves or ()) == sorted(set(self.waves or ())),
            "Waves are cumulative shares: list them in rising order.",
        )
        return self


class Comparison(DesignKeys):
    name: str


class AnalysisKeys(MethodKeys):
    small_sample: bool = True
    design_based: bool = True
    baseline_mean: float | None = None
    baseline_mean_std_error: Price = 0.0
    effect_bound: Positive | None = None
    max_degree: Annotated[int, Field(ge=0)] | None = None
    outcome_slack: Price | None = None
    outcome_range: tuple[float, float] | None = None
    joint: tuple[Texts, ...] | None = None

    @model_validator(mode="after")
    def _paired(self) -> Self:
        require(
            (self.effect_bound is None) == (self.max_degree is None),
            "Give both effect_bound and max_degree.",
        )
        require(
            not self.outcome_range or self.outcome_range[0] < self.outcome_range[1],
            "outcome_range is [lowest, highest].",
        )
        return self


class TestKeys(Section):
    method: Literal["focal", "two_arm"] = "focal"
    focal: FocalRule = "power"
    statistic: Statistic = "whitened_score"
    neighbor: Count | None = None


class Settings(Section):
    name: str = ""
    units: Units
    treatment_units: Units | None = None
    network: Ties | None = None
    effects: tuple[EffectKeys, ...] = ()
    model: ModelKeys | None = None
    limits: LimitKeys = LimitKeys()
    costs: CostKeys = CostKeys()
    design: DesignKeys = DesignKeys()
    compare: tuple[Comparison, ...] = ()
    analysis: AnalysisKeys = AnalysisKeys()
    spillover_test: TestKeys | None = None

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        names = [effect.name for effect in self.effects]
        require(
            names or self.spillover_test,
            "The study asks nothing. Add an [[effects]] table, or [spillover_test].",
        )
        require(len(set(names)) == len(names), "Two effects have the same name. Rename one.")
        require(
            not names or any(e.weight for e in self.effects),
            "Give at least one effect a weight above 0.",
        )
        for name in (name for test in self.analysis.joint or () for name in test):
            require(name in names, f"analysis.joint names {name!r}, which is not an effect.")
        costs = self.costs
        require(
            self.limits.budget is None or costs.cluster or costs.treated or costs.measured,
            "limits.budget needs [costs].",
        )
        return self

    def stated(self) -> dict[str, Any]:
        """Give back just what was stated, as plain data."""
        return self.model_dump(mode="json", exclude_unset=True)


def validate(values: dict[str, Any], source: str) -> Settings:
    """Check a study's settings, and report every fault at once."""
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            faults.setdefault(_where(fault["loc"]), _what(fault))
        # A list whose entry was refused is also reported as too short; once is enough.
        lines = [
            f"{where}: {what}".removeprefix(": ")
            for where, what in faults.items()
            if not any(other.startswith(f"{where}[") for other in faults)
        ]
        raise InputError.listing(source, lines) from None


def _where(location: tuple[str | int, ...]) -> str:
    parts = [
        f"[{part + 1}]" if isinstance(part, int) else f".{part}"
        for part in location
        if isinstance(part, int) or (part.isidentifier() and part not in ("str", "float"))
    ]
    return "".join(parts).removeprefix(".")


def _what(fault: Any) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return "This is required. Add it."
    if fault["type"] in ("model_type", "tuple_type"):
        wanted = (
            "a table, written [name]"
            if fault["type"] == "model_type"
            else "a list; tables in one are written [[name]]"
        )
        return f"This should be {wanted}."
    return f"{fault['msg'].replace('Input', 'This', 1)}, not {fault['input']!r}."
