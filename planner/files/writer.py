"""Writing that leaves either the earlier output or the whole new one, and never a formula."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from planner.errors import InputError
from planner.files import values

TABLE_FORMATS = (".csv", ".tsv", ".gz", ".xlsx", ".dta", ".parquet")
EXCEL_ROWS = 1_048_575
STATA_NAME_LENGTH = 32

# From the C headers of Linux and, the last, of macOS.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2
_RENAME_SWAP = 2


def require_free(path: Path, force: bool, marker: str | None = None) -> None:
    """Refuse to overwrite unasked. A folder is replaced only if it holds `marker`, as ours do."""
    if not path.exists():
        return
    if marker is None:
        is_earlier_output = not path.is_dir()
    elif path.is_dir() and not any(path.iterdir()):
        return
    else:
        is_earlier_output = path.is_dir() and (path / marker).exists()
    if not is_earlier_output:
        raise InputError(
            f"{path} exists and is not an earlier output of this kind. Choose another name."
        )
    if not force:
        raise InputError(
            f"{path} already exists. Choose another name, or use --force to replace it."
        )


@contextmanager
def atomically(path: Path, force: bool, marker: str | None = None) -> Iterator[Path]:
    """Yield a scratch path that then takes the place of `path`; a folder, if `marker` is given."""
    require_free(path, force, marker)
    target = path.resolve()
    scratch = None
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(
            tempfile.mkdtemp(prefix=f".{target.name}.", suffix=".partial", dir=target.parent)
        )
        draft = scratch / target.name
        if marker:
            draft.mkdir()
        yield draft
        _flush_to_disk(draft)
        require_free(path, force, marker)
        if marker and target.exists():
            _replace_folder(draft, target)
        else:
            draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Close it if it is open, or "
            "choose another place."
        ) from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def _flush_to_disk(path: Path) -> None:
    files = [each for each in path.rglob("*") if each.is_file()] if path.is_dir() else [path]
    for file in files:
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())


def _replace_folder(draft: Path, target: Path) -> None:
    # Whatever else the user keeps in the folder stays there.
    for extra in target.iterdir():
        kept = draft / extra.name
        if kept.exists():
            continue
        if extra.is_dir():
            shutil.copytree(extra, kept)
        else:
            shutil.copy2(extra, kept)
    if not _exchange(draft, target):
        earlier = target.with_name(f"{target.name}.earlier-{os.getpid()}")
        target.rename(earlier)
        draft.rename(target)
        shutil.rmtree(earlier)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    one, other = os.fsencode(first), os.fsencode(second)
    with suppress(AttributeError, OSError):
        if sys.platform == "linux":
            status = ctypes.CDLL(None).renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _RENAME_EXCHANGE)
            return bool(status == 0)
        if sys.platform == "darwin":
            return bool(ctypes.CDLL(None).renamex_np(one, other, _RENAME_SWAP) == 0)
    return False


def require_table_format(path: Path) -> None:
    if path.suffix.lower() not in TABLE_FORMATS:
        raise InputError(f"{path}: give it one of the endings {', '.join(TABLE_FORMATS)}.")


def write_table(frame: pd.DataFrame, path: Path, *, force: bool = False) -> None:
    """Write a table in the format that its name ends with."""
    require_table_format(path)
    with atomically(path, force) as draft:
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
