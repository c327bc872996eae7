"""Cells as people type them: ids, numbers, yes and no, and the spellings of nothing."""

import re
from collections.abc import Callable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from planner.arrays import Bools, Floats, Ints

TEXT = "string[pyarrow]"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MANY_CELLS = 10_000  # From here, it pays to ask first whether any cell needs tidying.
MISSING = frozenset(
    {
        "",
        ".",
        "..",
        "-",
        "--",
        "–",
        "\u2014",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "#n/a",
        "#na",
        "<na>",
        "nan",
        "null",
        "(null)",
        "#null!",
        "none",
        "nil",
        "missing",
        "\\n",
        *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's extended codes.
    }
)
TRUTH = {
    **dict.fromkeys(
        ["yes", "y", "true", "t", "wahr", "vrai", "verdadero", "ja", "oui", "sí", "si"], "1"
    ),
    **dict.fromkeys(["no", "n", "false", "f", "falsch", "faux", "falso", "nein", "non"], "0"),
}
LARGEST_EXACT = 2.0**53  # Of the whole numbers that a float holds.
LARGEST_EXACT_IN_SINGLE = 2.0**24
SCIENTIFIC = r"\d([.,]\d+)?[eE]\+\d+"
SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff\u3000"
_GROUPING = "[ \u00a0\u202f\u2009'\u2019]"
_DATE = r"\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})([-/.]\d{1,4})?( 00:00:00)?"


class Padded(str):
    """A workbook's number, with the leading zeros that its format shows."""


class Uncomputed(str):
    """Stands for a formula whose value the workbook does not hold."""


def mask(marked: pd.Series | pd.DataFrame) -> Bools:
    """Turn pandas' true and false into an array."""
    array: Bools = marked.to_numpy(bool)
    return array


def _spelled(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if cell is None or pd.isna(cell) is True:  # For a list, it gives a list.
        return ""
    if isinstance(cell, Decimal) and cell.is_finite():
        return str(int(cell)) if cell == int(cell) else format(cell, "f").rstrip("0")
    if isinstance(cell, float | np.floating):
        number = float(cell)
        if number.is_integer() and abs(number) < 1e18:
            return str(int(cell))
    return str(cell)


def widened(column: pd.Series) -> pd.Series:
    """In single precision, 0.1 is meant and not 0.10000000149."""
    return column.astype(str).astype(float) if column.dtype == np.float32 else column


def typed_numbers(column: pd.Series) -> Floats:
    """Give the cells that are stored as numbers, with NaN for all others."""
    if pd.api.types.is_numeric_dtype(column):
        numbers: Floats = widened(column).to_numpy(float, na_value=np.nan, copy=True)
        return numbers
    if isinstance(column.dtype, pd.StringDtype):
        return np.full(len(column), np.nan)
    cells = column.tolist()
    return np.array([cell if isinstance(cell, Real | Decimal) else np.nan for cell in cells], float)


def as_text(column: pd.Series) -> pd.Series:
    """Give cells as exact text. A whole number is written without a point; nothing is ''."""
    if pd.api.types.is_integer_dtype(column):
        return column.astype(TEXT).fillna("")
    if isinstance(column.dtype, pd.StringDtype):
        text = column.astype(TEXT).fillna("")
    else:
        cells = widened(column).tolist()
        text = pd.Series([_spelled(cell) for cell in cells], column.index, TEXT, column.name)
    if len(text) > MANY_CELLS and _is_plain(text):
        return text
    text = text.str.strip(SPACES)
    # A letter or a space can be stored in two ways, and Excel's way to keep zeros is ="007".
    unusual = mask(text.str.contains('[^ -~]|^="'))
    if unusual.any():
        text = text.copy()
        plain = text[unusual].str.normalize("NFC").str.replace("\u00a0", " ")
        text[unusual] = plain.str.replace('^="(.*)"$', r"\1", regex=True)
    return text


def _is_plain(text: pd.Series) -> bool:
    """Say whether there is only ASCII, with no space or equals sign, by one look at the bytes."""
    stored = pa.array(text)
    for chunk in stored.chunks if isinstance(stored, pa.ChunkedArray) else [stored]:
        # A slice's buffer also holds other cells, which can only make this too cautious.
        codes = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
        if ((codes <= ord(" ")) | (codes > ord("~")) | (codes == ord("="))).any():
            return False
    return True


def is_missing(text: pd.Series, codes: tuple[str, ...] = ()) -> Bools:
    return mask(text.str.lower().isin(MISSING)) | is_code(text, codes)


def is_code(text: pd.Series, codes: tuple[str, ...]) -> Bools:
    """A code of -99 also stands for -99.0. Three zeros could be a thousand."""
    return mask(text.isin([code + end for code in codes for end in ("", ".0", ",0", ".00", ",00")]))


def code_values(codes: tuple[str, ...]) -> Floats:
    if not codes:
        return np.empty(0)
    with_points = pd.Series([code.replace(",", ".") for code in codes], dtype=object)
    numbers: Floats = pd.to_numeric(with_points, errors="coerce").to_numpy(float)
    return numbers


def spelled_alike(labels: pd.Series) -> list[list[str]]:
    """Group the labels that differ only in case, spaces, a final stop, or a number's format."""
    labels = labels.drop_duplicates()
    plain = labels.str.normalize("NFKC").str.lower().str.replace(r"\s+|\.$", "", regex=True)
    plain = plain.str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True)
    plain = plain.str.replace(r"^0+(\d+)$", r"\1", regex=True)
    alike = mask(plain.duplicated(keep=False))
    return sorted(sorted(group) for _, group in labels[alike].groupby(plain[alike].to_numpy()))


