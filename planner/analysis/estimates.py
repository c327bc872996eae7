"""One effect on one outcome: from a procedure and the data to an interval."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.analysis.observed import Observed
from planner.errors import IdentificationError
from planner.estimation import diagnostics
from planner.estimation.missing import unrepresented
from planner.estimation.procedure import Inference, Procedure
from planner.estimation.weighting import Weighting
from planner.notices import Notice, notice
from planner.records.results import Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    procedure: Procedure
    observed: Observed
    relative: bool  # A lift, whose inference is on the log scale.
    weighting: Weighting
    inference: Inference

    @cached_property
    def interval(self) -> Interval:
        reported = self.inference.interval()
        return Interval(
            estimate=reported.estimate.item(),
            std_error=reported.std_error.item(),
            ci_low=reported.low.item(),
            ci_high=reported.high.item(),
        )

    @property
    def units(self) -> int:
        """How many of the units that the effect refers to have an outcome."""
        return int((self.observed.seen & self.procedure.estimator.members).sum())

    @property
    def variance_notes(self) -> list[Notice]:
        """What the variance had to do in this draw, or why there is none."""
        notes = [note for note, draws in self.inference.notices.items() if draws[0]]
        if self.interval.std_error is None and not notes:
            return [notice("single_cluster_in_arm")]
        return notes

    @cached_property
    def doubts(self) -> tuple[Notice, ...]:
        """Reasons why the interval may cover less often than it should."""
        if self.interval.std_error is None:
            return ()
        reasons = diagnostics.doubts(
            self.procedure, self.weighting, self.observed.filled[:1], self.inference.df
        )
        return tuple(reason for reason, draws in reasons.items() if draws[0])


def estimate_effect(procedure: Procedure, observed: Observed, *, relative: bool) -> Estimate:
    """Weigh the units as this draw implies, and infer; or refuse, if a side is empty."""
    procedure = procedure.with_functional(ratio=observed.is_ratio, relative=relative)
    weighting = procedure.estimator.weigh(observed.draw_among_respondents)
    procedure.require_all_means(weighting)
    _require_respondents(procedure, observed)
    return Estimate(
        procedure=procedure,
        observed=observed,
        relative=relative,
        weighting=weighting,
        inference=_infer(procedure, weighting, observed, relative),
    )


def _infer(
    procedure: Procedure, weighting: Weighting, observed: Observed, relative: bool
) -> Inference:
    variables = observed.filled[:, None, None]  # Each as one draw and one column.
    procedure.require_defined(weighting, *variables)
    is_linear = not (relative or observed.is_ratio)
    constant = is_linear and np.ptp(observed.seen_values) == 0
    if constant and procedure.estimator.traits.shift_invariant:
        # On a constant outcome, rounding error would be set against rounding error.
        of_zero = procedure.infer(weighting, *np.zeros_like(variables))
        level = observed.seen_values[0] * round(float(weighting.weights.sum()), 9)
        return replace(of_zero, estimate=of_zero.estimate + level)
    return procedure.infer(weighting, *variables)


def _require_respondents(procedure: Procedure, observed: Observed) -> None:
    """Refuse if the effect needs units for whom no respondent can stand."""
    experiment = observed.experiment
    silent = observed.due & unrepresented(experiment, observed.draw, observed.seen)
    if not silent.any() or not procedure.estimator.weigh(observed.draw).parts[0][:, silent].any():
        return
    unit = int(silent.argmax())
    who = "treated unit" if observed.own_treatment[unit] else "untreated unit"
    if (arms := experiment.design.arms) is not None:
        who += f" at saturation {arms.saturations[observed.arm[unit]]:.3g}"
    raise IdentificationError(
        f"No {who} has an outcome, and the effect needs them. Check that the data cover every arm."
    )
