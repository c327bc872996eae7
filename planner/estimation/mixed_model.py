"""The working model of a stepped wedge: Hussey and Hughes's (2007), with correlations that decay.

Its correlations are the plan's guesses, and are not estimated, so a fit is linear in the outcomes.
"""

from functools import cached_property

import numpy as np

from planner.arrays import Array, Bools, Floats, Ints, divide, effective_count
from planner.designs.assignments import Assignments
from planner.effects.method import Correlations
from planner.effects.stepped import StepMean
from planner.estimation.estimators.base import Estimator
from planner.estimation.expectations import expect
from planner.estimation.sums import sum_by
from planner.estimation.weighting import SMALLEST_VARIANCE, Fit
from planner.estimation.working_models import WorkingModel
from planner.exposures.shapes import doses

USUAL = Correlations(icc=0.05, cluster=0.8, unit=0.5)  # For a method that no plan completed.
MOST_CORRELATION = 0.99  # So that a cluster's periods always have a covariance to invert.


class MixedModel(WorkingModel):
    """A level for each period, covariates, and terms in the time since a cluster started."""

    def __init__(
        self, estimator: Estimator, means: list[StepMean], terms: Floats, acting: Ints
    ) -> None:
        """`terms` is terms x arms x periods.

        `acting` is by observation: the cluster whose start it feels, or -1 if none can reach it.
        """
        super().__init__(estimator)
        self._step_means = means
        self._terms = terms
        self._steps = means[0].steps
        self._periods = self.population.require_periods()
        self._acting = acting
        self._active = acting >= 0
        # Within a cluster that has started, the treated and the others get terms of their own.
        self._owns: list[int | None] = [None] if means[0].own is None else [1, 0]
        correlations = self.method.correlations or USUAL
        self._icc = min(correlations.icc, MOST_CORRELATION)
        times = np.arange(self._periods.count)
        lag = np.abs(np.subtract.outer(times, times))
        self._of_clusters: Floats = correlations.cluster**lag
        self._of_units: Floats = min(correlations.unit, MOST_CORRELATION) ** lag

    @cached_property
    def static(self) -> Floats:
        later = np.arange(1, self._step_means[0].seen)[:, None]
        return np.vstack([self.intercept, self._periods.period == later, self.covariates])

    def dynamic(self, draws: Assignments) -> list[Array]:
        arm = self._steps.arms.of(draws).take(self._acting, axis=1)
        terms = self._terms[:, arm, self._periods.period] * self._active
        groups = [True if own is None else draws.treated == own for own in self._owns]
        return [term * group for group in groups for term in terms]

    def expected(self, place: int) -> list[Array]:
        mean = self._step_means[place]
        averages = [mean.average_of(term) * self._active for term in self._terms]
        return [average * (own == mean.own) for own in self._owns for average in averages]

    @cached_property
    def _cell(self) -> Ints:
        """By observation: its cluster and period, as one number."""
        return self._steps.arms.cluster * self._periods.count + self._periods.period

    def _by_cell(self, values: Array) -> Floats:
        """Sum a last axis of observations into clusters x periods."""
        shape = (self._steps.arms.clusters, self._periods.count)
        return sum_by(self._cell, shape[0] * shape[1], values).reshape(*values.shape[:-1], *shape)

    @cached_property
    def _sizes(self) -> Floats:
        """By cluster: the units that the effect is about."""
        sizes: Floats = self._by_cell(self.target > 0)[:, 0]
        return sizes

    def _covariance(self, sizes: Floats, measured: Floats) -> Floats:
        """Give that of the means in each period of a cluster, from those who are measured in it."""
        per_unit = divide(1.0, sizes)[..., None]
        from_sampling = (divide(1.0, measured) - per_unit)[..., None] * np.eye(self._periods.count)
        own = per_unit[..., None] * self._of_units + from_sampling
        covariance: Floats = self._icc * self._of_clusters + (1 - self._icc) * own
        return covariance

    @cached_property
    def slopes(self) -> Floats:
        """Periods x periods: how a typical cluster's earlier means predict each one."""
        experiment = self.estimand.experiment
        shares = self._by_cell(self.target).sum(axis=1)
        # A cluster adds to an estimate's variance as the square of its share.
        size = 1 / float(effective_count(shares) * (shares**2 * divide(1.0, self._sizes)).sum())
        sampled = min((experiment.survey.sample or np.inf) / experiment.frame.sum(), 1)
        measured = np.full(self._periods.count, size * sampled)
        root = np.linalg.cholesky(self._covariance(np.array(size), measured))
        slopes: Floats = np.eye(len(root)) - np.linalg.inv(root / np.diag(root))
        return slopes

    def unpredicted(self, outcome: Floats) -> Floats:
        """Take away each period's mean, and what a cluster's means before any start predict."""
        weights = self.target * ~np.isnan(outcome)
        sums, mass = self._by_cell(weights * np.nan_to_num(outcome)), self._by_cell(weights)
        trend = divide(sums.sum(axis=1), mass.sum(axis=1))[:, None]
        expected = divide(sums - trend * mass, mass)
        for period in np.flatnonzero(self._steps.since.any(axis=0)):
            expected[..., period] = expected @ self.slopes[period]
        by_cell = (trend + expected).reshape(len(outcome), -1)
        return outcome - by_cell.take(self._cell, axis=1)

    def generalized(self, draws: Assignments, used: Bools) -> Fit:
        """Fit by generalized least squares. `used` is draws x observations, or has one row."""
        dynamic = self.dynamic(draws)
        features = np.empty((len(draws), len(self.static) + len(dynamic), len(self.target)))
        features[:, : len(self.static)] = self.static
        features[:, len(self.static) :] = np.stack(dynamic, axis=1)
        counts = self._by_cell(used)
        per_unit = divide(1.0, counts)[:, None]
        means = self._by_cell(features * used[:, None]) * per_unit
        between = np.moveaxis(self._precision(counts) @ np.moveaxis(means, 1, 3), 3, 1) * per_unit
        # Within a cluster, features mostly stay as they are from one period to the next.
        within = np.linalg.inv(self._of_units).sum(axis=0).mean() / (1 - self._icc)
        by_cell = (between - within * means).reshape(*features.shape[:2], -1)
        weighted = (by_cell.take(self._cell, axis=2) + within * features) * used[:, None]
        products = weighted @ features.mT
        inverse = np.linalg.pinv(products, SMALLEST_VARIANCE, hermitian=True)
        return Fit(features, weighted, np.ones((1, 1)), inverse, self.targets)

    def _precision(self, counts: Floats) -> Floats:
        """Invert each cluster's covariance over the periods in which it has outcomes."""
        both = (counts[..., None] > 0) & (counts[..., None, :] > 0)
        identity = np.eye(self._periods.count)
        covariance = np.where(both, self._covariance(self._sizes, counts), identity)
        precision: Floats = np.linalg.inv(covariance) * both
        return precision


class MixedModelOfDoses(MixedModel):
    """Its terms are own treatment and the share of neighbors treated, in place of the start.

    Weights by exposure make up for a unit's treatments alone. If only a share is treated, those do
    not show whether its cluster has started, so a term in the start would bias the estimate.
    """

    def dynamic(self, draws: Assignments) -> list[Array]:
        return [draws.treated, doses(self.population.network, draws, ("linear",))["linear"]]

    def expected(self, place: int) -> list[Array]:
        expected = expect(self.estimand, self.means[place], self.population.network, ("linear",))
        return [expected.own, expected.dose["linear"]]