def parse_numbers(text: pd.Series, decimal: str) -> Floats:
    """Read numbers with this decimal mark; NaN where a cell is not one."""
    mark = re.escape(decimal)
    other_mark = re.escape("." if decimal == "," else ",")
    separator = f"(?:{other_mark}|{_GROUPING})"
    text = text.str.lower().str.replace("−", "-")
    text = text.mask(text.isin(TRUTH), text[text.isin(TRUTH)].map(TRUTH))
    percent = mask(text.str.endswith("%"))
    text = text.str.replace(f"{_GROUPING}?%$", "", regex=True)
    # Groups of two digits are for lakhs and crores, as in 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{2,3}})*{separator}[0-9]{{3}}"
    # The digits are spelled out, because Arrow cannot convert those of other scripts.
    pattern = rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:e[+-]?[0-9]+)?"
    valid = mask(text.str.fullmatch(pattern))
    plain = text[valid].str.replace(rf"{separator}|^\+", "", regex=True).str.replace(",", ".")
    numbers = np.full(len(text), np.nan)
    numbers[valid] = plain.astype("float64[pyarrow]").to_numpy(float)
    numbers[percent] /= 100
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def shows_decimal_mark(cells: pd.Series, decimal: str) -> bool:
    """Say whether in some cell this mark cannot be a thousands separator, as in 0.125 or 1.25."""
    mark = re.escape(decimal)
    return bool(cells.str.fullmatch(rf"-?(0{mark}\d+|\d+{mark}(\d\d?|\d{{4,}}))").any())


def canonical_order(labels: pd.Series) -> Ints:
    """Sort by length and then by text, which puts plain whole numbers in their usual order."""
    keys = pd.DataFrame({"length": labels.str.len().to_numpy(int), "text": labels.array})
    order: Ints = keys.sort_values(["length", "text"], kind="stable").index.to_numpy()
    return order


def runs_as_formula(text: pd.Series) -> Bools:
    """Mark text that a spreadsheet would run; a negative number is harmless."""
    return mask(text.str.startswith(FORMULA_STARTS) & ~text.str.fullmatch(r"-[\d.]+"))


def _without(pattern: str) -> Callable[[pd.Series], pd.Series]:
    return lambda text: text.str.replace(pattern, "", regex=True)


def _first_digits(text: pd.Series) -> pd.Series:
    """Keep what rounding to 15 digits leaves alone of the longer numbers."""
    return text[text.str.fullmatch(r"\d{16,}")].str[:14]


# Each thing that happens to ids, and a form in which they are the same before and after it.
_CHANGES: dict[str, Callable[[pd.Series], pd.Series]] = {
    "leading zeros were lost in one of the files, as Excel does": lambda text: text.str.lstrip("0"),
    "they were saved as decimals, such as 12.0": _without(r"[.,]0+$"),
    "thousands separators were added": _without(f"[.,]|{_GROUPING}"),
    "their upper and lower case differs": lambda text: text.str.lower(),
    "a spreadsheet rounded them to 15 digits": _first_digits,
}


def likely_cause(unmatched: pd.Series, known: pd.Series) -> str | None:
    """Guess what changed ids that should have matched."""
    unmatched = unmatched.head(2000)
    if unmatched.str.fullmatch(SCIENTIFIC).mean() > 0.3:
        return "a spreadsheet wrote them in scientific notation, which loses digits"
    for cause, common_form in _CHANGES.items():
        if common_form(unmatched).isin(common_form(known)).sum() > 0.5 * len(unmatched):
            return cause
    if unmatched.str.fullmatch(_DATE).mean() > 0.5:
        return "a spreadsheet turned them into dates"
    return None


def resembling(unmatched: pd.Series, known: pd.Series) -> Bools:
    """Mark the ids that one of those changes could have made of known ones."""
    alike = np.zeros(len(unmatched), bool)
    if len(unmatched) and len(known):
        for common_form in _CHANGES.values():
            found = common_form(unmatched).isin(common_form(known))
            alike |= mask(found.reindex(unmatched.index, fill_value=False))
    return alike
