"""One effect on one outcome: from a procedure and the data to an interval."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.analysis.compliers import Compliance
from planner.analysis.events import require_events, require_suited, slopes_unsuited, too_few_events
from planner.analysis.hypothesis import Hypothesis
from planner.analysis.observed import Observed
from planner.arrays import Floats
from planner.designs.mixes import mix_in_words, name_of
from planner.errors import IdentificationError
from planner.estimation import diagnostics
from planner.estimation.detection import NO_SPREAD
from planner.estimation.inference import Inference
from planner.estimation.missing import unrepresented
from planner.estimation.procedure import Procedure
from planner.estimation.weighting import Weighting
from planner.notices import Notice, notice
from planner.records.level import Level, Side
from planner.records.results import Interval
from planner.records.scales import FirstStageEstimate, Scale

FAR = 1e6  # Standard errors.


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    procedure: Procedure
    observed: Observed
    scale: Scale  # Unless it is the difference, the inference is on a logarithmic one.
    inference: Inference
    rounding: float  # The most that rounding error alone adds to the estimate or its error.
    compliance: Compliance | None = None  # If the effect is on compliers.

    @cached_property
    def weighting(self) -> Weighting:
        return self.procedure.weigh_realized(self.observed.draw_among_respondents)

    def forget_weighting(self) -> None:
        """It is many times the size of the outcome, and can be made again."""
        vars(self).pop("weighting", None)

    @property
    def level(self) -> Level:
        return self.inference.level

    @property
    def relative(self) -> bool:
        return self.scale == "relative"

    @property
    def is_linear(self) -> bool:
        """Whether it is a weighted sum of the outcomes: a difference of means, by assignment."""
        return self.scale == "difference" and not self.observed.is_ratio and self.compliance is None

    @property
    def variables(self) -> Floats:
        """What the functional takes, as variables x units."""
        return _variables(self.observed, self.compliance)

    @cached_property
    def by_assignment(self) -> "Estimate":
        """The estimate before it is divided by take-up. Either is zero if the other is."""
        if self.compliance is None:
            return self
        procedure = self.procedure.on_scale(self.scale, ratio=self.observed.is_ratio)
        return _inferred(procedure, self.observed, self.scale, self.weighting, compliance=None)

    @cached_property
    def first_stage(self) -> FirstStageEstimate | None:
        fieller = self.inference.fieller
        if self.compliance is None or fieller is None:
            return None
        return self.compliance.first_stage(fieller)

    def again(self, procedure: Procedure, observed: Observed | None = None) -> "Estimate":
        """Estimate on the same scale by another procedure, or from other outcomes."""
        received = None if self.compliance is None else self.compliance.received
        observed = observed or self.observed
        return estimate_effect(procedure, observed, relative=self.relative, received=received)

    @property
    def has_no_spread(self) -> bool:
        """Whether the treatments and covariates leave nothing of the outcome unexplained."""
        return bool(self.inference.std_error[0, 0] <= self.rounding)

    def p_value(self, hypothesis: Hypothesis) -> float:
        null = hypothesis.working_null(self.scale)
        if not self.has_no_spread:
            return float(self.inference.p_value_at(null, hypothesis.side)[0, 0])
        gap = float(self.inference.estimate[0, 0]) - null
        beyond = {"both": abs(gap), "upper": gap, "lower": -gap}[hypothesis.side]
        return 0.0 if beyond > self.rounding else 1.0

    @property
    def redraws(self) -> int:
        """How many the interval and the p-value rest on."""
        inversion = self.inference.inversion
        return 0 if inversion is None else len(inversion.chances)

    def smallest_p_value(self, side: Side) -> float:
        """Give the p-value of a null that is as far from the estimate as could be."""
        if self.compliance is not None:
            return self.by_assignment.smallest_p_value(side)
        inference = self.inference
        if inference.inversion is None:
            return 0.0
        if self.has_no_spread:
            return np.nan
        gap = FAR * inference.std_error * (-1 if side == "lower" else 1)
        farthest = inference.p_value_at((inference.estimate - gap).item(), side)[0, 0]
        return float(np.maximum(farthest, inference.inversion.chances.min(initial=1)))

    @cached_property
    def interval(self) -> Interval:
        reported = self.inference.interval()
        if self.has_no_spread:
            value = reported.estimate.item()
            return Interval(estimate=value, std_error=0, ci_low=value, ci_high=value)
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
            if self.procedure.experiment.design.regions is not None:
                return [notice("single_region_at_share")]
            return [notice("single_cluster_in_arm")]
        if self.has_no_spread:
            # Rounding error can be skewed, and no error is left to raise.
            notes = [note for note in notes if note.code != "raised_for_skew"]
            notes.append(notice("outcome_without_spread"))
        elif diagnostics.effects_vary(self.procedure, self.weighting, self.inference)[0]:
            notes.append(notice("effects_vary_between_clusters"))
        if self.compliance is not None and self.first_stage is not None:
            procedure = self.by_assignment.procedure
            notes += self.compliance.notes(self.first_stage, procedure, self.weighting)
        return notes

    @cached_property
    def doubts(self) -> tuple[Notice, ...]:
        """Reasons why the interval may cover less often than it should."""
        if self.interval.std_error is None:
            return ()
        if self.compliance is not None:
            return self.by_assignment.doubts
        reasons = diagnostics.doubts(
            self.procedure, self.weighting, self.observed.filled[:1], self.inference.df
        )
        reasons |= diagnostics.doubts_at_stake(self.procedure, self.weighting, self.inference)
        if not self.has_no_spread:
            outcome = self.observed.linearized[None]
            reasons |= diagnostics.doubts_of_spread(self.procedure, self.weighting, outcome)
        doubts = [reason for reason, draws in reasons.items() if draws[0]]
        doubts += too_few_events(self.scale, self.observed, self.weighting)
        doubts += slopes_unsuited(self.procedure, self.scale, self.inference.estimate.item())
        return tuple(dict.fromkeys(doubts))


def estimate_effect(
    procedure: Procedure, observed: Observed, *, relative: bool, received: Floats | None = None
) -> Estimate:
    """Weigh the units as this draw implies, and infer; or refuse, if a side is empty.

    The scale is the effect's own, unless `relative` asks for a lift. `received` says by unit who
    really got the treatment, which only an effect on compliers needs.
    """
    scale = "relative" if relative else procedure.estimand.effect.reported_as
    procedure = procedure.as_reported(ratio=observed.is_ratio, relative=relative)
    observed = observed.among(procedure.estimator.members)
    require_suited(scale, observed.as_recorded)
    weighting = procedure.weigh_realized(observed.draw_among_respondents)
    procedure.require_all_means(weighting)
    _require_respondents(procedure, observed)
    compliance = None
    if procedure.take_up is not None:
        compliance = Compliance.of(procedure.take_up, observed, received)
    return _inferred(procedure, observed, scale, weighting, compliance)


def _variables(observed: Observed, compliance: Compliance | None) -> Floats:
    if compliance is None:
        return observed.filled
    return np.vstack([observed.filled, compliance.as_variable(compliance.values)])


def _inferred(
    procedure: Procedure,
    observed: Observed,
    scale: Scale,
    weighting: Weighting,
    compliance: Compliance | None,
) -> Estimate:
    variables = _variables(observed, compliance)[:, None, None]  # Each as one draw and one column.
    procedure.require_defined(weighting, *variables)
    require_events(scale, observed.as_recorded, weighting)
    slopes = procedure.functional.at(weighting, list(variables)).weights()
    rounding = NO_SPREAD * float(np.abs(slopes * variables[0]).sum())
    return Estimate(
        procedure=procedure,
        observed=observed,
        scale=scale,
        inference=_without_rounding(procedure.infer(weighting, *variables), rounding),
        rounding=rounding,
        compliance=compliance,
    )


def _without_rounding(inference: Inference, rounding: float) -> Inference:
    """Make zero what only rounding keeps from it, lest one such error be set against another."""
    estimate = np.where(np.abs(inference.estimate) <= rounding, 0, inference.estimate)
    variance = np.where(inference.std_error <= rounding, 0, inference.variance)
    return replace(inference, estimate=estimate, variance=variance)


def _require_respondents(procedure: Procedure, observed: Observed) -> None:
    """Refuse if the effect needs units for whom no respondent can stand."""
    experiment = observed.experiment
    traits = procedure.estimator.traits
    if traits.over_periods and traits.shift_invariant:
        return  # It weighs each period's respondents afresh, and says itself if a side is empty.
    silent = observed.due & unrepresented(experiment, observed.draw, observed.seen)
    if not silent.any() or not procedure.weigh_realized(observed.draw).parts[0][:, silent].any():
        return
    unit = int(silent.argmax())
    who = "treated unit" if observed.own_treatment[unit] else "untreated unit"
    names, arms = experiment.design.treatments, experiment.design.arms
    if names and arms is not None:
        own = name_of(names, observed.own_condition[unit])
        who = f"unit with {own} in the arm [{mix_in_words(names, arms.mixes[observed.arm[unit]])}]"
    elif arms is not None:
        who += f" at saturation {arms.saturations[observed.arm[unit]]:.3g}"
    raise IdentificationError(
        f"No {who} has an outcome, and the effect needs them. Check that the data cover every arm."
    )
