"""The [model] section: guesses about the outcome."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from planner.exposures.shapes import Shape
from planner.keys.section import Correlation, Part, Positive, Price, Section, Several, require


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
