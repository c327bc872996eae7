"""The planning model: guesses about outcomes, from which precision is predicted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from planner.arrays import Bools, Floats, Ints, divide, standardized
from planner.designs.assignments import Assignments
from planner.designs.experiment import Experiment
from planner.effects.effect import Effect
from planner.effects.method import Correlations
from planner.effects.scales import RATIO_SCALES
from planner.effects.stepped import Steps
from planner.estimation.estimators.base import Estimator
from planner.estimation.expectations import expect
from planner.exposures.shapes import Shape, doses
from planner.forecast import structure
from planner.forecast.build_up import reached_in, reached_under
from planner.forecast.carry_over import carried
from planner.forecast.families import CONTINUOUS
from planner.forecast.family import Family
from planner.forecast.noise import Covariance, Noise, factors_of
from planner.forecast.over_periods import Persistence
from planner.forecast.regions import RestOfRegion, expected_around, rest_of_region
from planner.forecast.scenario import Scenario
from planner.memo import Memo, TravelsLight
from planner.population.network import Network
from planner.population.population import Population

# The share of the noise that a real column keeps. It moves no figure, and spares every division
# by a variance a case of its own.
BESIDE_A_REPLAY = 1e-8
EFFECT_IN_SD = 0.2  # Where no effect is guessed: a small one, by the usual convention.
BASELINE = "units.baseline"
PILOT = "model.pilot"


@dataclass(frozen=True, eq=False)
class PlanningModel(TravelsLight):
    """Signals are expected outcomes. They and outcomes are draws x scenarios x units."""

    population: Population
    scenarios: tuple[Scenario, ...]
    stand_in: Network | None = None  # A generated network, when the real one is unknown.
    family: Family = CONTINUOUS
    take_up: float = 1.0
    attrition: float = 0.0
    missing_ties: float | None = None  # The share of real ties that the network lacks, if stated.
    mean_stated: bool = False  # Whether the scenarios' mean is the study's own guess.
    spillover_stated: bool = True  # If not, the scenarios' spillover only stands in for one.
    denominator: Floats | None = None  # By unit, if the outcome is a ratio: it is then the rate.
    columns: Mapping[str, Floats] = field(default_factory=dict)  # Real ones, by their key.
    listed_shapes: tuple[Shape, ...] | None = None  # The study's own; None: every scenario's.
    icc_of_clusters: bool = False  # With no groups, the icc is that of each design's own clusters.
    community: Ints | None = None  # The study's strata, where no ties make communities.
    clusters: Ints | None = None  # Those clusters, once there is a design.
    key: Ints | None = None  # In a bipartite study, the slot through which `direct` acts.
    regions: RestOfRegion | None = None  # Those of the design, once there is one.
    # Over periods: the model of one, whose ties `stand_in` repeats, without any carry-over.
    in_a_period: "PlanningModel | None" = None
    steps: Steps | None = None  # When its clusters start, once there is a design.
    comparisons: int = 1  # With several treatments: the tests that share the level.
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @property
    def network(self) -> Network:
        return self.stand_in or self.population.network

    def under(self, experiment: Experiment) -> Self:
        model = self.timed_by(experiment).in_regions_of(experiment)
        if not (self.icc_of_clusters and experiment.design.clustered):
            return model
        return replace(model, clusters=experiment.home)

    def timed_by(self, experiment: Experiment) -> Self:
        """Let effects build up from each cluster's start."""
        return replace(self, steps=Steps.of(experiment)) if self.builds_up else self

    @property
    def builds_up(self) -> bool:
        return any((each.build_up or 1) > 1 for each in self.scenarios)

    @property
    def correlations(self) -> Correlations:
        """The middle of the scenarios' range, which is not far from any of them."""
        rows = [
            (it.icc + it.community_share, it.cluster_autocorrelation, it.unit_autocorrelation)
            for it in (scenario.noise for scenario in self.scenarios)
        ]
        values = np.nan_to_num(np.array(rows, float))
        middle = (values.min(axis=0) + values.max(axis=0)) / 2
        return Correlations(*middle.round(6).tolist())

    def in_regions_of(self, experiment: Experiment) -> Self:
        regions = rest_of_region(experiment)
        return self if regions is self.regions else replace(self, regions=regions)

    @property
    def of_one_round(self) -> "PlanningModel":
        """Itself, unless its outcome is a mean of several rounds."""
        return self

    def noise_of(self, scenario: Scenario) -> Noise:
        """Give the noise of the outcome as it is analyzed."""
        return scenario.noise

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(dict.fromkeys(scenario.shape for scenario in self.scenarios))

    @property
    def conditions(self) -> range:
        """The treatments' codes."""
        return range(1, len(self.scenarios[0].parts) + 1)

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of the noise that nothing known explains."""
        noises = [self.noise_of(scenario) for scenario in self.scenarios]
        if self._persistence is None:
            group = self.population.group if self.clusters is None else self.clusters
            region = None if self.regions is None else self.regions.region
            factors = factors_of(self.network, group, self.community, region)
            covariance = Covariance.of(factors, noises)
        else:
            variances = self._persistence.spread(np.array([noise.variances for noise in noises]))
            covariance = Covariance(self._persistence.factors, variances)
        if not self.family.additive:
            return covariance  # Such a family's noise follows from its signals.
        scales = [BESIDE_A_REPLAY if scenario.replays else 1.0 for scenario in self.scenarios]
        return replace(covariance, variances=covariance.variances * np.array(scales)[:, None])

    @cached_property
    def _persistence(self) -> Persistence | None:
        one, periods = self.in_a_period, self.population.periods
        if one is None or periods is None:
            return None
        group = one.population.group if self.clusters is None else self.clusters[: periods.listed]
        factors = factors_of(one.network, group, one.community)
        return Persistence(factors, periods.count, [each.noise for each in self.scenarios])

    @property
    def has_spillover(self) -> bool:
        return any(each.spillover or each.interaction for each in self.scenarios)

    @property
    def effects_vary(self) -> bool:
        return any(each.effect_variation for each in self.scenarios)

    def signals(self, draws: Assignments, rng: np.random.Generator) -> Floats:
        """Give expected outcomes for a batch, after simulating who takes the treatment up."""
        return self.signals_of(draws.as_received(self.take_up, rng))

    def signals_of(self, draws: Assignments) -> Floats:
        """Give expected outcomes under the treatments that were received."""
        given = (
            [draws.of(code) for code in self.conditions] if len(self.conditions) > 1 else [draws]
        )
        owns = [self.population.own_treatment(each.treated, self.key) for each in given]
        by_shape = [doses(self.network, each, self.shapes) for each in given]
        signals = np.empty((len(draws), len(self.scenarios), self.population.size))
        around = None if self.regions is None else self.regions.treated_share(draws.treated)
        for place, scenario in enumerate(self.scenarios):
            by_part = zip(scenario.parts, owns, by_shape, strict=True)
            effects = reduce(
                np.add, (part.effects(own, dose[scenario.shape]) for part, own, dose in by_part)
            )
            if self.steps is not None:
                periods = self.population.require_periods()
                effects *= reached_in(draws, self.steps, periods, scenario.build_up or 1)
            signals[:, place] = self._signal(scenario, effects, around)
        return signals

    def size_to_detect(self, effect: Effect, versus: float | None = None) -> float | None:
        """Give the size that matters as an effect of assignment, in the outcome's units.

        A ratio is to the level `versus`, by default the mean without treatment. For compliers it is
        rough, since their first stage also depends on the design.
        """
        if effect.detect is None:
            return None
        mean = self.scenarios[0].mean if versus is None else versus
        if effect.relative:
            return effect.detect * mean
        if (ratio := RATIO_SCALES.get(effect.reported_as)) is not None:
            return abs(float(ratio.level(mean, ratio.working(effect.detect))) - mean)
        return effect.detect * self.take_up if effect.compliers else effect.detect

    def ways_to_detect(self, effect: Effect, truths: Floats) -> Floats:
        """Give by scenario 1 if a difference or a lift is sought as a rise, and -1 for a fall."""
        ways = []
        for scenario, truth in zip(self.scenarios, truths, strict=True):
            # Fixed counts make a direct effect that is guessed as zero a little negative.
            guessed = truth if scenario.can_cause(truth) else 0.0
            ways.append(effect.stated_way or self.family.way_of_change(scenario.mean, guessed))
        return np.array(ways)

    def true_means(self, estimator: Estimator, weights: Floats) -> Floats:
        """Give the means that an estimator is after, as scenarios x means.

        `weights` is each unit's weight in each, as means x units.
        """
        means = np.zeros((len(self.scenarios), len(estimator.means)))
        for column, mean in enumerate(estimator.means):
            if mean.coefficient == 0:
                continue
            expected = [
                expect(
                    estimator.estimand,
                    mean,
                    self.network,
                    self.shapes,
                    self.take_up,
                    self.key,
                    condition=code,
                )
                for code in self.conditions
            ]
            around = expected_around(estimator.estimand, mean, self.take_up)
            for row, scenario in enumerate(self.scenarios):
                by_part = (
                    part.effects(seen.own, seen.dose[scenario.shape], seen.both[scenario.shape])
                    for part, seen in zip(scenario.parts, expected, strict=True)
                )
                effects = reduce(np.add, by_part)
                means[row, column] = sum(
                    part @ self._signal(scenario, reached * effects, around)
                    for reached, part in reached_under(mean, scenario.build_up, weights[column])
                )
        return means

    def noise_variance(self, weights: Floats, signals: Floats) -> Floats:
        """Integrate the noise exactly: the variance of a weighted sum, as draws x scenarios.

        `weights` is draws x scenarios x units, or has one row for all the scenarios.
        """
        variance = self.family.variance_of(weights, signals, self._source_covariance)
        if self.effects_vary:
            variance += self.covariance.correlation.variance_of(weights * self._effect_sd(signals))
        return variance

    def outcomes(self, signals: Floats, rng: np.random.Generator) -> Floats:
        """Simulate outcomes around their signals."""
        shocks = self._shock_covariance.sample(len(signals), rng)
        if self.effects_vary:
            # Effects are correlated between units as the noise is, and independent of it.
            standard = self.covariance.correlation.sample(len(signals), rng)
            shocks += self._effect_sd(signals) * standard
        return self.family.outcomes(signals, shocks, self._shock_covariance.total, rng)

    def stressed(
        self, signals: Floats, outcomes: Floats, weights: Floats, change: Floats
    ) -> Floats:
        """Move the noise in its likeliest direction, until a weighted sum moves by `change`.

        `weights` is as for `noise_variance`, and `change` is draws x scenarios.
        """
        direction = self.covariance.times(weights)
        if self.effects_vary:
            effect_sd = self._effect_sd(signals)
            direction += effect_sd * self.covariance.correlation.times(weights * effect_sd)
        change_per_step = np.vecdot(direction, weights)
        return outcomes + divide(change, change_per_step)[:, :, None] * direction

    def stays(self, draws: int, rng: np.random.Generator) -> Bools:
        """Simulate who is still there at the endline."""
        return rng.random((draws, self.population.size)) >= self.attrition

    @cached_property
    def _source_covariance(self) -> Covariance:
        return self._covariance_with(self.family.source_variances)

    @cached_property
    def _shock_covariance(self) -> Covariance:
        return self._covariance_with(self.family.shock_variances)

    def _covariance_with(self, variances_of: Callable[[float, Noise], Floats]) -> Covariance:
        if self.family.additive:
            return self.covariance
        variances = np.array([variances_of(it.mean, self.noise_of(it)) for it in self.scenarios])
        if self._persistence is not None:
            variances = self._persistence.spread(variances)
        return replace(self.covariance, variances=variances)

    def _signal(self, scenario: Scenario, effects: Floats, around: Floats | None = None) -> Floats:
        """`around` is the treated share of the rest of each unit's region."""
        if around is not None and scenario.region_spillover:
            effects = effects + scenario.region_spillover * around
        if scenario.carried_over:
            effects = carried(effects, self.population.require_periods(), scenario.carried_over)
        if power := scenario.effect_by_degree:
            effects = effects * self.memo.get(
                power, lambda: structure.effect_sizes(self.network, power)
            )
        return self.family.signals(
            self.memo.get(scenario, lambda: self._untreated(scenario)), effects
        )

    def _untreated(self, scenario: Scenario) -> Floats | float:
        if scenario.replays is None:
            known = self._explained(scenario.noise)
            if (periods := self.population.periods) is not None:
                known = known + scenario.trend * (periods.period / (periods.count - 1) - 0.5)
            return self.family.untreated(scenario.mean, known)
        return self.family.replayed(self._column(scenario), scenario.mean, scenario.noise.sd)

    def _column(self, scenario: Scenario) -> Floats:
        column = structure.without_gaps(self.columns[scenario.replays or ""])
        if scenario.replays != BASELINE:
            return column
        correlation = np.sqrt(scenario.noise.baseline_r2)
        return structure.as_next_period(column, self.population, correlation)

    def _explained(self, noise: Noise) -> Floats | float:
        """Give the part of the untreated outcomes that follows what is known of each unit."""
        population = self.population
        explained: Floats | float = 0.0
        if noise.baseline_r2 and population.baseline is not None:
            explained += noise.baseline_sd * standardized(population.baseline)
        if noise.covariates_r2:
            mix = structure.from_covariates(population)
            explained += noise.sd * np.sqrt(noise.covariates_r2) * mix
        if noise.degree_r2:
            explained += noise.sd * np.sqrt(noise.degree_r2) * structure.from_degree(self.network)
        return explained

    def _effect_sd(self, signals: Floats) -> Floats:
        """Give the sd of what treatment adds to each signal, with the sign of that effect."""
        untreated = [
            self._signal(scenario, np.zeros(self.population.size)) for scenario in self.scenarios
        ]
        variation = np.array([scenario.effect_variation for scenario in self.scenarios])
        effect_sd: Floats = variation[:, None] * (signals - np.array(untreated))
        return effect_sd
