"""Laws for policies that differ from the design's arms."""

from dataclasses import replace

import numpy as np

from planner.arrays import divide
from planner.designs.first_stage import CompleteArms, IndependentArms, snap
from planner.designs.two_stage import Design
from planner.errors import IdentificationError
from planner.estimation.effects import Policy


def law_of(design: Design, saturation: float, policy: Policy | None) -> Design:
    """Return the law that treats every cluster at a saturation, within the policy's strata."""
    law = design.policy(saturation)
    if policy is None or policy.strata is None:
        return law
    width = int(policy.strata.max()) + 1
    keys, cell = np.unique(design.cluster * width + policy.strata, return_inverse=True)
    refined = Design.declare(cell, design.eligible, law.saturations, complete=False)
    if law.counts is None and policy.shares is None:
        return refined
    cluster, stratum = np.divmod(keys, width)
    shares = np.full(len(keys), np.nan) if policy.shares is None else policy.shares[stratum]
    stated = np.nan_to_num(np.floor(snap(shares * refined.sizes + 0.5)))
    open_sizes = refined.sizes * np.isnan(shares)
    # A fixed-count design cannot mimic a policy that changes a cluster's total.
    left = np.floor(snap(law.rates[:, 0] * law.sizes + 0.5)) - np.bincount(cluster, stated)
    room = np.bincount(cluster, open_sizes)
    if ((room > 0) & ((left < 0) | (left > room))).any():
        raise IdentificationError(
            "The policy's shares do not fit within each cluster's treated count. "
            "Move them closer to the saturation."
        )
    due = divide(left, room)[cluster] * open_sizes
    ends = np.floor(snap(np.cumsum(due) + 0.5))
    return replace(refined, counts=(stated + np.diff(ends, prepend=0))[:, None])


def two_stage_law(design: Design, policy: Policy | None) -> Design:
    """Return the design itself, or its like with the policy's saturations and arm shares."""
    if policy is None:
        return design
    saturations = policy.saturations or design.saturations
    if len(saturations) == 1:
        return law_of(design, saturations[0], policy)
    shares = np.array(policy.arm_shares or [1 / len(saturations)] * len(saturations))
    declare = (
        IndependentArms.alike
        if isinstance(design.drawn_from or design.first, IndependentArms)
        else CompleteArms.in_shares
    )
    return Design.declare(
        design.cluster,
        design.eligible,
        saturations,
        declare(design.first.stratum, shares),
        complete=design.counts is not None,
        rounding=design.rounding,
    )
