"""A policy that treats within strata of each cluster, such as its poorer and richer households."""

import numpy as np

from planner.arrays import Floats, Ints, divide
from planner.designs.counting import nearest_whole
from planner.designs.two_stage.second_stage import SecondStage
from planner.errors import IdentificationError


def restratified(whole: SecondStage, strata: Ints, shares: Floats | None) -> SecondStage:
    """Split the clusters of a stage with one arm by `strata`.

    A stratum with a share gets that share treated. The others, marked NaN, share out what is left
    of their cluster's count.
    """
    width = int(strata.max()) + 1
    keys, cell = np.unique(whole.cluster * width + strata, return_inverse=True)
    split = SecondStage(cell, len(keys), whole.eligible, whole.saturations, counts=None)
    if whole.counts is None and shares is None:
        return split
    cluster, stratum = np.divmod(keys, width)
    share = np.full(len(keys), np.nan) if shares is None else shares[stratum]
    stated = np.nan_to_num(nearest_whole(share * split.sizes))
    open_sizes = split.sizes * np.isnan(share)
    # A fixed-count design cannot mimic a policy that changes a cluster's total.
    left = nearest_whole(whole.rates[:, 0] * whole.sizes) - np.bincount(cluster, stated)
    room = np.bincount(cluster, open_sizes)
    if ((room > 0) & ((left < 0) | (left > room))).any():
        raise IdentificationError(
            "The policy's shares do not fit within each cluster's treated count. "
            "Move them closer to the saturation."
        )
    due = divide(left, room)[cluster] * open_sizes
    shared_out = np.diff(nearest_whole(np.cumsum(due)), prepend=0)
    counts = (stated + shared_out)[:, None]
    return SecondStage(cell, len(keys), whole.eligible, whole.saturations, counts)
