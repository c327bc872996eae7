"""Run an export in DuckDB, as production would."""

import tempfile
from contextlib import chdir
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from tests.production.plans import schedule_of


class Production:
    def __init__(self, schedule):
        duckdb = pytest.importorskip("duckdb")
        self.database = duckdb.connect()
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            self.notes = schedule.export("export")
            with chdir("export"):
                self.as_written = self.database.sql(Path("assignment.sql").read_text("utf-8")).df()
                self.vectors = pd.read_csv("vectors.csv", dtype=str, keep_default_na=False)
                self.table = pd.read_parquet("clusters.parquet")

    def assign(self, ids, period=None):
        """Give a row for each id, in their order."""
        self.database.register("visitors", pd.DataFrame({"id": list(ids)}))
        when = "" if period is None else f", {period}"
        rows = self.database.sql(f"SELECT * FROM planner_assign('visitors'{when})").df()
        return rows.set_index("id").loc[list(ids)].reset_index()

    def record(self, new=0):
        """Give a row for each listed user and for some new ones, in each period."""
        ids = [*self.table["id"], *(f"n{number}" for number in range(new))]
        return pd.concat([self.assign(ids, each) for each in self.periods], ignore_index=True)

    @property
    def periods(self):
        return self.vectors["period"].astype(int).unique() if "period" in self.vectors else [None]


@cache
def production_of(name, *, hashed=True):
    return Production(schedule_of(name, hashed=hashed))
