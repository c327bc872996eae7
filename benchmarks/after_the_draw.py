"""The intervals that an analysis adds after the draw, judged by the referee's further modules.

python -m benchmarks.after_the_draw --seed 1 --only compliers,distance --out rows.jsonl
"""

import argparse
import json
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import common
from benchmarks.referee import check_targets, read_rows
from tests.referee.judging import in_doubt
from tests.referee.summary import summarize, undercovers, wide_without_a_note

TOPICS = [
    "analysis_files",
    "amending",
    "compliers",
    "scales",
    "distance",
    "attrition",
    "papers",
    "icc",
    "treatments",
    "regions",
    "stepped",
    "ramps",
    "switchbacks",
    "rounds",
    "production",
]


def parse(arguments):
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.after_the_draw", description=__doc__.splitlines()[0]
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--studies", type=int, default=10, help="of each topic")
    parser.add_argument("--only", type=lambda text: text.split(","), default=TOPICS)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--most-runs", type=int, default=1600, help="for results in doubt")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="write every row here, as a line of JSON")
    parser.add_argument("--read", type=Path, nargs="+", help="summarize earlier rows, and run none")
    return parser.parse_args(arguments)


def judge_study(options, task):
    index, topic = task
    judge = import_module(f"tests.referee.{topic}").judge
    about = {"seed": options.seed, "study": index, "topic": topic}
    try:
        with threadpool_limits(1):
            rows = judge(options.seed, index, options.runs)
            if any(looks_short(row) for row in rows if row["status"] == "judged"):
                rows = judge(options.seed, index, options.most_runs)
    except Exception as error:
        fault = {"status": "broken", "reason": repr(error), "traceback": traceback.format_exc()}
        rows = [{"effect": "all"} | fault]
    return [row | about for row in rows]


def looks_short(row):
    """Few runs put a sound interval below the line by chance, so a miss is run again with more."""
    return undercovers(row) and in_doubt(row)


def line(row):
    start = f"{row['topic']:<14} {row['study']:>2} {row['effect']:<28}"
    if row["status"] != "judged":
        return f"{start} {row['status'].upper()} {row['reason']}"
    flags = {"UNDER": undercovers(row), "WIDE": wide_without_a_note(row)}
    return (
        f"{start} cover {row['coverage']:.3f} n {row['runs']:<4} warn {row['warned_share']:4.0%} "
        f"width {row['width_ratio']:.2f} " + " ".join(flag for flag in flags if flags[flag])
    ).rstrip()


def collect(options):
    tasks = [(index, topic) for index in range(options.studies) for topic in options.only]
    rows = []
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        for study_rows in pool.map(partial(judge_study, options), tasks):
            rows += study_rows
            print("\n".join(map(line, study_rows)), flush=True)
            if options.out:
                lines = (json.dumps(row, default=str) + "\n" for row in rows)
                options.out.write_text("".join(lines), "utf-8")
    return rows


def report(rows):
    by_topic = {}
    for row in rows:
        by_topic.setdefault(row["topic"], []).append({"rmse_ratio": 1, "weights": None} | row)
    figures = {topic: summarize(its) for topic, its in by_topic.items()}
    unknown = ("median_rmse_ratio", "capped")
    common.table(
        {"topic": topic} | {name: it for name, it in each.items() if name not in unknown}
        for topic, each in figures.items()
    )
    for topic, each in figures.items():
        print(f"\n{topic}")
        check_targets(each)


def main(arguments=()):
    options = parse(arguments)
    report(read_rows(options.read) if options.read else collect(options))


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(common.missed))
