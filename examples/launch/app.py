"""A simulated app, which stands in for production. It writes to the working folder.

python app.py        its users, their friends, and four weeks of events before the test
python app.py 9      nine days of the test too, assigned by production/assignment.sql
"""

import sys
from contextlib import chdir
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from scipy import sparse

START = pd.Timestamp("2027-03-01")
USERS = 6000
NEW_EACH_DAY = 15
MOST_DAYS = 60
CIRCLE = 20  # Users, among whom most friendships lie.
# The feature raises a user's visits by 4%, and by 6% more if all their friends have it.
OWN_LIFT = 0.04
FRIENDS_LIFT = 0.06


class App:
    def __init__(self):
        rng = np.random.default_rng(0)
        everyone = USERS + NEW_EACH_DAY * MOST_DAYS
        self.ids = np.array([f"u{number:05}" for number in range(everyone)])
        arrivals = np.arange(everyone - USERS) // NEW_EACH_DAY
        self.joined = np.append(np.full(USERS, -np.inf), arrivals)
        self.circle = np.arange(everyone) // CIRCLE
        user = rng.integers(USERS, size=2 * USERS)
        close = self.circle[user] * CIRCLE + rng.integers(CIRCLE, size=len(user))
        friend = np.where(rng.random(len(user)) < 0.93, close, rng.integers(USERS, size=len(user)))
        pairs = np.sort([user, friend], axis=0)[:, user != friend]
        self.friends = np.unique(pairs, axis=1)
        habit = 0.2 * rng.normal(size=everyone)[self.circle] + 0.7 * rng.normal(size=everyone)
        self.rate = 0.7 * np.exp(habit)

    def lift(self, treated):
        ties = sparse.csr_array((np.ones(self.friends.shape[1]), self.friends), [len(treated)] * 2)
        ties = ties + ties.T
        return OWN_LIFT * treated + FRIENDS_LIFT * (ties @ treated) / np.maximum(ties.sum(1), 1)

    def write_day(self, day, lift):
        """Write a day's events, and give each user's visits."""
        rng = np.random.default_rng([1, day + 100])
        mood = np.exp(0.1 * rng.normal(size=len(self.ids))[self.circle])
        weekend = 1.25 if day % 7 > 4 else 1
        untreated = self.rate * mood * weekend * (self.joined <= day)
        visitor = np.repeat(np.arange(len(self.ids)), rng.poisson(untreated * (1 + lift)))
        users = {
            "visit": visitor,
            "purchase": visitor[rng.random(len(visitor)) < 0.08],
            "error": visitor[rng.random(len(visitor)) < 0.1],
            "mail": np.flatnonzero(rng.random(len(self.ids)) < 0.05 * (self.joined <= day)),
        }
        parts = []
        for event, user in users.items():
            at = START + pd.to_timedelta(day * 86_400 + rng.integers(86_400, size=len(user)), "s")
            amount = rng.lognormal(2, 0.8, len(user)).round(2) if event == "purchase" else np.nan
            columns = {"user": self.ids[user], "at": at, "event": event, "amount": amount}
            parts.append(pd.DataFrame(columns))
        Path("events").mkdir(exist_ok=True)
        date = START + pd.Timedelta(days=day)
        pd.concat(parts).to_parquet(f"events/{date:%Y-%m-%d}.parquet", index=False)
        return np.bincount(visitor, minlength=len(self.ids))

    def write_past(self):
        visits = [self.write_day(day, lift=0) for day in range(-28, 0)]
        users = pd.DataFrame({"user": self.ids, "past_visits": sum(visits[-14:])})
        users.head(USERS).to_csv("users.csv", index=False)
        user, friend = self.ids[self.friends]
        pd.DataFrame({"user": user, "friend": friend}).to_csv("friends.csv", index=False)

    def run_test(self, days):
        """Assign each user by the exported rule, as a feature-flag service would."""
        with duckdb.connect() as service:
            with chdir("production"):
                service.execute(Path("assignment.sql").read_text("utf-8")).fetchall()
            service.register("seen", pd.DataFrame({"id": self.ids[self.joined < days]}))
            record = service.sql("SELECT * FROM planner_assign('seen') ORDER BY id").df()
        record.to_csv("record.csv", index=False)
        treated = np.isin(self.ids, record["id"][record["treated"] == 1]) * 1.0
        for day in range(days):
            self.write_day(day, self.lift(treated))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        App().run_test(int(sys.argv[1]))
    else:
        App().write_past()
