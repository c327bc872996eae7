"""A simulated log of 100 million events from a million users, through the commands."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import table, target
from benchmarks.scale import STUDY, community_network, write
from benchmarks.timing import PLANNER, run
from tests.online.platform import START

USERS = 1_000_000
EVENTS = 100_000_000
DAYS = 14  # Before the start, and again after it.
LOG = f"""
[log]
id = "user"
time = "at"
start = {START.date()}
days = {DAYS}
days_before = {DAYS}
[[metrics]]
name = "visits"
where = "event=visit"
[[metrics]]
name = "revenue"
where = "event=purchase"
sum = "amount"
[[outcomes]]
name = "visits"
scale = "relative"
[[outcomes]]
name = "revenue"
scale = "relative"
[[outcomes]]
name = "revenue/visits"
"""


def write_log(folder, users=USERS, events=EVENTS):
    """Write a file for each day, with its events in no order. Give the later days' revenue."""
    rng = np.random.default_rng(0)
    activity = rng.lognormal(0, 1, users)
    folder.mkdir()
    revenue = 0.0
    for day in range(-DAYS, DAYS):
        counts = rng.multinomial(-(-events // (2 * DAYS)), activity / activity.sum())
        user = rng.permutation(np.repeat(np.arange(users), counts))
        buys = rng.random(len(user)) < 0.1
        amount = np.where(buys, rng.lognormal(2, 1, len(user)).round(2), np.nan)
        seconds = day * 86_400 + rng.integers(86_400, size=len(user))
        columns = {
            "user": user,
            "at": START + pd.to_timedelta(seconds, "s"),
            "event": pd.Categorical.from_codes(buys * 1, ["visit", "purchase"]),
            "amount": amount,
        }
        pd.DataFrame(columns).to_parquet(folder / f"{day + DAYS:02}.parquet")
        revenue += np.nansum(amount) if day >= 0 else 0
    return revenue


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        study, plan, schedule, metrics, events = (
            folder / each for each in ("study.toml", "plan", "schedule.csv", "log.toml", "events")
        )
        study.write_text(STUDY.format(**write(community_network(USERS), folder)))
        metrics.write_text(LOG)
        revenue = write_log(events)
        run(*PLANNER, "plan", study, "--out", plan, "--effort", "quick")
        run(*PLANNER, "randomize", plan, "--seed", "seed", "--out", schedule)
        log = ["--data", events, "--analysis", metrics, "--json"]
        commands = {
            "aggregate": [plan, *log, "--out", folder / "totals.parquet"],
            "analyze": [plan, "--schedule", schedule, *log],
            "monitor": [plan, "--schedule", schedule, *log],
        }
        rows, printed = [], {}
        for name, words in commands.items():
            seconds, peak, output = run(*PLANNER, name, *words)
            rows.append({"command": name, "seconds": seconds, "MB": peak})
            printed[name] = json.loads(output)
    table(rows)
    found = printed["aggregate"]["means"]["revenue"] * USERS
    target("revenue's departure from numpy's sum", abs(found / revenue - 1), most=1e-9)
    for row in rows:
        target(f"{row['command']}, peak MB", row["MB"], most=4000)
