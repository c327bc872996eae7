"""Place the people of a fresh cross-section among the listed units, by label or on the map."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.arrays import Floats, Ints, first_of_each, indicator, rows_of
from planner.errors import IdentificationError, InputError
from planner.files import values
from planner.files.networks import BuiltNetwork, build_network
from planner.files.table import Table, locate
from planner.files.units import UnitTable
from planner.keys.inputs import Ties
from planner.keys.sample import SampleKeys
from planner.notices import Notice, notice
from planner.population.network import MAX_TIES, GroupNetwork, Network
from planner.study.registration import Registration
from planner.study.relisting import has_listed_ties

FAR = 3  # Times the longest way from any listed unit to its nearest neighbor.


@dataclass(frozen=True, eq=False)
class Located:
    network: BuiltNetwork  # From the people to the listed units.
    cluster: Ints  # By person.
    warnings: list[Notice]


def locate_people(plan: Registration, people: UnitTable, table: Table, keys: SampleKeys) -> Located:
    """`table` is the data, in the people's order."""
    study, home = plan.study, plan.experiment.home
    warnings: list[Notice] = []
    if keys.cluster is not None:
        beside, circle = _by_label(plan, table, keys.cluster)
    else:
        beside, distance = _nearest(study.units, people, table, warnings)
        if study.inputs.network.kind == "ties" and not has_listed_ties(study):
            return Located(_on_map(plan, people, beside, distance), home[beside], warnings)
        circle = _circles(plan)
    kind = study.inputs.network.kind
    if kind == "unknown" or (kind == "ties" and plan.experiment.crossing):
        warnings.append(notice("ties_of_people_unknown"))
    return Located(_within(plan, circle, beside), home[beside], warnings)


def _circles(plan: Registration) -> Ints:
    """By listed unit: the set within which treatment reaches a person, a group or a cluster."""
    network = plan.study.population.network
    if isinstance(network, GroupNetwork):
        return network.group
    if not plan.declaration.design.clustered:
        raise IdentificationError(
            "Individuals were randomized, and the plan has neither groups nor a radius on a map, "
            "so nothing says which treatments reach a person who was not listed. A fresh "
            "cross-section cannot be analyzed."
        )
    return plan.experiment.home


def _by_label(plan: Registration, table: Table, column: str) -> tuple[Ints, Ints]:
    """Give each person a listed unit that has their label, and each listed unit its circle."""
    circle, experiment, listing = _circles(plan), plan.experiment, plan.study.units
    labels = table.labels(column, "sample.cluster")
    table.check()
    clusters = pd.Series(plan.declaration.labels.clusters, dtype=values.TEXT).iloc[experiment.home]
    options = []
    if (group := listing.keys.group) is not None:
        groups = listing.table.text(group, group)
        if _nested(listing.codes(group)[0], circle):
            options.append((groups, circle))
    if experiment.design.clustered and _nested(circle, experiment.home):
        options.append((clusters, experiment.home))
    if not options:
        raise IdentificationError(
            "The plan's clusters cut across its groups, and sample.cluster can name only one."
        )
    # Two sets of labels may overlap, as numbers do. Then the column's name says which is meant.
    if column == plan.study.settings.design.clusters:
        options.reverse()
    known, circle = min(options, key=lambda option: int((locate(labels, option[0]) < 0).sum()))
    beside = locate(labels, known)
    if (unknown := beside < 0).any():
        cause = values.likely_cause(labels[unknown], known)
        remedy = f"It looks as if {cause}." if cause else "Correct it, or leave those rows out."
        raise InputError(
            f"{table.source}: the column {column!r} (sample.cluster) is "
            f"{labels[unknown].iloc[0]!r} in {table.where(unknown)}, which is no cluster of the "
            f"plan, whose labels are like {known.iloc[0]!r}. {remedy}"
        )
    return beside, circle


def _nested(inner: Ints, outer: Ints) -> bool:
    return bool((outer == outer[first_of_each(inner)][inner]).all())


def _within(plan: Registration, circle: Ints, beside: Ints) -> BuiltNetwork:
    """Tie each person to all the listed units of their circle."""
    if np.bincount(circle)[circle[beside]].sum() > MAX_TIES:
        raise InputError(
            f"The cross-section and the listing make over {MAX_TIES:,} pairs within clusters. "
            "Analyze the clusters' totals, or a sample of the rows."
        )
    network = Network(indicator(circle)[circle[beside]].sorted_indices(), bipartite=True)
    return BuiltNetwork(network, "ties", plan.study.inputs.network.description)


def _nearest(
    listing: UnitTable, people: UnitTable, table: Table, warnings: list[Notice]
) -> tuple[Ints, Floats]:
    if listing.points is None or bool(listing.keys.x) != bool(people.keys.x):
        remedy = "Place them with sample.cluster."
        if listing.points is not None:
            remedy = f"Give {'x and y' if listing.keys.x else 'latitude and longitude'}."
        raise InputError(f"The plan's units have no coordinates like those of [sample]. {remedy}")
    assert people.points is not None
    tree = KDTree(listing.points)
    distance, nearest = map(np.asarray, tree.query(people.points))
    # Units may share their village's position, so the spacing is that of distinct places.
    places = np.unique(listing.points, axis=0)
    far = distance > FAR * np.asarray(KDTree(places).query(places, [2])[0]).max()
    if far.mean() > 0.5:
        raise InputError(
            f"{table.source}: most people are far from every listed unit, as in "
            f"{table.where(far)}. Check the coordinates' unit, and that the two are not swapped."
        )
    if far.any():
        warnings.append(notice("people_far_away", where=table.where(far)))
    return nearest, distance


def _on_map(plan: Registration, people: UnitTable, nearest: Ints, distance: Floats) -> BuiltNetwork:
    """Tie them by the study's own rule, and always to the nearest, whose cluster they share."""
    keys = plan.study.settings.network or Ties()
    built = build_network(keys, people, plan.study.units, None)
    ties, distances = built.network.ties, built.network.distances
    assert distances is not None
    network = Network.from_pairs(
        np.append(rows_of(ties), np.arange(len(nearest))),
        np.append(ties.indices, nearest),
        (len(nearest), ties.shape[1]),
        distances=np.append(distances, distance),
        bipartite=True,
    )
    return replace(built, network=network, notes=[])
