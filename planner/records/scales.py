"""The scales on which effects are reported, and what is said of an effect on compliers."""

from typing import Literal

from planner.records.base import Figure, Record

Scale = Literal["difference", "relative", "risk_ratio", "rate_ratio", "odds_ratio", "efficacy"]


class _FirstStage(Record):
    of: str  # The take-up whose change the effect is divided by.
    assumes: str  # What reading the ratio as an effect on compliers needs.
    f_statistic: Figure  # The squared t statistic. None if take-up has no sampling error.


class FirstStageForecast(_FirstStage):
    """Each figure is the worst of any scenario."""

    expected: Figure
    unbounded_share: Figure  # Of the simulated intervals.


class FirstStageEstimate(_FirstStage):
    """The effect of assignment on take-up."""

    estimate: Figure
    std_error: Figure
    ci_low: Figure
    ci_high: Figure
    by_assignment: Figure  # The effect of assignment on the outcome, which is divided by this one.
    unbounded: bool  # The effect's interval has no ends, so they are None.
    excluded: tuple[float, float] | None  # The only sizes that such an interval rules out.
