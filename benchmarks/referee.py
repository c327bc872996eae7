"""Default intervals on random ordinary studies, judged by the referee of tests/referee.

    python -m benchmarks.referee --seed 1 --studies 150 --runs 400 --workers 2 --out rows.jsonl

To look into one study, `generate(seed, index)` gives it, with `study()`, `plan()`, `told` and
`facts`; `tests.referee.fieldwork.run_once` repeats one of its runs.
"""

import argparse
import json
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import common
from benchmarks.common import target
from tests.referee.cases import generate
from tests.referee.judging import judge
from tests.referee.summary import (
    MOST_MEDIAN_WIDTH,
    MOST_WARNED_SHARE,
    WIDEST_WITHOUT_A_NOTE,
    line,
    summarize,
    undercovers,
    wide_without_a_note,
)


def indices(text):
    return [int(each) for each in text.split(",")]


def parse(arguments):
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.referee", description=__doc__.splitlines()[0]
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--studies", type=int, default=150)
    parser.add_argument("--only", type=indices, help="these studies alone, such as 3,17")
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--most-runs", type=int, help="for results in doubt; default 4 x runs")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="write every row here, as a line of JSON")
    parser.add_argument("--read", type=Path, nargs="+", help="summarize earlier rows, and run none")
    return parser.parse_args(arguments)


def judge_study(options, index):
    case = generate(options.seed, index)
    try:
        with threadpool_limits(1):
            return judge(case, options.runs, options.most_runs or 4 * options.runs)
    except Exception as error:
        # A crash, or words that cannot be read, misses a target and does not stop the others.
        about = {"seed": case.seed, "study": index, "family": case.family, "effect": "all"}
        fault = {"status": "broken", "reason": repr(error), "traceback": traceback.format_exc()}
        return [about | fault | {"told": case.told, "facts": case.facts}]


def judge_studies(options):
    chosen, work = options.only or range(options.studies), partial(judge_study, options)
    if options.workers == 1:
        yield from map(work, chosen)
    else:
        with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
            yield from pool.map(work, chosen)


def collect(options):
    rows = []
    for study_rows in judge_studies(options):
        rows += study_rows
        print("\n".join(map(line, study_rows)), flush=True)
        if options.out:
            options.out.write_text("".join(json.dumps(row) + "\n" for row in rows), "utf-8")
    return rows


def report(rows):
    print("\nRefused, broken, or short of a target:")
    for row in rows:
        if row["status"] != "judged" or undercovers(row) or wide_without_a_note(row):
            print(line(row))
    print("\nThe usual warning of each interval that carries one:")
    warned = [row for row in rows if row.get("warned")]
    for row in warned:
        usual = next(iter(row["interval_warnings"]))
        print(f"{row['study']:>3} {row['effect']:<15} cover {row['coverage']:.3f} {usual}")
    print("\nThe note that explains each wide interval:")
    for row in rows:
        if row.get("width_notes") and row["width_ratio"] > WIDEST_WITHOUT_A_NOTE:
            note = row["width_notes"][0]
            print(f"{row['study']:>3} {row['effect']:<15} width {row['width_ratio']:.2f} {note}")
    print("\nBy family:")
    families = Counter(row["family"] for row in rows)
    by_family = {name: [row for row in rows if row["family"] == name] for name in families}
    common.table(
        {"family": name} | summarize(each) for name, each in (by_family | {"all": rows}).items()
    )
    check_targets(summarize(rows))


def check_targets(figures):
    target("studies that crash, or whose words cannot be read", figures["broken"], most=0)
    target("intervals that cover under 92% with no warning", figures["undercover"], most=0)
    target("share of intervals that warn", figures["warned_share"], most=MOST_WARNED_SHARE)
    target("median width over the oracle's", figures["median_width_ratio"], most=MOST_MEDIAN_WIDTH)
    target("widths above 1.6 with no note", figures["wide_without_a_note"], most=0)


def read_rows(paths):
    return [json.loads(text) for path in paths for text in path.read_text("utf-8").splitlines()]


def main(arguments=()):
    options = parse(arguments)
    report(read_rows(options.read) if options.read else collect(options))


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(common.missed))
