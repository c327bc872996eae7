"""What is reported of an effect's means: a difference, a ratio, or an effect on compliers.

A functional is smooth in a few linear contrasts of the means, so its error is, to first order, a
weighted sum of theirs: the delta method. Its variables are the outcome, a ratio outcome's
denominator, and for compliers the take-up. Each comes as draws x columns x units.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, divide
from planner.effects.scales import RATIO_SCALES, RatioScale
from planner.errors import IdentificationError
from planner.estimation.weighting import Weighting

NO_TAKE_UP = 1e-9  # A smaller effect on take-up, which is a share, is rounding error.


def sides_of(coefficients: Floats) -> Floats:
    """Split a contrast into what it adds and what it subtracts, as two rows of sizes."""
    sides: Floats = np.maximum(np.outer([1, -1], coefficients), 0)
    return sides


class Functional(ABC):
    contrasts: Floats  # Contrasts x means.

    @abstractmethod
    def value_and_gradient(self, means: Floats) -> tuple[Floats, Floats]:
        """`means` is ... x contrasts x variables, and so is the gradient.

        Where the functional is undefined, its value is NaN and its gradient zero.
        """

    def require_defined(self, means: Floats) -> None:
        """Refuse, with the reason, means at which the functional is undefined."""
        return

    def reported(self, values: Floats) -> tuple[Floats, Floats]:
        """Give values on the scale that is reported, and that scale's slope at each."""
        return values, np.ones_like(values)

    def share_in_doubt(self, values: Floats, reach: Floats) -> Floats:
        """Give the part of the gap between the sides' scales that an error of `reach` explains."""
        return np.ones_like(values)

    def at(self, weighting: Weighting, variables: Sequence[Floats]) -> "Linearization":
        return Linearization(self, weighting, variables)


class Linearization:
    """A functional's estimate in each draw and column, and how it moves with the outcomes."""

    def __init__(
        self, functional: Functional, weighting: Weighting, variables: Sequence[Floats]
    ) -> None:
        self._functional = functional
        self._weighting = weighting
        self._variables = variables

    @cached_property
    def _by_contrast(self) -> list[Weighting]:
        return [self._weighting.contrasting(row) for row in self._functional.contrasts]

    @cached_property
    def means(self) -> Floats:
        """Draws x columns x contrasts x variables."""
        by_contrast = []
        for contrast in self._by_contrast:
            estimates = [contrast.estimates(variable) for variable in self._variables]
            by_contrast.append(np.stack(np.broadcast_arrays(*estimates), axis=-1))
        return np.stack(by_contrast, axis=-2)

    @cached_property
    def _value_and_gradient(self) -> tuple[Floats, Floats]:
        return self._functional.value_and_gradient(self.means)

    @property
    def is_linear(self) -> bool:
        """Whether it is one contrast of one variable, and no ratio or lift."""
        return len(self._functional.contrasts) == 1 and len(self._variables) == 1

    @cached_property
    def as_one_outcome(self) -> Floats:
        """The outcome itself; for a ratio or a lift, the one whose contrast moves most like it."""
        if self.is_linear:
            return self._variables[0]
        _, gradient = self._value_and_gradient
        coefficients = self._weighting.coefficients
        along_effect = self._functional.contrasts @ coefficients / (coefficients @ coefficients)
        slopes = along_effect @ gradient
        terms = [slopes[..., [place]] * variable for place, variable in enumerate(self._variables)]
        pooled: Floats = np.sum(terms, axis=0)
        return pooled

    def estimate(self) -> Floats:
        """Return draws x columns."""
        return self._value_and_gradient[0]

    def per_weight(self) -> Floats:
        """Give what turns an influence into a residual, as draws x 1 x units.

        A unit's weights on the sides are added by size, lest they cancel and leave a tiny divisor.
        """
        sizes = np.sum([np.abs(each.weights) for each in self._by_contrast], axis=0)
        return divide(np.sign(self._weighting.weights), sizes)[:, None, :]

    def share_in_doubt(self, reach: Floats) -> Floats:
        return self._functional.share_in_doubt(self.estimate(), reach)

    def weights(self) -> Floats:
        """Give the estimate's slope in each unit's first variable, as draws x columns x units."""
        _, gradient = self._value_and_gradient
        return gradient[..., 0] @ np.stack([each.weights for each in self._by_contrast], axis=1)

    def influence(self) -> Floats:
        """Give each unit's weighted residual, as draws x columns x units."""
        _, gradient = self._value_and_gradient
        total = np.zeros((*gradient.shape[:2], self._variables[0].shape[-1]))
        for row, contrast in enumerate(self._by_contrast):
            for place, variable in enumerate(self._variables):
                total += gradient[:, :, row, place, None] * contrast.influence(variable)
        return total

    def influence_by_mean(self) -> Floats:
        """Give it for each mean apart, such that the effect's coefficients add them up again."""
        _, gradient = self._value_and_gradient
        per_coefficient = divide(self._functional.contrasts, self._weighting.coefficients)
        by_variable = [
            (gradient[..., place] @ per_coefficient)[..., None]
            * self._weighting.influence_by_mean(variable)
            for place, variable in enumerate(self._variables)
        ]
        total: Floats = np.sum(by_variable, axis=0)
        return total


@dataclass(frozen=True, eq=False)
class LinearContrast(Functional):
    """The effect's own contrast."""

    contrasts: Floats

    def value_and_gradient(self, means: Floats) -> tuple[Floats, Floats]:
        return means[..., 0, 0], np.ones_like(means)

    def at(self, weighting: Weighting, variables: Sequence[Floats]) -> Linearization:
        return _AlreadyLinear(self, weighting, variables)


