"""Write the examples' simulated data. Run it from any folder: python examples/generate.py"""

from pathlib import Path

import numpy as np
import pandas as pd

from planner.population.generators import random_ties, settlements, unequal_groups

HERE = Path(__file__).parent


def write(path, **columns):
    pd.DataFrame(columns).round(3).to_csv(HERE / path, index=False, lineterminator="\n")


def write_ties(path, network, names):
    rows, columns = network.ties.nonzero()
    write(path, **dict(zip(names, np.array([rows, columns])[:, rows < columns] + 1, strict=True)))


def ids(values):
    return np.arange(len(values)) + 1


def villages(rng):
    village = unequal_groups(120, 14, rng)
    income = 100 + 9 * rng.normal(size=120)[village] + 28 * rng.normal(size=len(village))
    names = [f"V{number + 1:03d}" for number in village]
    write("villages/households.csv", household=ids(village), village=names, income=income.round())


def spatial(rng):
    east, north = settlements(unequal_groups(90, 18, rng), 14, 0.22, rng).T
    write("spatial/homes.csv", home=ids(east), x=east, y=north)


def social(rng):
    circle = unequal_groups(45, 20, rng)
    write("social/students.csv", student=ids(circle), grade=rng.normal(size=len(circle)))
    write_ties(
        "social/friends.csv", random_ties(len(circle), 5, rng, circle, 0.85), ["student", "friend"]
    )


def marketplace(rng):
    niche = rng.integers(60, size=1200)
    buyer = np.repeat(np.arange(1200), 1 + rng.poisson(1.5, 1200))
    usual = niche[buyer] * 5 + rng.integers(5, size=len(buyer))
    seller = np.where(rng.random(len(buyer)) < 0.93, usual, rng.integers(300, size=len(buyer)))
    orders = pd.DataFrame({"buyer": buyer + 1, "seller": seller + 1}).value_counts(sort=False)
    write("marketplace/buyers.csv", buyer=ids(niche))
    write("marketplace/sellers.csv", seller=np.arange(300) + 1)
    write("marketplace/orders.csv", **orders.reset_index(name="orders"))


def unknown_network(rng):
    usage = rng.gamma(9, 1, 2000)
    write("unknown-network/users.csv", user=ids(usage), usage=usage.round(1))


def designed_elsewhere(rng):
    school = np.repeat(np.arange(45), 12)
    saturation = rng.permutation(np.repeat([0, 0.25, 0.75], 15))[school]
    treated = rng.permuted(np.tile(np.arange(12), (45, 1)), axis=1).ravel() < 12 * saturation
    before = rng.normal(size=len(school))
    score = 0.6 * before + 0.4 * treated + 0.5 * saturation + 0.2 * rng.normal(size=45)[school]
    score += 0.75 * rng.normal(size=len(school))
    score[rng.random(len(school)) < 0.05] = np.nan
    columns = {"school": school + 1, "saturation": saturation, "tutored": treated * 1}
    write("designed-elsewhere/pupils.csv", pupil=ids(school), **columns, before=before, score=score)


if __name__ == "__main__":
    for make in (villages, spatial, social, marketplace, unknown_network, designed_elsewhere):
        make(np.random.default_rng(0))
