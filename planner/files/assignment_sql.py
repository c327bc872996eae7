"""The SQL that gives each user's assignment, by a hash or from a table of arms."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from planner.designs.hashed import NEW, NUMBERS, Thresholds
from planner.designs.official import DRAW_VERSION
from planner.files import values

TABLE = "clusters.parquet"
WIDTH = 96


@dataclass(frozen=True, kw_only=True)
class HashRule:
    salt: str  # The fingerprint that the draw hashes.
    thresholds: Thresholds
    starts: tuple[int | None, ...]  # By arm: its first treated period; None for never.
    clustered: bool


@dataclass(frozen=True, kw_only=True)
class Query:
    seed: str
    seed_cell: str  # As a schedule holds it.
    conditions: tuple[str, ...]  # Their names; none if the study lists no treatments.
    over_periods: bool
    rule: HashRule | None  # None: the table holds the arms.
    switches: bool = False  # It then holds each user's calendar.


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def script(query: Query, remarks: Sequence[str]) -> str:
    arguments = "users, at_period" if query.over_periods else "users"
    period = ", 1" if query.over_periods else ""
    usage = (
        f"Run this in DuckDB, in the folder of {TABLE}. Then SELECT * FROM planner_assign("
        f"'your_table'{period}) assigns the users of any table with a column id."
    )
    if query.over_periods:
        usage += " The number is the period or wave, from 1."
    rule = query.rule
    statements = [
        _comment([*remarks, usage]),
        f"CREATE OR REPLACE TEMP TABLE planner_clusters AS SELECT * FROM read_parquet('{TABLE}');",
        _cleaning(),
        *([] if rule is None else [_numbering(query.seed, rule.salt)]),
        f"CREATE OR REPLACE TEMP MACRO planner_assign({arguments}) AS TABLE\n"
        f"{_looking_up(query) if rule is None else _hashing(query, rule)}\n{_result(query)};",
        f"SELECT * FROM planner_assign('planner_clusters'{period});",
    ]
    return "\n\n".join(statements) + "\n"


def _comment(paragraphs: Sequence[str]) -> str:
    """The text may hold a user's names, and a line break in one would end the comment."""
    plain = ("".join(it if it.isprintable() else " " for it in each) for each in paragraphs)
    wrapped = (textwrap.wrap(each, WIDTH, break_on_hyphens=False) for each in plain)
    return "\n--\n".join("\n".join(f"-- {line}" for line in lines) for lines in wrapped)


def _cleaning() -> str:
    spaces = " || ".join(f"chr({ord(space)})" for space in values.SPACES)
    return f"""\
-- An id as the planner reads it. If yours are plain ASCII with no spaces, the cast is enough.
CREATE OR REPLACE TEMP MACRO planner_id(given) AS replace(nfc_normalize(trim(
    CAST(given AS VARCHAR),
    {spaces}
)), chr(160), ' ');"""


def _numbering(seed: str, salt: str) -> str:
    return f"""\
-- The first 13 hexadecimal digits of a SHA-256, as a whole number below 2^52.
CREATE OR REPLACE TEMP MACRO planner_number(stage, name) AS CAST('0x' || substr(sha256(
    'planner-draw-{DRAW_VERSION}' || chr(10)
    || {quoted(seed)} || chr(10)
    || {quoted(salt)} || chr(10)
    || stage || chr(10) || name
), 1, 13) AS BIGINT);"""


def _hashing(query: Query, rule: HashRule) -> str:
    own = f"{quoted(NEW)} || planner_id(u.id)" if rule.clustered else quoted(NEW)
    arms = [
        f"WHEN planner_number('arm', cluster) < {end} THEN {arm}"
        for arm, end in enumerate(rule.thresholds.arms[:-1])
    ]
    last = len(arms)
    arm = _case(arms, str(last)) if arms else "0"
    return f"""\
WITH placed AS (
    SELECT u.id, c.id IS NULL AS is_new,
        coalesce(c.cluster, {own}) AS cluster,
        coalesce(c.eligible, planner_id(u.id) <> '', false) AS eligible
    FROM query_table(users) AS u LEFT JOIN planner_clusters AS c ON c.id = planner_id(u.id)
), in_arms AS (
    SELECT *, {arm} AS arm
    FROM placed
), assigned AS (
    SELECT *, {_case(["WHEN NOT eligible THEN 0", *_treatments(query, rule)], "0")} AS code
    FROM in_arms
)"""


def _treatments(query: Query, rule: HashRule) -> list[str]:
    branches = []
    for arm, (ends, start) in enumerate(zip(rule.thresholds.treatments, rule.starts, strict=True)):
        for code, (begin, end) in enumerate(zip((0, *ends), ends, strict=False), 1):
            if start is None or end == begin:
                continue
            tests = [f"arm = {arm}"]
            if query.over_periods:
                tests.append(f"at_period >= {start}")
            if end < NUMBERS:
                tests.append(f"planner_number('treated', planner_id(id)) < {end}")
            branches.append(f"WHEN {' AND '.join(tests)} THEN {code}")
    return branches


def _looking_up(query: Query) -> str:
    test = "c.id IS NOT NULL"
    if query.switches:
        test = "at_period >= 1 AND substr(c.calendar, at_period, 1) = '1'"
    elif query.over_periods:
        test = "at_period >= c.start"
    return f"""\
WITH assigned AS (
    SELECT u.id, c.id IS NULL AS is_new, c.cluster,
        CASE WHEN {test} THEN c.code ELSE 0 END AS code
    FROM query_table(users) AS u LEFT JOIN planner_clusters AS c ON c.id = planner_id(u.id)
)"""


def _result(query: Query) -> str:
    columns = ["id", "cluster", "CAST(is_new AS INTEGER) AS is_new"]
    if query.over_periods:
        columns.insert(1, "at_period AS period")
    columns.append("CAST(code > 0 AS INTEGER) AS treated")
    if query.conditions:
        names = (f"WHEN {code} THEN {quoted(name)}" for code, name in enumerate(query.conditions))
        columns.append(f"CASE code {' '.join(names)} END AS treatment")
    columns.append(f"{quoted(query.seed_cell)} AS seed")
    return "SELECT\n    " + ",\n    ".join(columns) + "\nFROM assigned"


def _case(branches: Sequence[str], otherwise: str) -> str:
    return "\n        ".join(["CASE", *branches, f"ELSE {otherwise}"]) + "\n    END"
