"""The ICC interval's coverage, as docs/paper.md gives it: python -m tests.paper.icc_coverage."""

import numpy as np

from planner.analysis.icc import icc_net_of
from tests.referee.icc import LAWS, as_run, unequal_villages
from tests.referee.judging import score


def figures(law, villages, icc, runs, seed=1):
    """Half of the villages are treated, and each run has new villages."""
    rng = np.random.default_rng([seed, LAWS.index(law), villages, round(100 * icc)])
    results = []
    for _ in range(runs):
        village = unequal_villages(rng, villages)
        treated = village % 2
        outcome = law(rng, village, icc)
        results.append(as_run(icc_net_of(np.eye(2)[treated], outcome, village, "y")))
    return score(results, icc)


if __name__ == "__main__":
    for law in LAWS:
        for icc in (0.02, 0.15):
            cells = [figures(law, villages, icc, runs=1000) for villages in (12, 30, 80)]
            for name in ("coverage", "warned_share", "width_ratio"):
                print(law.__name__, icc, name, *(f"{cell[name]:.3f}" for cell in cells))
