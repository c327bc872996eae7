"""Extend a design and its survey to units that were added after the draw. No one else moves."""

from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from planner.arrays import Array, Bools, Floats, Ints, divide, first_of_each, indicator
from planner.designs.experiment import Survey
from planner.designs.law import Law
from planner.designs.official import earliest
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.extended import Extended
from planner.designs.two_stage.first_stage import CompleteArms, FirstStage, IndependentArms
from planner.designs.two_stage.joined import JoinedArms
from planner.designs.two_stage.second_stage import treated_counts

Values = TypeVar("Values", bound=Array)


def merged(is_new: Bools, earlier: Values, new: Array | int) -> Values:
    """Lay the earlier rows and the new ones out in the order of all."""
    values = cast(Values, np.zeros((len(is_new), *earlier.shape[1:]), earlier.dtype))
    values[~is_new] = earlier
    values[is_new] = new
    return values


@dataclass(frozen=True, eq=False, kw_only=True)
class AddedSlots:
    batch: int
    is_new: Bools  # Among all slots, the added ones too.
    cluster: Ints  # By added slot. New clusters are numbered after the others.
    eligible: Bools  # By added slot.
    stratum: Ints  # By new cluster, from 0: the strata are new too.


def extended_design(design: Law, added: AddedSlots) -> Law:
    if not added.is_new.any():
        return design
    assert isinstance(design, TwoStage)  # A saved plan holds no other law.
    cluster = merged(added.is_new, design.cluster, added.cluster)
    eligible = merged(added.is_new, design.eligible, added.eligible)
    clusters = design.clusters + len(added.stratum)
    batch = merged(added.is_new, design.batches, added.batch)
    part = _parts(cluster, batch, clusters)
    counts: Floats | None = None
    part_counts: Floats | None = None
    if design.fixed_counts:
        sizes = np.bincount(cluster, eligible)[design.clusters :].astype(np.int64)
        new_counts = treated_counts(sizes, design.saturations, design.rounding)
        rates = np.vstack([design.rates, divide(new_counts, sizes[:, None])])
        of_part = cluster[first_of_each(part)]
        part_counts = rates[of_part] * np.bincount(part, eligible).astype(float)[:, None]
        # The first parts keep their counts to the last digit, since a draw rounds them.
        part_counts[: design.clusters] = _first_counts(design)
        part_counts[design.clusters : clusters] = new_counts
        counts = indicator(of_part) @ part_counts
    return Extended(
        cluster=cluster,
        eligible=eligible,
        saturations=design.saturations,
        first=_first_stage(design, added.stratum),
        counts=counts,
        rounding=design.rounding,
        batch=batch,
        part=part,
        part_counts=part_counts,
    )


def _first_counts(design: TwoStage) -> Floats:
    counts = design.part_counts if isinstance(design, Extended) else design.counts
    assert counts is not None
    return counts[: design.clusters]


def _parts(cluster: Ints, batch: Ints, clusters: int) -> Ints:
    """Give each cluster's first batch the cluster's number, and number later batches after."""
    later = batch > earliest(batch, cluster)[cluster]
    part = cluster.copy()
    part[later] = clusters + np.unique((batch * clusters + cluster)[later], return_inverse=True)[1]
    return part


def arm_shares(design: Law) -> Floats:
    """Give the arms' shares of the clusters that take part, which added clusters get too."""
    arms = design.require_arms("Adding clusters")
    shares: Floats = arms.chances[arms.sizes > 0].mean(axis=0)
    return shares


def _first_stage(design: TwoStage, stratum: Ints) -> FirstStage:
    if not len(stratum):
        return design.first
    if design.coupling == "independent":
        return JoinedArms.of(design.first, IndependentArms.alike(stratum, arm_shares(design)))
    return JoinedArms.of(design.first, CompleteArms.in_shares(stratum, arm_shares(design)))


@dataclass(frozen=True, eq=False, kw_only=True)
class AddedUnits:
    batch: int
    is_new: Bools  # Among all outcome units, the added ones too.
    enrolled: Bools  # By added unit.
    in_frame: Bools


def extended_survey(survey: Survey, added: AddedUnits, withdrawn: Bools) -> Survey:
    is_new = added.is_new
    size = int((~is_new).sum())

    def marks(earlier: Bools | None, new: Bools) -> Bools | None:
        if earlier is None and new.all():
            return None
        return merged(is_new, np.ones(size, bool) if earlier is None else earlier, new)

    batch = np.zeros(size, np.int64) if survey.batch is None else survey.batch
    return Survey(
        enrolled=marks(survey.enrolled, added.enrolled),
        frame=marks(survey.frame, added.in_frame),
        sizes=survey.sizes,
        sample=survey.sample,
        classes=None if survey.classes is None else merged(is_new, survey.classes, 0),
        batch=merged(is_new, batch, added.batch),
        withdrawn=withdrawn,
    )
