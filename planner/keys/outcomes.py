"""The [[outcomes]] tables, of a study or of an analysis file."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from planner.keys.model import ModelKeys
from planner.keys.section import Section, Share, Size, Texts, one_of, require
from planner.records.scales import Scale

NO_BASELINE = "none"
OF_THE_COLUMNS = ("baseline_r2", "covariates_r2")  # Guesses that go with particular columns.
GUARDRAILS = "guardrails"  # Their family, so that they cost the other tests no power.
REVERSED = "-"  # Before a column of an index of which less is better.


def _from_zero(value: object) -> object:
    return (0, value) if isinstance(value, int | float | str) else value


class OutcomeKeys(Section):
    name: str
    column: str | None = None
    index: Texts = ()
    baseline: str | None = None
    covariates: Texts | None = None
    family: str | None = None
    absent: Annotated[str, one_of(("missing", "zero"))] = "missing"
    winsorize: Annotated[tuple[Share, Share], BeforeValidator(_from_zero)] | None = None
    clip: tuple[Size, Size] | None = None
    effects: Texts | None = None
    scale: Scale | None = None
    model: ModelKeys | None = None
    denominator: str | None = None
    trigger: str | None = None
    margin: Size | None = None

    @model_validator(mode="before")
    @classmethod
    def _guardrails_apart(cls, values: object) -> object:
        if isinstance(values, dict) and values.get("margin") is not None:
            return values | {"family": values.get("family") or GUARDRAILS}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(not (self.column and self.index), "Give `column` or `index`, not both.")
        require(len(self.index) != 1, "An index needs at least two columns.")
        require(len(set(self.columns)) == len(self.columns), "The index lists a column twice.")
        require(not (self.winsorize and self.clip), "Give `winsorize` or `clip`, not both.")
        if self.winsorize is not None:
            low, high = self.winsorize
            require(
                low < 0.5 < high,
                "`winsorize` gives the quantiles beyond which values are pulled in: 0.99 for the "
                "top 1%, or [0.01, 0.99] for both ends.",
            )
        require(not self.clip or self.clip[0] < self.clip[1], "`clip` is [lowest, highest].")
        require(
            not (self.index and self.clip),
            "The columns of an index have different units, so `clip` fits none. Use `winsorize`.",
        )
        require(
            not self.index or self.scale in (None, "difference"),
            "An index is in standard deviations, so its effects are differences. Remove `scale`.",
        )
        require(self.effects != (), "`effects` is empty. Name some, or leave it out for all.")
        require(self.model or not self.denominator, "`denominator` goes with the `model`.")
        require(
            not (self.trigger and (self.index or self.model)),
            "An outcome with a `trigger` can be no index, and is not forecast. Remove `index` and "
            "`model`, or the trigger.",
        )
        return self

    @property
    def columns(self) -> list[str]:
        """What is read from the data: a column or a ratio of two, or the parts of an index."""
        if self.index:
            return [part.removeprefix(REVERSED) for part in self.index]
        return [self.column or self.name]

    @property
    def is_as_recorded(self) -> bool:
        """Whether its values are the data's, with nothing done to them."""
        changed = self.index or self.winsorize or self.clip or self.trigger
        return not changed and self.absent == "missing"

    @property
    def earlier_columns(self) -> list[str]:
        """Those that it names as measured before treatment."""
        baseline = [] if self.baseline in (None, NO_BASELINE) else [self.baseline or ""]
        return [*baseline, *(self.covariates or ())]


def require_distinct_names(outcomes: tuple[OutcomeKeys, ...]) -> None:
    names = [outcome.name for outcome in outcomes]
    require(
        len(set(names)) == len(names),
        "Two outcomes have the same name. Rename one, and give its `column`.",
    )
