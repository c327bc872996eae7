"""Check that an assignment made elsewhere is one that the design can produce."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.arrays import Bools, Floats, Ints, indicator
from planner.designs.first_stage import CompleteArms
from planner.designs.two_stage import Design
from planner.errors import InputError
from planner.files import values
from planner.files.table import Table, locate
from planner.files.units import UnitTable
from planner.notices import notice


def match_ids(table: Table, units: UnitTable, *, complete: bool) -> Ints:
    """Give each row's unit, or -1. With `complete`, every unit needs a row and every row a unit."""
    name = next((name for name in (units.keys.id, "id") if name and table.matches(name)), None)
    if name is None and units.keys.id is None and len(table) == len(units.ids):
        table.notes.append(notice("rows_matched_by_order", table=table.name))
        return np.arange(len(table))
    text = table.ids(name or units.keys.id or "id", "the units' id")
    table.check()
    position = locate(text, units.ids)
    unknown, absent = position < 0, ~np.isin(np.arange(len(units.ids)), position)
    cause = values.likely_cause(text[unknown], units.ids[absent]) if unknown.any() else None
    if cause or unknown.mean() > 0.5 or (complete and unknown.any()):
        remedy = (
            f"It looks as if {cause}. Save the ids as text."
            if cause
            else "Check that the file belongs to this study."
        )
        table.faults.append(
            f"{unknown.sum():,} of {len(table):,} ids are not in the study, such as "
            f"{text[unknown].iloc[0]!r} ({table.where(unknown)}). {remedy}"
        )
    elif complete and absent.any():
        table.faults.append(
            f"{absent.sum():,} units have no row, such as {units.ids[absent].iloc[0]!r}. Every "
            "randomized unit needs its treatment, even one with no outcome."
        )
    table.check()
    return position


class Assignment:
    """One realized assignment, set against a design."""

    def __init__(
        self, design: Design, treated: Bools, ids: pd.Series, labels: Sequence[str], source: str
    ) -> None:
        self.design, self.treated, self.ids, self.labels, self.source = (
            design,
            treated,
            ids,
            labels,
            source,
        )
        self.counts: Ints = np.bincount(design.cluster[treated], minlength=design.clusters)

    def _refuse(self, fault: str) -> InputError:
        return InputError(
            f"{self.source} holds an assignment that the design could not have produced. {fault}"
        )

    def _first(self, marked: Bools) -> str:
        more = f" (and {marked.sum() - 1:,} more)" if marked.sum() > 1 else ""
        what = "Cluster" if self.design.clustered else "Stratum"
        return f"{what} {self.labels[int(marked.argmax())]!r}{more}"

    def _fits(self, observed: bool) -> Bools:
        """Mark the arms that could give each cluster its treated count."""
        design, counts = self.design, self.counts[:, None]
        rates, sizes = np.array(design.saturations), design.sizes[:, None]
        if observed:
            return np.where(rates == 0, counts == 0, np.where(rates == 1, counts == sizes, True))
        return design.log_pattern(np.arange(design.clusters), design.sizes, self.counts) > -np.inf

    def arms(self, saturation: Floats | None, observed: bool) -> Ints:
        """Read each cluster's arm from its stated saturation, or else from its treated count."""
        design = self.design
        idle, fallback = design.sizes == 0, design.first.probabilities.argmax(axis=1)
        if len(design.saturations) == 1:
            return fallback
        if saturation is None:
            fits = self._fits(observed)
            if observed:  # A count that an all-or-nothing arm explains is taken to be that arm's.
                pure = fits & np.isin(design.saturations, (0, 1))
                fits = np.where(pure.any(axis=1, keepdims=True), pure, fits)
            if (unclear := (fits.sum(axis=1) > 1) & ~idle).any():
                raise InputError(
                    f"{self.source}: {self._first(unclear)} could be in more than one arm. Name "
                    "the column that holds each cluster's assigned saturation (--saturation)."
                )
            return np.where(idle, fallback, fits.argmax(axis=1))
        gaps = np.abs(np.nan_to_num(saturation, nan=-1)[:, None] - np.array(design.saturations))
        # A spreadsheet may show, and save, a third as 0.33.
        if (foreign := (gaps.min(axis=1) > 0.00501) & ~idle[design.cluster]).any():
            raise self._refuse(
                f"Unit {self.ids[foreign].iloc[0]!r} has the saturation "
                f"{saturation[foreign][0]:g}, and the design's are "
                f"{', '.join(f'{s:g}' for s in design.saturations)}."
            )
        arm = gaps.argmin(axis=1)
        by_cluster = arm[np.unique(design.cluster, return_index=True)[1]]
        mixed = (indicator(design.cluster) @ (arm != by_cluster[design.cluster]) > 0) & ~idle
        if mixed.any():
            raise self._refuse(f"{self._first(mixed)} has units with different saturations.")
        return np.where(idle, fallback, by_cluster)

    def with_observed_counts(self, arms: Ints, arm_sizes: bool) -> Design:
        """Take from the data each cluster's count in its own arm, and if asked the arm sizes."""
        design = self.design
        if design.counts is not None:
            counts = np.floor(np.outer(design.sizes, design.saturations) + 0.5 + 1e-9)
            counts[np.arange(design.clusters), arms] = self.counts
            design = replace(design, counts=counts, rounding="nearest")
        if arm_sizes and isinstance(design.first, CompleteArms):
            expected = np.zeros_like(design.first.expected)
            np.add.at(expected, (design.first.stratum, arms), 1)
            design = replace(design, first=CompleteArms(design.first.stratum, expected))
        return design

    def require_possible(self, arms: Ints, observed: bool, design: Design) -> None:
        if (barred := self.treated & ~design.eligible).any():
            raise self._refuse(
                f"{barred.sum():,} treated units were not eligible, such as "
                f"{self.ids[barred].iloc[0]!r}."
            )
        if (wrong := ~self._fits(observed)[np.arange(design.clusters), arms]).any():
            cluster = int(wrong.argmax())
            due = self.design.rates[cluster, arms[cluster]] * design.sizes[cluster]
            raise self._refuse(
                f"{self._first(wrong)} has {self.counts[cluster]} of {design.sizes[cluster]} "
                f"units treated, where the design gives {due:.4g}. Use the treatment as assigned, "
                "not as received. If the counts were set in another way, state design.counts = "
                '"observed".'
            )
        if not design.first.allows(arms):
            taking_part = design.sizes > 0
            found = np.bincount(arms[taking_part], minlength=len(design.saturations)).tolist()
            due = design.first.probabilities[taking_part].sum(axis=0).round(2).tolist()
            raise self._refuse(
                f"Its arms hold {found} clusters. The design gives {due} in all, and "
                "does not allow this allocation. Check design.arm_clusters and design.strata."
            )
