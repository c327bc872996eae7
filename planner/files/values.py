"""Cells as people type them: ids, numbers, yes and no, and the spellings of nothing."""

from typing import Any

import numpy as np
import pandas as pd

from planner.arrays import Bools, Floats

TEXT = "string[pyarrow]"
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
LARGEST_EXACT = 2.0**53
SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff\u3000"
_GROUPING = "[ \u00a0\u202f\u2009'\u2019]"


def _spelled(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or pd.isna(cell):
        return ""
    if (
        isinstance(cell, float | np.floating)
        and float(cell).is_integer()
        and abs(float(cell)) < 1e18
    ):
        return str(int(cell))
    return str(cell)


def as_text(column: pd.Series) -> pd.Series:
    """Give cells as exact text. A whole number is written without a point; nothing is ''."""
    if pd.api.types.is_integer_dtype(column) or isinstance(column.dtype, pd.StringDtype):
        text = column.astype(TEXT).fillna("")
    else:
        text = pd.Series([_spelled(cell) for cell in column.tolist()], column.index, TEXT)
    text = text.str.strip(SPACES)
    # A letter or a space can be stored in two ways, and Excel's way to keep zeros is ="007".
    unusual = text.str.contains('[^ -~]|^="').to_numpy(bool)
    if unusual.any():
        text = text.copy()
        plain = text[unusual].str.normalize("NFC").str.replace("\u00a0", " ")
        text[unusual] = plain.str.replace('^="(.*)"$', r"\1", regex=True)
    return text


def is_missing(text: pd.Series, codes: tuple[str, ...] = ()) -> Bools:
    return (text.str.lower().isin(MISSING) | text.isin(codes)).to_numpy(bool)


def parse_numbers(text: pd.Series, decimal: str) -> Floats:
    """Read numbers with this decimal mark; NaN where a cell is not one."""
    other = r"\." if decimal == "," else ","
    mark = "," if decimal == "," else r"\."
    text = text.str.lower().str.replace("−", "-")
    text = text.mask(text.isin(TRUTH), text[text.isin(TRUTH)].map(TRUTH))
    percent = text.str.endswith("%").to_numpy(bool)
    text = text.str.replace(f"{_GROUPING}?%$", "", regex=True)
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}|{_GROUPING})\d{{2,3}})*(?:{other}|{_GROUPING})\d{{3}}"
    pattern = rf"[+-]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?"
    valid = text.str.fullmatch(pattern).to_numpy(bool)
    plain = (
        text[valid].str.replace(f"{other}|{_GROUPING}|^\\+", "", regex=True).str.replace(",", ".")
    )
    numbers = np.full(len(text), np.nan)
    numbers[valid] = plain.astype("float64[pyarrow]").to_numpy(float)
    numbers[percent] /= 100
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def canonical_order(labels: pd.Series) -> Any:
    """Sort by length and then by text, which puts plain whole numbers in their usual order."""
    keys = pd.DataFrame({"length": labels.str.len().to_numpy(int), "text": labels.array})
    return keys.sort_values(["length", "text"], kind="stable").index.to_numpy()


def runs_as_formula(text: pd.Series) -> Bools:
    """Mark text that a spreadsheet would run; a negative number is harmless."""
    return (text.str.match(r"[=+\-@\t\r]") & ~text.str.fullmatch(r"-[\d.]+")).to_numpy(bool)


def likely_cause(unmatched: pd.Series, known: pd.Series) -> str | None:
    """Guess what changed ids that should have matched."""
    unmatched = unmatched.head(2000)

    def digits(text: pd.Series) -> pd.Series:
        return text[text.str.fullmatch(r"\d{16,}")].str[:14]

    changes = {
        "leading zeros were lost, as Excel does": lambda text: text.str.lstrip("0"),
        "they were saved as decimals, such as 12.0": lambda t: t.str.replace(
            r"[.,]0+$", "", regex=True
        ),
        "thousands separators were added": lambda t: t.str.replace(
            f"[.,]|{_GROUPING}", "", regex=True
        ),
        "their upper and lower case differs": lambda text: text.str.lower(),
        "a spreadsheet rounded them to 15 digits": digits,
    }
    if unmatched.str.fullmatch(r"\d([.,]\d+)?[eE]\+\d+").mean() > 0.3:
        return "a spreadsheet wrote them in scientific notation, which loses digits"
    for cause, change in changes.items():
        if change(unmatched).isin(change(known)).sum() > 0.5 * len(unmatched):
            return cause
    if (
        unmatched.str.fullmatch(
            r"\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})([-/.]\d{1,4})?( 00:00:00)?"
        ).mean()
        > 0.5
    ):
        return "a spreadsheet turned them into dates"
    return None
