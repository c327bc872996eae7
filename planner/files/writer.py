"""Tables in the format that their name ends with. In a workbook, text is never a formula."""

from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from planner.errors import InputError
from planner.files import values
from planner.files.atomic import new_file
from planner.files.outputs import FileKind
from planner.files.reader import read_table
from planner.notices import Notice, notice

TABLE_FORMATS = (".csv", ".tsv", ".gz", ".xlsx", ".dta", ".parquet")
EXCEL_ROWS = 1_048_575
STATA_NAME_LENGTH = 32


def table_kind(name: str, has_our_columns: Callable[[list[str]], bool]) -> FileKind:
    """Know a table of ours by its columns. One that the user has added a column to is theirs."""

    def is_ours(path: Path) -> bool:
        try:
            return has_our_columns(list(read_table(path).frame.columns))
        except InputError:
            return False

    return FileKind(name, is_ours)


def formula_warnings(*texts: Iterable[str]) -> list[Notice]:
    """Warn of text that a CSV will hold. Escaping it would change it for every other program."""
    suspects = [each for each in texts if not _is_harmless_list(each)]
    if not suspects:
        return []
    cells = pd.concat([pd.Series(each, dtype=values.TEXT) for each in suspects])
    risky = cells[values.runs_as_formula(cells)].drop_duplicates()
    if not len(risky):
        return []
    return [notice("text_runs_as_formula", count=len(risky), example=risky.iloc[0])]


def _is_harmless_list(texts: Iterable[str]) -> bool:
    """For a few names, a look at each is far quicker than making a column of them."""
    if not isinstance(texts, list):
        return False
    return not any(str(text).startswith(values.FORMULA_STARTS) for text in texts)


def require_table_format(path: Path) -> None:
    if path.suffix.lower() not in TABLE_FORMATS:
        raise InputError(f"{path}: give it one of the endings {', '.join(TABLE_FORMATS)}.")


def write_table(frame: pd.DataFrame, path: Path, kind: FileKind, force: bool) -> None:
    require_table_format(path)
    with new_file(path, kind, force) as draft:
        write_frame(frame, draft)


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    ending = path.suffix.lower()
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    if ending == ".xlsx":
        _write_workbook(frame, path)
    elif ending == ".dta":
        plain = frame.astype(dict.fromkeys(texts, object))
        plain.columns = [_stata_name(name) for name in plain]
        plain.to_stata(path, write_index=False, version=118)
    elif ending == ".parquet":
        frame.to_parquet(path, index=False)
    else:
        # Excel needs the mark to recognize UTF-8; other programs are better off without it.
        accents = any(values.as_text(frame[name]).str.contains("[^ -~]").any() for name in texts)
        frame.to_csv(
            path,
            index=False,
            sep="\t" if ending == ".tsv" else ",",
            lineterminator="\n",
            encoding="utf-8-sig" if accents else "utf-8",
        )


def _stata_name(name: str) -> str:
    return "".join(letter if letter.isalnum() else "_" for letter in name)[:STATA_NAME_LENGTH]


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils.exceptions import IllegalCharacterError

    if len(frame) > EXCEL_ROWS:
        raise InputError(f"{path.name}: a sheet holds {EXCEL_ROWS:,} rows. Use .csv or .parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, value)
        text.data_type = "s"  # Even if it starts like a formula.
        text.number_format = "@"
        return text

    try:
        for row in (frame.columns, *frame.itertuples(index=False)):
            sheet.append([cell(value) for value in row])
    except IllegalCharacterError:
        raise InputError(
            f"{path.name}: some text has control characters that Excel refuses. Use .csv."
        ) from None
    book.save(path)
