"""One-screen summaries of the smaller results."""

from planner.records.results import (
    ComparisonRecord,
    ScheduleRecord,
    SimulationRecord,
    TestRecord,
    VerifyRecord,
)
from planner.reports.blocks import Block, Grid, Items, Paragraph, count, number, percent
from planner.reports.prose import estimator_name

MOST_DIFFERENCES = 200


def schedule(record: ScheduleRecord) -> list[Block]:
    origin = "as given" if record.seed is None else f"drawn with the seed {record.seed!r}"
    cost = f" It costs {record.cost:,.0f}." * bool(record.cost)
    rows = [
        [
            f"{arm.saturation:.3g}",
            *(f"{n:,}" for n in (arm.clusters, arm.units, arm.treated, arm.measured)),
        ]
        for arm in record.arms
    ]
    return [
        Paragraph(
            f"Schedule for {record.fingerprint}, {origin}: {record.treated:,} of "
            f"{count(record.units, 'unit')} are treated.{cost}"
        ),
        Grid(["saturation", "clusters", "units", "treated", "measured"], "rrrrr", rows),
    ]


def verification(record: VerifyRecord) -> list[Block]:
    if record.ok:
        return [
            Paragraph(
                f"Verified: all {record.rows:,} rows are what {record.fingerprint} and the seed "
                f"{record.seed!r} give."
            )
        ]
    found = record.differences
    rows = [
        [str(each.row or ""), each.id, each.column, each.expected, each.found]
        for each in found[:MOST_DIFFERENCES]
    ]
    blocks: list[Block] = [
        Paragraph(
            "The schedule does not verify."
            + f" Cells that differ from the draw: {len(found):,}." * bool(found)
        ),
        Items(record.problems),
        Grid(["row", "id", "column", "expected", "found"], "rllll", rows),
    ]
    return blocks + [Paragraph("--json, or to_frame() in Python, lists them all.")] * (
        len(found) > len(rows)
    )


def spillover_test(record: TestRecord) -> list[Block]:
    verdict = (
        "There is evidence of spillover"
        if record.p_value <= 0.05
        else "There is no clear evidence of spillover"
    )
    if record.method == "two_arm":
        how = (
            f"Individual and cluster randomization differ by {number(record.value)} standard "
            "errors."
        )
    else:
        source = (
            f"all {record.draws:,} possible redraws"
            if record.exact
            else f"{record.draws:,} redraws (simulation error {record.p_value_error:.2g})"
        )
        how = (
            f"The statistic {record.statistic} on {count(record.focal_units, 'focal unit')} was "
            f"compared with {source}. The smallest possible p is {record.smallest_p_value:.2g}."
        )
    power = f" The predicted power was {percent(record.predicted_power)}." * (
        record.predicted_power is not None
    )
    if record.p_value > 0.05 and (record.predicted_power or 1) < 0.5:
        power += (
            " This design would usually miss the spillover that you guessed, so this says little."
        )
    return [
        Paragraph(f"{verdict} on {record.outcome}: p = {record.p_value:.3g}."),
        Paragraph(how + power),
    ]


def simulation(record: SimulationRecord) -> list[Block]:
    rows = [
        [
            row.name,
            row.scenario,
            f"{number(row.rmse)} ({number(row.predicted_rmse)})",
            f"{percent(row.coverage, 1)} ({percent(row.predicted_coverage, 1)})",
            f"{percent(row.power)} ({percent(row.predicted_power)})",
        ]
        for row in record.effects
    ]
    return [
        Paragraph(
            f"{record.runs:,} simulated experiments in each scenario, with the forecast in "
            "brackets."
        ),
        Grid(["effect", "scenario", "RMSE", "coverage", "power"], "llrrr", rows),
    ]


def comparison(record: ComparisonRecord) -> list[Block]:
    rows = [
        [
            variant.name,
            f"{design.clusters:,}" if design.randomizes == "clusters" else "none",
            " ".join(f"{s:.2g}" for s in design.saturations),
            f"{design.cost:,.0f}",
            effect.name,
            estimator_name(effect.estimator),
            number(effect.rmse),
            number(effect.mde),
        ]
        for variant in record.variants
        if (design := variant.design) is not None
        for effect in variant.effects
    ]
    return [
        Grid(
            [
                "variant",
                "clusters",
                "saturations",
                "cost",
                "effect",
                "estimator",
                "RMSE",
                "detectable",
            ],
            "lrlrllrr",
            rows,
        ),
        Items(
            tuple(
                f"{variant.name}: {variant.refusal}"
                for variant in record.variants
                if variant.refusal
            )
        ),
    ]
