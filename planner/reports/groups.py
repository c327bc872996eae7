"""The names of compared groups, and the table of their balance."""

from collections.abc import Sequence

import pandas as pd

from planner.analysis.assignment import Balance
from planner.analysis.groups import Group


def group_name(group: Group) -> str:
    return f"saturation {group.saturation:.3g}" if group.kind == "arm" else group.kind


def balance_table(balance: Balance, features: Sequence[str]) -> pd.DataFrame:
    names = [*features, "cluster size"] if balance.with_cluster_size else features
    table = pd.DataFrame({group_name(group): means for group, means in balance.means.items()})
    table.insert(0, "covariate", pd.Series(names, dtype=object))
    return table.assign(largest_gap_in_sd=balance.largest_gap_in_sd)
