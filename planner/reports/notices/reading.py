"""Notices about the files that were read."""

from planner.reports.notices.registry import words


@words
def encoding_guessed(*, table: str, setting: str) -> str:
    return (
        f"{table} is not UTF-8, and was read as Western Windows text. If letters look wrong, set "
        f"{setting}."
    )


@words
def titles_skipped(*, table: str, line: int) -> str:
    return f"{table}: the lines above line {line} were taken as titles."


@words
def ids_are_row_numbers(*, table: str, section: str) -> str:
    return f"{table} has no {section}.id, so ids are row numbers: keep the rows in this order."


@words
def rows_matched_by_order(*, table: str) -> str:
    return f"{table} has no column 'id', so its rows were matched to the units by their order."


@words
def position_at_zero(*, table: str, where: str) -> str:
    return (
        f"{table}: the position is (0, 0) in {where}, which usually means that the GPS had no fix."
    )


@words
def covariate_is_text(*, covariate: str, categories: int) -> str:
    return f"The covariate {covariate!r} is text, and is used as {categories} categories."


@words
def covariate_has_gaps(*, covariate: str, units: int) -> str:
    return f"{covariate!r} is missing for {units:,} units: they get its mean and a marker."


@words
def covariate_left_out(*, covariate: str, constant: bool) -> str:
    reason = "is constant" if constant else "follows from the others"
    return f"The covariate {covariate!r} {reason}, and is left out."


@words
def edges_without_header(*, table: str) -> str:
    return f"{table} has no header, so its first line was read as a tie."


@words
def irregular_edges(
    *,
    table: str,
    blank: int,
    ignored: int,
    weightless: int,
    from_outside: int,
    to_outside: int,
    outside_kept: bool,
    loops: int,
    repeated: int,
) -> str:
    fate = "kept as untreated" if outside_kept else "left out"
    counts = {
        "rows with a blank end left out": blank,
        "rows with a code in network.ignore left out": ignored,
        "rows of zero weight left out": weightless,
        "rows from someone outside the units left out": from_outside,
        f"rows that name someone outside the units {fate}": to_outside,
        "ties of a unit to itself left out": loops,
        "repeated ties merged": repeated,
    }
    done = "; ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{table}: {done}."


@words
def edge_ids_garbled(
    *, table: str, column: str, unmatched: int, rows: int, example: str, cause: str
) -> str:
    return (
        f"{table}: {unmatched:,} of {rows:,} ids in the column {column!r} match no unit, such as "
        f"{example!r}. It looks as if {cause}."
    )


@words
def matrix_has_loops(*, ties: int) -> str:
    return f"{ties:,} ties of a unit to itself were left out of the matrix."


@words
def units_without_neighbors(*, units: int) -> str:
    return f"{units:,} units have no neighbor. They stay in the study, and get no spillover."
