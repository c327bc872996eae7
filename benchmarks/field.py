"""Whether the default plan on a real map could be taken to the field.

The planner is told the coordinates, ties within 200 m, and the guesses in MODEL.
"""

import pandas as pd

import planner
from benchmarks.common import DATA, GLOBAL, MODEL, table, target


def main():
    homes = pd.read_csv(DATA / "crtspat_site/units.csv").rename_axis("id").reset_index()
    units = {"data": homes, "id": "id", "x": "x", "y": "y", "distance_unit": "km"}
    study = planner.Study(units=units, network={"radius": "200 m"}, effects=GLOBAL, model=MODEL)
    for effort in ("quick", "normal"):
        plan = planner.optimize(study, effort=effort)
        schedule = planner.randomize(plan, seed="field").to_frame().astype({"id": int})
        placed = homes.merge(schedule[["id", "cluster"]], on="id")
        sizes = placed["cluster"].value_counts()
        print(f"\n{effort}: {len(sizes)} clusters of {sizes.min()} to {sizes.max()} units")
        table(
            {"beside": each.name, "ratio": each.relative_mse, "coverage": each.effects[0].coverage}
            for each in plan.alternatives
        )
        split = placed.groupby(["x", "y"])["cluster"].nunique() > 1
        least = min(each.relative_mse for each in plan.alternatives if each.role == "reference")
        target("locations that are split", split.sum(), most=0)
        target("the smallest cluster over the median", sizes.min() / sizes.median(), least=0.25)
        target("the best rival's mean squared error over the plan's", least, least=1)
