"""The [design] section and the [[compare]] tables."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, ValidationError, model_validator

from planner.keys.hashing import check_hashed_design
from planner.keys.section import (
    Count,
    Part,
    Positive,
    Section,
    Several,
    Share,
    Texts,
    Whole,
    require,
)
from planner.keys.treatments import check_arms
from planner.population.geography import Distance

Stage = Literal["complete", "bernoulli"]

MOST_ARMS = 8
FROM_THE_MAP = "map"  # For design.regions: the planner builds them, and chooses their number.
SHARES_SLACK = 0.011  # So that three shares of 0.33 pass.


def _in_meters(value: object) -> object:
    if isinstance(value, str) and (distance := Distance.read(value)) is not None:
        return round(1000 * distance.kilometers, 6)
    require(
        not (isinstance(value, float) and 0 < value < 1),
        f'A plain number is in meters. If you mean kilometers, write "{value} km".',
    )
    return value


def check_arm_shares(
    shares: tuple[float, ...] | None, saturations: tuple[float, ...] | None
) -> None:
    if shares is not None:
        total = sum(shares)
        require(abs(total - 1) < SHARES_SLACK, f"arm_shares add up to {total:g}. Make that 1.")
        require(
            saturations is None or len(shares) == len(saturations),
            "Give one arm share for each saturation.",
        )


def summing_to_one(shares: tuple[float, ...] | None) -> tuple[float, ...] | None:
    """Take 0.33, 0.33, 0.33 as thirds."""
    return None if shares is None else tuple(share / sum(shares) for share in shares)


class DesignKeys(Section):
    clusters: str | None = None
    keep_together: str | None = None
    strata: str | None = None
    regions: Annotated[StrictInt, Field(ge=2)] | str | None = None
    region_shares: Annotated[tuple[Share, ...], *Several, Field(max_length=MOST_ARMS)] | None = None
    region_counts: tuple[Count, ...] | None = None
    saturations: Annotated[tuple[Share, ...], *Several, Field(max_length=MOST_ARMS)] | None = None
    arms: Annotated[tuple[dict[str, Share], ...], *Several, Field(max_length=MOST_ARMS)] | None = (
        None
    )
    factorial: bool = False
    treated: Count | None = None
    arm_shares: tuple[Part, ...] | None = None
    arm_clusters: tuple[Count, ...] | None = None
    first_stage: Stage | None = None
    second_stage: Stage | None = None
    rounding: Literal["random", "nearest", "down"] = "random"
    treated_counts: Texts | None = None
    counts: Literal["observed"] | None = None
    balance: Texts | None = None
    stratum_size: Annotated[Whole, Field(ge=2)] | None = None
    constrained: Part | None = None
    measure: Literal["weighted", "core", "random"] | None = None
    buffer: Annotated[Positive, BeforeValidator(_in_meters)] | None = None
    measured: str | None = None
    measured_untreated: Annotated[tuple[Count, ...], *Several] | None = None
    measured_treated: Annotated[tuple[Count, ...], *Several] | None = None
    waves: tuple[Part, ...] | None = None
    assignment: Literal["hash"] | None = None

    @property
    def hashed(self) -> bool:
        return self.assignment is not None

    @property
    def region_column(self) -> str | None:
        """None if there are no regions, or the planner builds them."""
        named = isinstance(self.regions, str) and self.regions != FROM_THE_MAP
        return str(self.regions) if named else None

    @property
    def treated_shares(self) -> tuple[float, ...] | None:
        """Each arm's saturation of any treatment, whichever way the arms are stated."""
        if self.arms is None:
            return self.saturations
        return tuple(min(round(sum(arm.values(), 0.0), 12), 1.0) for arm in self.arms)

    @model_validator(mode="after")
    def _can_be_hashed(self) -> Self:
        if self.hashed:
            check_hashed_design(self)
        return self

    @model_validator(mode="after")
    def _arms_agree(self) -> Self:
        require(not (self.arms and self.saturations), "Give `arms` or `saturations`, not both.")
        check_arms(self.arms or ())
        arms = len(self.treated_shares or ())
        check_arm_shares(self.arm_shares, self.treated_shares)
        require(
            not (self.arm_shares and self.arm_clusters),
            "Give arm_shares or arm_clusters, not both.",
        )
        require(
            self.saturations is None or len(set(self.saturations)) == arms,
            "A saturation is repeated. List each once.",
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
        return self

    @model_validator(mode="after")
    def _stages_agree(self) -> Self:
        arms = len(self.treated_shares or ())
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
            require(not self.buffer, "A buffer lies between clusters. Remove it, or use clusters.")
            require(
                len(self.arms or ()) <= 1,
                'With clusters = "none", give one arm, with the share of units for each treatment.',
            )
            require(arms <= 1, 'With clusters = "none", give one saturation.')
            require(
                not self.constrained,
                "Constrained randomization needs clusters. Use `balance` or strata.",
            )
        return self

    @model_validator(mode="after")
    def _survey_agrees(self) -> Self:
        by_arm = self.measured_untreated or self.measured_treated
        require(
            not (by_arm and self.measure == "weighted"),
            "A weighted survey sets its own rates. Remove `measure`, or the numbers to measure.",
        )
        return self

    @model_validator(mode="after")
    def _groupings_agree(self) -> Self:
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
    """A [[compare]] table: a design to forecast beside the plan, and a candidate for it."""

    name: str
    scale_to_budget: bool = False

    def within(self, design: DesignKeys) -> "Comparison | None":
        """Add what [design] states; None if the two disagree, so that this cannot be the plan."""
        stated = design.model_dump(exclude_unset=True, exclude_none=True)
        own = self.model_dump(exclude_unset=True, exclude_none=True)
        if any(own.get(key, value) != value for key, value in stated.items()):
            return None
        # Whom the effects are about, and how the fieldwork runs, are for [design] alone to say.
        reserved = ("measured", "buffer", "waves", "assignment")
        if any(key in own and key not in stated for key in reserved):
            return None
        if self.counts:
            return None  # It is no design to draw.
        try:
            return Comparison.model_validate(stated | own)
        except ValidationError:
            return None
