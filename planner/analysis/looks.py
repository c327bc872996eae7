"""Each effect at one look after another, with intervals that all hold together."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from planner.analysis.estimates import Estimate, estimate_effect
from planner.analysis.inquiry import Inquiry
from planner.analysis.questions import Question, each_comparison
from planner.analysis.tails import wary_interval
from planner.arrays import Floats, divide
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
        sizes[each.family] += sum(
            it.is_contrast and not it.compliers for it, _ in each.trial.analyses
        )
    return [1 if each.margin else max(sizes[each.family], 1) for each in inquiries]


def deciding(inquiries: Sequence[Inquiry]) -> list[bool]:
    """By outcome: whether it is of the first family. If any could stop a test, errors would add."""
    first = next((each.family for each in inquiries if each.margin is None), None)
    return [each.margin is None and each.family == first for each in inquiries]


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
        interval = wary_interval(estimate, stretch)
        self.looks.append(Look(look=look, widening=stretch, **interval.model_dump()))


def _correlation(now: Estimate, then: Estimate) -> float:
    """Take it from the variance of the two statistics' difference, by the effect's own form.

    A cautious variance then errs towards too little correlation, and so towards wider intervals.
    """
    procedure = now.procedure
    is_form = not (procedure.variance.from_stated_bound or procedure.estimator.traits.from_baseline)
    same_units = now.inference.influence.shape == then.inference.influence.shape
    if not (is_form and same_units) or procedure.experiment.population.periods is not None:
        return 0.0
    first, second = now.inference.influence, then.inference.influence
    if (new := procedure.experiment.population.new) is not None:
        # A new user with nothing yet may not have been there, when that look was taken.
        second = np.where(new & ~then.observed.filled.any(axis=0), 0, second)
    errors = [it.inference.std_error.item() for it in (now, then)]
    # Where redraws give the error, the form only studentizes, and may be the smaller.
    scales = np.fmin(errors, [np.sqrt(_form(it, it.inference.influence)) for it in (now, then)])
    of_difference = _form(now, divide(first, scales[0]) - divide(second, scales[1]))
    return float(np.nan_to_num(max(1 - of_difference / 2, 0.0)))


def _form(estimate: Estimate, influence: Floats) -> float:
    return float(estimate.procedure.variance.of(estimate.weighting, influence).variance.item())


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
        observed = inquiry.observed

        def estimate(question: Question) -> tuple[Estimate, Question]:
            return estimate_effect(question.procedure, observed, relative=False), question

        answers, self.refusals = each_comparison(inquiry, estimate)
        for name, (found, question) in answers.items():
            watch = Watch(self._planned, self._sharing, question.notices)
            self._by_name.setdefault(name, watch).see(self._look, found)


def decide(
    effects: Sequence[WatchedEffect], guardrails: Sequence[Guardrail], *, ended: bool
) -> Decision:
    """An effect is reason to stop only once every guardrail holds."""
    verdicts = {each.verdict for each in guardrails}
    if "breached" in verdicts:
        return "guardrail breached"
    if "undecided" not in verdicts and any(each.clear and each.decides for each in effects):
        return "effect found"
    return "ended" if ended else "continue"
