"""Each effect at one look after another, with intervals that all hold together."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from planner.analysis.estimates import Estimate, estimate_effect
from planner.analysis.inquiry import Inquiry
from planner.analysis.questions import questions_of
from planner.effects.effect import Effect
from planner.effects.scales import no_effect
from planner.errors import IdentificationError
from planner.estimation import boundaries
from planner.estimation.boundaries import Boundary
from planner.estimation.procedure import Procedure
from planner.notices import Notice
from planner.records.monitoring import Decision, Look, WatchedEffect
from planner.records.online import Guardrail


def tests_sharing_error(inquiries: Sequence[Inquiry]) -> list[int]:
    """By outcome: among how many results its error is divided. Each guardrail has all of it.

    A test is stopped for any one finding, and launched only if every guardrail holds.
    """
    sizes: Counter[str | None] = Counter()
    for each in inquiries:
        contrasts = sum(effect.is_contrast for effect, _ in each.trial.analyses)
        sizes[each.family] += contrasts + len(each.refused)
    return [1 if each.margin else max(sizes[each.family], 1) for each in inquiries]


def tail_df(procedure: Procedure, df: float) -> float:
    """Redraws and bounds have no degrees of freedom, yet few clusters make far tails heavy."""
    if np.isfinite(df):
        return df
    return max(len(np.unique(procedure.variance.lots[procedure.estimator.members])) - 2, 1)


class Watch:
    """One effect on one outcome. What it gave at a look never changes with later ones."""

    latest: Estimate

    def __init__(self, planned: int, sharing: int, notices: tuple[Notice, ...]) -> None:
        self.planned = planned  # Looks.
        self.sharing = sharing  # The results among which the error is divided.
        self.notices = notices  # Of its method.
        self.looks: list[Look] = []
        self._boundary: Boundary | None = None
        self._compared: Estimate | None = None  # At the last look that had an interval.

    @property
    def effect(self) -> Effect:
        return self.latest.procedure.estimand.effect

    @property
    def is_clear(self) -> bool:
        """Whether the latest interval rules out no effect, on a side that the test looks at."""
        look, null = self.looks[-1], no_effect(self.latest.scale)
        if look.ci_low is None or look.ci_high is None:
            return False
        return self.latest.level.finds(above=look.ci_low > null, below=look.ci_high < null)

    def see(self, look: int, estimate: Estimate) -> None:
        self.latest = estimate
        plain = estimate.interval
        if not plain.std_error or plain.ci_low is None:
            # Its share of the error goes to the next look.
            self.looks.append(Look(look=look, estimate=plain.estimate))
            return
        inference, tail = estimate.inference, estimate.level.tail
        spent = tail / self.sharing * boundaries.share_spent(look, self.planned)
        correlation = 0.0 if self._compared is None else _correlation(estimate, self._compared)
        self._boundary = boundaries.next_boundary(self._boundary, correlation, spent)
        self._compared = estimate
        df = tail_df(estimate.procedure, inference.df.item())
        stretch = float(boundaries.stretch(self._boundary.critical, tail, df))
        below, above = inference.stretched_reach(stretch)
        low, _ = inference.functional.reported(inference.estimate - below)
        high, _ = inference.functional.reported(inference.estimate + above)
        self.looks.append(
            Look(
                look=look,
                estimate=plain.estimate,
                std_error=plain.std_error,
                ci_low=low.item(),
                ci_high=high.item(),
                widening=stretch,
            )
        )


def _correlation(now: Estimate, then: Estimate) -> float:
    """Take it from the variance of the two statistics' difference, by the effect's own form.

    A cautious variance then errs towards too little correlation, and so towards wider intervals.
    """
    procedure = now.procedure
    is_form = not (procedure.variance.from_stated_bound or procedure.estimator.traits.from_baseline)
    same_units = now.inference.influence.shape == then.inference.influence.shape
    if not (is_form and same_units) or procedure.experiment.population.periods is not None:
        return 0.0
    first, second = (it.inference.influence / it.inference.std_error.item() for it in (now, then))
    if (new := procedure.experiment.population.new) is not None:
        # A new user with nothing yet may not have been there, when that look was taken.
        second = np.where(new & ~then.observed.filled.any(axis=0), 0, second)
    of_difference = procedure.variance.of(now.weighting, first - second).variance.item()
    return float(np.nan_to_num(max(1 - of_difference / 2, 0.0)))


class Watches:
    """All the comparisons on one outcome."""

    def __init__(self, planned: int, sharing: int) -> None:
        self._planned, self._sharing = planned, sharing
        self._look = 0
        self._by_name: dict[str, Watch] = {}
        self.refusals: dict[str, IdentificationError] = {}  # At the latest look.

    @property
    def current(self) -> list[Watch]:
        return [watch for watch in self._by_name.values() if watch.looks[-1].look == self._look]

    def see(self, inquiry: Inquiry | None) -> None:
        """Take the next look. With no inquiry, there is nothing to see at it."""
        self._look += 1
        if inquiry is None:
            return
        questions, refusals = questions_of(inquiry.trial, inquiry.realization)
        self.refusals = {each.effect.name: each.error for each in refusals}
        for question in questions:
            effect = question.procedure.estimand.effect
            if not effect.is_contrast:
                continue
            try:
                estimate = estimate_effect(question.procedure, inquiry.observed, relative=False)
            except IdentificationError as error:
                self.refusals[effect.name] = error
                continue
            watch = Watch(self._planned, self._sharing, question.notices)
            self._by_name.setdefault(effect.name, watch).see(self._look, estimate)


def decide(
    effects: Sequence[WatchedEffect], guardrails: Sequence[Guardrail], *, ended: bool
) -> Decision:
    """An effect is reason to stop only once every guardrail holds."""
    verdicts = {each.verdict for each in guardrails}
    guarded = {each.outcome for each in guardrails}
    if "breached" in verdicts:
        return "guardrail breached"
    if "undecided" not in verdicts and any(it.clear for it in effects if it.outcome not in guarded):
        return "effect found"
    return "ended" if ended else "continue"
