"""A simulated platform and its log. It shares no code with the planning model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

START = pd.Timestamp("2027-03-01")
METRICS = [
    {"name": "visits", "where": "event=visit"},
    {"name": "revenue", "where": "event=purchase", "sum": "amount"},
    {"name": "bought", "where": "event=purchase", "any": True},
]


def analysis(*outcomes, metrics=METRICS, **log):
    keys = {"id": "user", "time": "at", "start": START.date(), "days": 14} | log
    stated = {key: value for key, value in keys.items() if value is not None}
    return {"log": stated, "metrics": metrics, "outcomes": list(outcomes)}


@dataclass
class Platform:
    """Users differ for good, and so do their communities, whose moods also drift by the day."""

    community: np.ndarray
    rate: np.ndarray  # Visits a day.

    @classmethod
    def of(cls, community, rng, visits=0.6):
        lasting = 0.25 * rng.normal(size=community.max() + 1)[community]
        lasting += 0.8 * rng.normal(size=len(community))
        return cls(community, visits * np.exp(lasting) / np.exp(lasting).mean())

    def log(self, rng, first, stop, lift=0.0):
        """Give the events of days first to stop. `lift` is by user, from day 0, or by day too."""
        mood, days = np.zeros(self.community.max() + 1), []
        for day in range(first, stop):
            mood = 0.6 * mood + 0.12 * rng.normal(size=len(mood))
            rate = self.rate * np.exp(mood[self.community]) * (1.3 if day % 7 > 4 else 1)
            if day >= 0:
                rate = rate * (1 + (lift[day] if np.ndim(lift) == 2 else lift))
            user = np.repeat(np.arange(len(rate)), rng.poisson(rate))
            seconds = day * 86_400 + rng.integers(86_400, size=len(user))
            days.append(pd.DataFrame({"user": user, "at": START + pd.to_timedelta(seconds, "s")}))
        visits = pd.concat(days, ignore_index=True).assign(event="visit", amount=np.nan)
        purchases = visits[rng.random(len(visits)) < 0.15].assign(event="purchase")
        purchases["amount"] = rng.lognormal(2, 1, len(purchases)).round(2)
        return pd.concat([visits, purchases], ignore_index=True)
