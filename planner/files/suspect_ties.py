"""Edge lists that read without fault, and may yet not mean what they seem to."""

import re

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from planner.files import numerals
from planner.files.edges import Edges
from planner.files.table import plain_name
from planner.keys.inputs import Ties
from planner.notices import Notice, notice

_NAMED_AS_LINK = "(is|has|are)?(link|tie|edge|connect|adjacen)[a-z]*|gij|g"
NEARLY_ALL_PAIRS = 0.9
FEWEST_NAMINGS = 10  # Of an id, before it can be called a code.
IDS_COUNTED_FIRST = 1000
FAR_MORE = 3  # Times the namings of any ordinary id.


def doubts_about(edges: Edges, keys: Ties) -> list[Notice]:
    table = edges.table.name
    doubts = []
    if keys.weight is None and keys.layout is None and (column := link_column(edges)):
        doubts.append(notice("pairs_not_ties", key="network.weight", table=table, column=column))
    named = edges.table.text(edges.ends[1], "the ties")
    codes = [f"{code:.0f}" for code in numerals.CODES if abs(code) > 10]
    # A few ordinary ids nearly always clear the codes, which spares counting every id.
    few = named[named.isin([*codes, *named.head(IDS_COUNTED_FIRST)])]
    if _named_like_codes(few, codes, keys):
        doubts += [
            notice("tie_like_code", key="network.ignore", table=table, code=code, times=times)
            for code, times in _named_like_codes(named, codes, keys).items()
        ]
    return doubts


def _named_like_codes(named: pd.Series, codes: list[str], keys: Ties) -> dict[str, int]:
    namings = named.value_counts()
    namings = namings[~namings.index.isin(["", *keys.ignore, *keys.missing])]
    is_code = namings.index.isin(codes)
    far_more = max(FEWEST_NAMINGS, FAR_MORE * namings[~is_code].to_numpy(int).max(initial=0))
    return {code: int(times) for code, times in namings[is_code & (namings >= far_more)].items()}


def link_column(edges: Edges) -> str | None:
    """Find the column of 1 and 0 that says, in a list of all pairs, which of them are tied."""
    table = edges.table
    ends = {place for end in edges.ends for place in table.matches(end)}
    flags = []
    for place in sorted(set(range(table.frame.shape[1])) - ends):
        numbers, words = table.peek_numbers(table.frame.iloc[:, place])
        if not words.any() and set(np.unique(numbers[~np.isnan(numbers)])) == {0, 1}:
            flags.append(str(table.frame.columns[place]))
    named = [name for name in flags if re.fullmatch(_NAMED_AS_LINK, plain_name(name))]
    if named:
        return named[0]
    return flags[0] if flags and _lists_all_pairs(edges) else None


def _lists_all_pairs(edges: Edges) -> bool:
    """Say whether each connected part, such as a village, has a row for nearly every pair."""
    ids, distinct = pd.factorize(pd.concat([edges.table.text(end, "") for end in edges.ends]))
    ends = np.sort(ids.reshape(2, -1), axis=0)
    first, second = np.unique(ends[:, ends[0] != ends[1]], axis=1)
    pairs = sparse.coo_array((np.ones(len(first)), (first, second)), (len(distinct),) * 2)
    sizes = np.bincount(connected_components(pairs, directed=False)[1])
    possible = (sizes * (sizes - 1) / 2).sum()
    return bool(sizes.max() > 2 and len(first) >= NEARLY_ALL_PAIRS * possible)
