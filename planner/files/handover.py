"""The folder that goes to the field team."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from planner.arrays import Bools, Floats, divide
from planner.files.writer import EXCEL_ROWS, atomically, write_frame

MARKER = "schedule.csv"
MOST_REDRAWN = 500_000_000
MOST_LISTS = 5000  # With more clusters, no one carries a list for each.
_FOR_THE_FIELD = ("id", "cluster", "treated", "measured", "reserve", "wave")


def balance_table(
    features: Floats, names: list[str], groups: dict[str, Bools], weights: Floats
) -> pd.DataFrame:
    means = {
        name: divide((weights * inside) @ features, (weights * inside).sum(), np.nan)
        for name, inside in groups.items()
    }
    frame = pd.DataFrame(means)
    gap = divide(
        (frame.max(axis=1) - frame.min(axis=1)).to_numpy(), features[weights > 0].std(axis=0)
    )
    frame.insert(0, "covariate", pd.Series(names, dtype=object))
    return frame.assign(largest_gap_in_sd=gap)


def write(
    folder: Path,
    schedule: pd.DataFrame,
    survey: pd.DataFrame | None,
    tables: dict[str, pd.DataFrame],
    preanalysis: str,
    force: bool,
) -> None:
    """`survey` lists the outcome units, if they are not the schedule's."""
    with atomically(folder, force, MARKER) as draft:
        for ending in ("csv", "dta", "parquet", *["xlsx"] * (len(schedule) <= EXCEL_ROWS)):
            write_frame(schedule, draft / f"schedule.{ending}")
        tables = tables | ({} if survey is None else {"survey": survey})
        listed = schedule if survey is None else survey
        if "reserve" in listed:
            columns = [name for name in ("cluster", "treated", "reserve", "id") if name in listed]
            tables["reserves"] = listed.loc[listed["reserve"] > 0, columns].sort_values(
                columns[:-1], kind="stable"
            )
        for name, table in tables.items():
            write_frame(table, draft / f"{name}.csv")
        (draft / "preanalysis.txt").write_text(preanalysis + "\n", "utf-8")
        clusters = schedule[[name for name in _FOR_THE_FIELD if name in schedule]].groupby(
            "cluster", sort=False
        )
        if clusters.ngroups <= MOST_LISTS:
            (draft / "clusters").mkdir()
            for number, (label, rows) in enumerate(clusters, 1):
                # The number keeps labels apart that differ only in case or punctuation.
                name = f"{number:04d}-" + re.sub(r"[^\w-]+", "_", str(label))[:60]
                write_frame(rows, draft / "clusters" / f"{name}.csv")
