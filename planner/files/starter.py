"""Inspect a user's files and write a first study for them."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from planner.errors import InputError
from planner.files import values
from planner.files.edges import read_edge_file
from planner.files.reader import read_table
from planner.files.table import Table, locate, plain_name
from planner.keys.inputs import Ties

_GROUP = (
    "(address|village|cluster|group|school|class|classroom|community|clinic|site|ward|team"
    "|department)(id|code|name)?"
)
_ENDING = """
[[effects]]
name = "rollout"
kind = "global"            # everyone treated against no one; docs/choosing.md has the others

# Guesses for planning, in the outcome's units. Replace them with your own: they shape the design,
# but a design-based analysis is valid even if they are wrong.
[model]
sd = 1.0
{noise}direct = 0.2               # the effect of a unit's own treatment
spillover = [0.1, 0.3]     # the effect of having all neighbors treated; each value is a scenario

# [limits]
# budget = 100000

# [costs]
# cluster = 400            # per cluster visited
# treated = 50
# measured = 12

# [spillover_test]         # remove the # to choose focal units for `planner detect`
"""


def _quoted(text: object) -> str:
    return json.dumps(text, ensure_ascii=False)


def _line(key: str, value: object, comment: str = "", *, active: bool = True) -> str:
    setting = f"{'' if active else '# '}{key} = {_quoted(value)}"
    return f"{setting:<26} # {comment}" if comment else setting


def _relative(path: Path, folder: Path) -> str:
    try:
        paths = [os.path.relpath(path.resolve(), folder.resolve()), str(path.resolve())]
        return Path(min(paths, key=len)).as_posix()
    except ValueError:  # Another drive.
        return path.absolute().as_posix()


def _texts(table: Table) -> dict[str, pd.Series]:
    named = (
        str(name) for name in table.frame.columns if name and len(table.matches(str(name))) == 1
    )
    return {name: values.as_text(table.frame[name]) for name in named}


def _named(columns: dict[str, pd.Series], pattern: str) -> list[str]:
    return [name for name in columns if re.fullmatch(pattern, plain_name(name))]


def starter_study(
    units_path: Path, edges_path: Path | None, folder: Path, sheet: str | None
) -> str:
    """Give a commented study that runs as it is, with paths relative to `folder`."""
    units = read_table(units_path, Ties(sheet=sheet))
    units.check()
    columns, edges = _texts(units), None
    unique = [name for name, text in columns.items() if text.is_unique and (text != "").all()]
    likely = [name for name in unique if re.search("id$|^id|node|unit|code|key", plain_name(name))]
    likely += [
        name
        for name in unique[:1]
        if name == next(iter(columns)) and not columns[name].str.contains(r"\d[.,]\d").any()
    ]
    if edges_path is not None:
        edges = read_edge_file(edges_path, Ties(), columns[likely[0]] if likely else None)
        ends = list(_texts(edges[0]).values())
        likely = sorted(
            dict.fromkeys(likely + unique),
            key=lambda name: -round(sum(sorted(_matching(e, columns[name]) for e in ends)[-2:]), 1),
        )
        if not likely:
            raise InputError(
                f"{units_path} has no column with a different value in every row, so the edges "
                "cannot name its units. Add an id column."
            )
    lines = [
        _line(
            "name",
            units_path.resolve().parent.name or "study",
            "it enters the draw, so give each study its own",
        ),
        "",
        "[units]",
    ]
    lines += [_line("file", _relative(units_path, folder)), *[_line("sheet", sheet)] * bool(sheet)]
    lines.append(
        _line("id", likely[0])
        if likely
        else "# No column is an id, so rows are numbered: keep them in this order."
    )
    groups = [
        n
        for n in _named(columns, _GROUP)
        if 1 < columns[n].nunique() <= len(units) / 2 and (columns[n] != "").all()
    ]
    lines.append(
        _line(
            "group",
            groups[0] if groups else "village",
            "existing groups, whose outcomes are alike",
            active=bool(groups),
        )
    )
    places = _coordinates(units, columns)
    lines += [_line(key, name) for key, name in places.items()]
    lines += [_line("distance_unit", "km", "of x and y; a radius needs it", active=False)] * (
        "x" in places
    )
    spare = [name for name in columns if name not in {*likely[:1], *groups[:1], *places.values()}]
    lines += [
        "# Name only what was measured before treatment."
        + f" The other columns are {_quoted(spare[:40])}." * bool(spare),
        _line("baseline", "...", "the outcome, measured before", active=False),
        _line("covariates", ["..."], active=False),
        "",
        "[network]",
    ]
    if edges is not None and edges_path is not None:
        lines += [
            _line("file", _relative(edges_path, folder)),
            *_edge_lines(*edges, columns[likely[0]]),
        ]
    elif places:
        lines += [
            _line("nearest", 5, "each unit can be affected by its 5 nearest"),
            _line("radius", "500 m", "or by all within a distance", active=False),
        ]
    else:
        lines.append(
            _line("kind", "groups" if groups else "unknown", 'or "none", if there is no spillover')
        )
    noise = "icc = 0.05                 # the share of variance that a group shares\n" * bool(
        groups
    )
    noise += "network_variance_share = 0.05\n" * bool(edges or places)
    return "\n".join(lines) + "\n" + _ENDING.format(noise=noise)


def _matching(ends: pd.Series, ids: pd.Series) -> float:
    """Score a column as an end of the edges: its ids match, and there are many of them."""
    return float((locate(ends, ids) >= 0).mean() * min(1, ends.nunique() / min(len(ids) / 4, 20)))


def _coordinates(units: Table, columns: dict[str, pd.Series]) -> dict[str, str]:
    patterns = {
        "latitude": "(gps)?lat(itude)?",
        "longitude": "(gps)?(lon|lng|long|longitude)",
        "x": "x|easting",
        "y": "y|northing",
    }
    found = {
        key: name
        for key, pattern in patterns.items()
        for name in _named(columns, pattern)[:1]
        if not np.isnan(units.try_numbers(columns[name])[0]).any()
    }
    pairs = [pair for pair in (("latitude", "longitude"), ("x", "y")) if set(pair) <= set(found)]
    return {key: found[key] for key in pairs[0]} if pairs else {}


def _edge_lines(edges: Table, directed: bool | None, ids: pd.Series) -> list[str]:
    columns = _texts(edges)
    ranked = sorted(columns, key=lambda name: -round(_matching(columns[name], ids), 1))[:2]
    if len(ranked) < 2 or min(_matching(columns[name], ids) for name in ranked) < 0.1:
        cause = values.likely_cause(next(iter(columns.values())), ids)
        remedy = f"It looks as if {cause}." if cause else "Check that both files use the same ids."
        raise InputError(
            f"{edges.source} does not have two columns of the units' ids, such as "
            f"{ids.iloc[0]!r}. {remedy}"
        )
    unit, neighbor = (name for name in columns if name in ranked)
    lines = [
        _line("unit", unit, "whose outcome may be affected"),
        _line("neighbor", neighbor, "whose treatment may affect it"),
    ]
    if list(columns)[:2] == ["1", "2"]:
        lines.insert(0, _line("header", False))
    first, second = (locate(columns[name], ids).astype(np.int64) for name in (unit, neighbor))
    tied = (first >= 0) & (second >= 0) & (first != second)
    mutual = (
        np.isin(first[tied] * len(ids) + second[tied], second[tied] * len(ids) + first[tied]).mean()
        if tied.any()
        else 0
    )
    reason = f"{mutual:.0%} of the ties are also listed the other way round"
    lines.append(
        _line("directed", bool(0.02 < mutual < 0.98) if directed is None else directed, reason)
    )
    strangers = columns[neighbor][(second < 0) & ~values.is_missing(columns[neighbor])]
    counts = strangers.value_counts()
    if codes := [
        str(code)
        for code in counts.index[counts > max(5, 3 * np.bincount(second[second >= 0]).max())][:5]
    ]:
        lines.append(
            _line(
                "ignore", codes, "named far more often than any unit: probably a code for unknown"
            )
        )
    if len(strangers):
        lines.append(
            _line(
                "outside",
                "drop",
                f'{len(strangers):,} rows name someone else; "untreated" keeps those ties',
            )
        )
    return lines
