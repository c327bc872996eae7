"""The analysis file: what is asked after the draw. Nothing in it changes the plan."""

from typing import Self

from pydantic import model_validator

from planner.keys.analysis import AnalysisKeys
from planner.keys.doses import EffectTables
from planner.keys.inputs import Reading
from planner.keys.log import LogKeys, MetricKeys
from planner.keys.outcomes import OutcomeKeys, require_distinct_names
from planner.keys.sample import SampleKeys
from planner.keys.section import Section, Texts, require
from planner.keys.settings import Settings


class BaselineKeys(Reading):
    """A table of what was measured before treatment, and after the plan was made."""

    file: str | None = None


class SubgroupKeys(Section):
    by: str
    effects: Texts | None = None


class AnalysisFile(Section):
    effects: EffectTables = ()
    outcomes: tuple[OutcomeKeys, ...] = ()
    subgroups: tuple[SubgroupKeys, ...] = ()
    baseline: BaselineKeys | None = None
    sample: SampleKeys = SampleKeys()
    analysis: AnalysisKeys = AnalysisKeys()
    log: LogKeys | None = None
    metrics: tuple[MetricKeys, ...] = ()

    @classmethod
    def _suggest(cls, key: str) -> str:
        if key in Settings.model_fields:
            return (
                f"{key!r} belongs to the plan, which the draw has frozen. Remove it. To add or "
                "withdraw units, use `planner amend`."
            )
        return super()._suggest(key)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [effect.name for effect in self.effects]
        require(len(set(names)) == len(names), "Two effects have the same name. Rename one.")
        require_distinct_names(self.outcomes)
        require(
            (self.log is None) == (not self.metrics),
            "[log] says how to read a log, and [[metrics]] what to count in it. Give both.",
        )
        require(
            self.log is None or self.sample == SampleKeys(),
            "A log covers every unit, so [sample] does not apply. Remove it.",
        )
        for outcome in self.outcomes:
            require(
                outcome.model is None,
                f"The outcome {outcome.name!r} has guesses, and a forecast is made only before "
                "the draw. Remove its `model`.",
            )
        return self
