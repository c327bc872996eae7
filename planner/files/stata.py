"""Tables whose variables have labels, as Stata and CSV files with the same names and values."""

import io
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd

NAME_LENGTH = 32
LABEL_LENGTH = 80
NO_DATE = datetime(2000, 1, 1)  # So that the same data give the same file.
# The words that Stata or R would not take as a variable's name. R's own in capitals cannot arise.
_RESERVED = re.compile(
    r"aggregate|array|boolean|break|byte|case|catch|class|colvector|complex|const|continue|default"
    r"|delegate|delete|do|double|else|eltypedef|end|enum|explicit|export|external|float|for|friend"
    r"|function|global|goto|if|in|inline|int|local|long|next|pragma|protected|quad|repeat|rowvector"
    r"|short|str\d+|strl|typedef|typename|using|virtual|while|with"
)


def variable_name(text: str, taken: Collection[str]) -> str:
    """Make a name that Stata and R both accept, as near to the text as can be."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")
    if not stem[:1].isalpha() or _RESERVED.fullmatch(stem):
        stem = f"v_{stem}".strip("_")
    name, number = stem[:NAME_LENGTH], 1
    while name in taken:
        number += 1
        name = f"{stem[: NAME_LENGTH - 1 - len(str(number))]}_{number}"
    return name


@dataclass(frozen=True, eq=False)
class Labelled:
    frame: pd.DataFrame  # Its columns have names such as `variable_name` gives.
    title: str
    labels: dict[str, str] = field(default_factory=dict)

    def as_stata(self) -> bytes:
        frame = self.frame
        texts = [name for name, kind in frame.dtypes.items() if kind.kind not in "biuf"]
        file = io.BytesIO()
        frame.astype(dict.fromkeys(texts, object)).to_stata(
            file,
            write_index=False,
            version=118 if frame.shape[1] < 2**15 else 119,
            time_stamp=NO_DATE,
            data_label=_label(self.title),
            variable_labels={name: _label(label) for name, label in self.labels.items()},
        )
        return file.getvalue()

    def as_csv(self) -> bytes:
        text: str = self.frame.to_csv(index=False, lineterminator="\n")
        return text.encode()


def _label(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= LABEL_LENGTH else text[: LABEL_LENGTH - 3] + "..."
