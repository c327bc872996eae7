"""From a study's names and columns to the positions and arrays that the lower layers use."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.errors import IdentificationError, InputError
from planner.estimation.detection import TWO_ARM_SATURATIONS, TWO_ARM_SHARES
from planner.estimation.effects import Effect, Method, Policy
from planner.exposures.mapping import MappingOptions
from planner.exposures.registry import mapping_version
from planner.files.covariates import covariate_matrix, filled
from planner.files.inputs import Inputs
from planner.files.table import locate
from planner.files.units import COMPUTED_FEATURES, UnitTable
from planner.forecast.model import PlanningModel
from planner.keys.design import DesignKeys
from planner.keys.effects import EffectKeys, PolicyKeys
from planner.keys.settings import Settings
from planner.optimization.arms import EVERYONE
from planner.optimization.problem import Costs, Limits, Problem, Stated
from planner.population.population import Population
from planner.study.scenarios import planning_model


class Translation:
    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self.settings, self.inputs = settings, inputs
        self.units, self.treated = inputs.units, inputs.treated_table

    @cached_property
    def _covariates(self) -> tuple[Floats | None, list[str], list[str]]:
        keys = self.units.keys
        return covariate_matrix(self.units, filter(None, (keys.baseline, *keys.covariates)))

    @cached_property
    def population(self) -> Population:
        units, treated, built = self.units, self.treated, self.inputs.network
        eligible = _marked(treated, treated.keys.eligible)
        if eligible is not None and not eligible.any():
            raise InputError(
                f"{treated.table.source}: no unit is eligible. Check {treated.keys.eligible!r}."
            )
        return Population(
            built.network,
            np.ones(len(treated.ids), bool) if eligible is None else eligible,
            built.kind != "unknown",
            _codes(units, units.keys.group),
            _codes(treated, treated.keys.group),
            self._covariates[0],
            filled(units.numbers(units.keys.baseline)) if units.keys.baseline else None,
            treated.points,
        )

    @cached_property
    def planning(self) -> tuple[PlanningModel, list[str]]:
        keys = self.settings.model
        pilot = self.units.numbers(keys.pilot) if keys and keys.pilot else None
        return planning_model(keys, self.population, pilot)

    @property
    def notes(self) -> list[str]:
        tables = filter(None, (self.inputs.units, self.inputs.treatment_units))
        return (
            [note for table in tables for note in table.notes]
            + self.inputs.network.notes
            + self._covariates[2]
        )

    @property
    def warnings(self) -> list[str]:
        tables = filter(None, (self.inputs.units, self.inputs.treatment_units))
        return [text for table in tables for text in table.warnings] + self.inputs.network.warnings

    @cached_property
    def mappings(self) -> dict[str, str]:
        """The versions of the user's own exposure mappings."""
        versions = {
            e.mapping: mapping_version(e.mapping) for e in self.settings.effects if e.mapping
        }
        return {name: version for name, version in versions.items() if version is not None}

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        return tuple(self._effect(keys) for keys in self.settings.effects)

    def problem(self, design: DesignKeys) -> Problem:
        settings, model = self.settings, self.settings.model
        if settings.spillover_test and not self.population.network.degree.any():
            raise InputError("A test for spillover needs a network, or groups. Add [network].")
        return Problem(
            self.population,
            self.effects,
            self.planning[0],
            Limits(
                **settings.limits.model_dump(), stated=frozenset(settings.limits.model_fields_set)
            ),
            Costs(**settings.costs.model_dump()),
            self._stated(design),
            settings.analysis.design_based,
            model is not None and model.has("mean"),
            settings.spillover_test is not None,
        )

    @cached_property
    def _importance(self) -> Floats | None:
        """In planning, a ratio is a rate whose units count as much as their denominators."""
        model, column = self.settings.model, self.units.keys.denominator
        if (model is not None and model.outcome == "ratio") != (column is not None):
            raise InputError(
                'model.outcome = "ratio" and units.denominator, the denominator expected for each '
                "unit, go together. Give both or neither."
            )
        if column is not None and (self.units.numbers(column) < 0).any():
            raise InputError(
                f"{self.units.table.source}: the column {column!r} is negative for some units. "
                "Correct it."
            )
        return None if column is None else self.units.numbers(column)

    def _effect(self, keys: EffectKeys) -> Effect:
        analysis = self.settings.analysis
        shared = (
            "small_sample",
            "baseline_mean",
            "baseline_mean_std_error",
            "effect_bound",
            "max_degree",
            "outcome_slack",
        )
        chosen = {
            key: getattr(keys, key) or getattr(analysis, key)
            for key in ("estimator", "weights", "variance")
        }
        same = (
            "name",
            "kind",
            "weight",
            "saturation",
            "own",
            "scope",
            "average",
            "level",
            "contrast",
            "neighbor",
            "assume",
            "given_arms",
        )
        return Effect(
            **{key: getattr(keys, key) for key in same},
            versus=keys.versus if isinstance(keys.versus, float) else 0.0,
            versus_level=keys.versus if isinstance(keys.versus, dict) else None,
            subgroup=_marked(self.units, keys.subgroup),
            importance=self._importance,
            key=self._key(keys.key),
            policy=self._policy(keys.policy),
            versus_policy=self._policy(keys.versus_policy),
            mapping=MappingOptions(keys.mapping, keys.threshold, keys.nearest)
            if keys.mapping
            else None,
            narrow=keys.unreachable == "drop",
            method=Method(**chosen, **{key: getattr(analysis, key) for key in shared}),
        )

    def _key(self, column: str | None) -> Ints | None:
        if column is None or column == "nearest":
            return None if column is None else self.population.nearest_eligible
        table = self.units.table
        text = table.text(column, "effects.key")
        key = locate(text, self.treated.ids).astype(np.int64)
        if (unknown := (key < 0) & (text != "").to_numpy(bool)).any():
            raise InputError(
                f"{table.source}: the column {column!r} names a key unit that is not in the "
                f"study, such as {text[unknown].iloc[0]!r}, in {table.where(unknown)}. Correct "
                "it, or leave it blank."
            )
        return key

    def _policy(self, keys: PolicyKeys | None) -> Policy | None:
        if keys is None:
            return None
        strata = shares = None
        if keys.strata is not None:
            strata, labels = self.treated.codes(keys.strata)
            if unknown := set(keys.shares or ()) - set(labels):
                raise InputError(
                    f"A policy has a share for {min(unknown)!r}, which is not a value of "
                    f"{keys.strata!r}. Correct it."
                )
            shares = (
                None
                if keys.shares is None
                else np.array([keys.shares.get(label, np.nan) for label in labels])
            )
        return Policy(keys.saturations, _summing_to_one(keys.arm_shares), strata, shares)

    def _stated(self, keys: DesignKeys) -> Stated:
        treated, count = self.treated, int(self.population.eligible.sum())
        clusters = _codes(treated, None if keys.clusters == "none" else keys.clusters)
        strata = (
            np.zeros(len(treated.ids), np.int64)
            if keys.strata == "none"
            else _codes(treated, keys.strata)
        )
        saturations, shares, second = (
            keys.saturations,
            _summing_to_one(keys.arm_shares),
            keys.second_stage,
        )
        if keys.treated is not None:
            if keys.treated >= count:
                raise InputError(
                    f"design.treated is {keys.treated}, but only {count} units are eligible. "
                    "Lower it."
                )
            saturations = (keys.treated / count,)
        if (
            (test := self.settings.spillover_test) is not None
            and test.method == "two_arm"
            and not saturations
        ):
            saturations, shares, second = TWO_ARM_SATURATIONS, shares or TWO_ARM_SHARES, "bernoulli"
        if keys.counts == "observed" and keys.clusters == "none":
            saturations = saturations or (0.5,)
        if (
            saturations
            and (keys.counts or keys.treated_counts)
            and not (shares or keys.arm_clusters)
        ):
            shares = (1 / len(saturations),) * len(saturations)
        counts = (
            np.column_stack([treated.numbers(name) for name in keys.treated_counts])
            if keys.treated_counts
            else None
        )
        if clusters is not None and strata is not None:
            self._require_constant(clusters, strata, keys.strata)
        if counts is not None:
            self._check_counts(keys, strata if keys.clusters == "none" else clusters, counts)
        sizes = None
        if keys.measured_untreated or keys.measured_treated:
            everyone = (EVERYONE,) * len(saturations or ())
            sizes = np.column_stack(
                [keys.measured_untreated or everyone, keys.measured_treated or everyone]
            )
        return Stated(
            clusters=clusters,
            individual=keys.clusters == "none",
            keep_together=_codes(treated, keys.keep_together),
            strata=strata,
            saturations=saturations,
            arm_shares=shares,
            arm_clusters=keys.arm_clusters,
            first_stage=keys.first_stage,
            second_stage=second,
            rounding=keys.rounding,
            treated_counts=counts,
            balance=self.balance_features(keys)[0],
            balance_size=keys.balance is None or "size" in keys.balance,
            must_balance=keys.balance is not None,
            stratum_size=keys.stratum_size,
            constrained=keys.constrained,
            measure=keys.measure,
            measured=_marked(self.units, keys.measured),
            survey_sizes=sizes,
        )

    def balance_features(self, keys: DesignKeys) -> tuple[Floats | None, list[str]]:
        """Give what to balance on, by treatment unit; by default all that is known of them."""
        own, network = self.treated.keys, self.population.network
        names = keys.balance or (*filter(None, (own.baseline, *own.covariates)), "degree")
        matrix, kept, _ = covariate_matrix(
            self.treated, (n for n in names if n not in COMPUTED_FEATURES)
        )
        degree = (
            np.bincount(network.ties.indices, minlength=network.treatment_size)
            if network.bipartite
            else network.degree
        )
        if (
            "degree" not in names
            or np.ptp(degree) == 0
            or (matrix is None and keys.balance is None)
        ):
            return matrix, kept
        return np.column_stack([degree] if matrix is None else [matrix, degree]), [*kept, "degree"]

    def _require_constant(self, cluster: Ints, values: Floats, column: str | None) -> None:
        first = np.unique(cluster, return_index=True)[1]
        if (differs := values != values[first][cluster]).any():
            table = self.treated.table
            raise InputError(
                f"{table.source}: the column {column!r} differs within a cluster, in "
                f"{table.where(differs)}. Give all of a cluster's units one value."
            )

    def _check_counts(self, keys: DesignKeys, cluster: Ints | None, counts: Floats) -> None:
        if cluster is None:
            raise InputError(
                "design.treated_counts needs design.clusters, or strata for individuals. Name "
                "that column."
            )
        sizes = np.bincount(cluster, self.population.eligible)[cluster]
        for name, column in zip(keys.treated_counts or (), counts.T, strict=True):
            self._require_constant(cluster, column, name)
            if (impossible := (column < 0) | (column > sizes)).any():
                table = self.treated.table
                raise InputError(
                    f"{table.source}: the column {name!r} is not between 0 and the cluster's "
                    f"eligible units, in {table.where(impossible)}. Correct it."
                )

    @contextmanager
    def naming_units(self, effect: str | None = None) -> Iterator[None]:
        """Add the ids of the culprits, and the effect's name, to a refusal from below."""
        try:
            yield
        except IdentificationError as error:
            about = "" if effect is None else f"The effect {effect!r} is not identified. "
            ids = ", ".join(repr(self.units.ids.iloc[unit]) for unit in error.units)
            raise IdentificationError(
                f"{about}{error}" + f" The first are {ids}." * bool(ids)
            ) from None


def _codes(table: UnitTable, column: str | None) -> Ints | None:
    return None if column is None else table.codes(column)[0]


def _marked(table: UnitTable, conditions: str | None) -> Bools | None:
    return None if conditions is None else table.table.satisfies(conditions, conditions)


def _summing_to_one(shares: tuple[float, ...] | None) -> tuple[float, ...] | None:
    """Take 0.33, 0.33, 0.33 as thirds."""
    return None if shares is None else tuple(share / sum(shares) for share in shares)