class _AlreadyLinear(Linearization):
    """The gradient is one, so the forecast's innermost loop need not multiply by it."""

    def estimate(self) -> Floats:
        return self._weighting.estimates(self._variables[0])

    def weights(self) -> Floats:
        return self._weighting.weights[:, None, :]

    def influence(self) -> Floats:
        return self._weighting.influence(self._variables[0])

    def influence_by_mean(self) -> Floats:
        return self._weighting.influence_by_mean(self._variables[0])


class _OfSides(Functional):
    """A function of the two sides of a contrast: what is added, and what is subtracted.

    A side's level is its mean outcome, or its mean numerator over its mean denominator.
    """

    def __init__(self, coefficients: Floats, totals: Floats) -> None:
        """`totals` is each mean's total weight on the units."""
        sides = sides_of(coefficients)
        present = sides.any(axis=1)
        self.contrasts = sides[present]
        self.signs: Floats = np.array([1.0, -1.0])[present]
        # A slope's side does not add up to one. A ratio would lose that scale, so it is put back.
        self._scales: Floats = self.contrasts @ totals

    def levels(self, means: Floats) -> tuple[Floats, Floats]:
        """Give each side's level, NaN without a positive denominator, and its gradient."""
        if means.shape[-1] == 1:
            return means[..., 0], np.ones_like(means)
        numerator, denominator = means[..., 0], means[..., 1]
        inverse = divide(1.0, np.maximum(denominator, 0), np.nan)
        ratio = numerator * inverse
        gradient = np.stack([inverse, -ratio * inverse], axis=-1)
        return self._scales * ratio, self._scales[:, None] * gradient

    def _signed_sum(self, values: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        value: Floats = values @ self.signs
        undefined: Bools = np.isnan(value)[..., None, None]
        return value, np.where(undefined, 0, self.signs[:, None] * gradient)

    def require_defined(self, means: Floats) -> None:
        if np.isnan(self.levels(means)[0]).any():
            raise IdentificationError(
                "The ratio's denominator does not have a positive mean in every arm."
            )


class DifferenceOfRatios(_OfSides):
    def value_and_gradient(self, means: Floats) -> tuple[Floats, Floats]:
        return self._signed_sum(*self.levels(means))


class LogLift(_OfSides):
    """The logarithm of one side over the other, or of their odds: a ratio's working scale."""

    def __init__(
        self, coefficients: Floats, totals: Floats, scale: RatioScale = RATIO_SCALES["relative"]
    ) -> None:
        super().__init__(coefficients, totals)
        self.scale = scale
        self._noun = scale.noun.capitalize()
        if len(self.contrasts) != 2:
            raise IdentificationError(
                f"{self._noun} needs something to compare with. Use a contrast."
            )
        # Otherwise the subtracted side is no mean outcome, and the ratio of the sides no lift.
        if not np.allclose(self._scales, 1):
            raise IdentificationError(
                f"{self._noun if scale.of_events else 'A lift'} sets one mean outcome against "
                "another, and this effect is a slope or a sum of several comparisons. Report the "
                "difference."
            )

    def value_and_gradient(self, means: Floats) -> tuple[Floats, Floats]:
        levels, gradient = self.levels(means)
        linked, slopes = self.scale.link(levels)
        return self._signed_sum(linked, gradient * slopes[..., None])

    def require_defined(self, means: Floats) -> None:
        super().require_defined(means)
        levels, _ = self.levels(means)
        if (undefined := np.isnan(self.scale.link(levels)[0])).any():
            needed = "a mean between 0 and 1" if self.scale.of_odds else "a positive mean"
            raise IdentificationError(
                f"{self._noun} needs {needed} on both sides, and one is "
                f"{levels[undefined][0]:.3g}. Report the difference instead."
            )

    def reported(self, values: Floats) -> tuple[Floats, Floats]:
        return self.scale.reported(values)

    def share_in_doubt(self, values: Floats, reach: Floats) -> Floats:
        size = np.abs(np.nan_to_num(values))
        return divide(np.expm1(np.minimum(reach, size)), np.expm1(size), 1)


class PerTakeUp(Functional):
    """An effect on the outcome over the same effect on take-up, which is the last variable.

    For a ratio outcome, take-up comes times the denominator, so that it weights units alike.
    """

    def __init__(self, effect: Functional) -> None:
        self.effect = effect  # It is linear in its first variable.
        self.contrasts = effect.contrasts

    def first_stage(self, means: Floats) -> tuple[Floats, Floats]:
        """Give the effect on take-up, and its gradient in take-up and any denominator."""
        return self.effect.value_and_gradient(np.roll(means[..., 1:], 1, axis=-1))

    def value_and_gradient(self, means: Floats) -> tuple[Floats, Floats]:
        on_outcome, of_outcome = self.effect.value_and_gradient(means[..., :-1])
        on_take_up, of_take_up = self.first_stage(means)
        inverse = divide(1.0, np.where(np.abs(on_take_up) > NO_TAKE_UP, on_take_up, 0), np.nan)
        ratio = on_outcome * inverse
        gradient = np.zeros(means.shape)
        gradient[..., :-1] = of_outcome
        gradient[..., 1:] -= ratio[..., None, None] * np.roll(of_take_up, -1, axis=-1)
        return ratio, np.nan_to_num(gradient * inverse[..., None, None])

    def require_defined(self, means: Floats) -> None:
        self.effect.require_defined(means[..., :-1])
        if np.isnan(self.value_and_gradient(means)[0]).any():
            raise IdentificationError(
                "Take-up is the same on both sides of the comparison, so there are no compliers. "
                "Check who received the treatment, or remove `compliers`."
            )
