"""Arguments and options that several commands take."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Effort(StrEnum):
    quick = "quick"
    normal = "normal"
    thorough = "thorough"


Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier output.")]
Seed = Annotated[int, Option(help="Seeds the search or simulation; not the official draw.")]
Workers = Annotated[int | None, Option(help="Threads to use. The result does not depend on it.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to spread the work over.")
]
Folder = Annotated[Path, Argument(help="The plan folder.")]
Source = Annotated[
    Path, Argument(help="A plan folder, or a study file that states its whole design.")
]
Data = Annotated[Path, Option(help="A table with the id column and the outcomes, or a log.")]
ScheduleFile = Annotated[
    Path | None, Option("--schedule", help="The schedule that `randomize` wrote.")
]
Treated = Annotated[
    str | None,
    Option(
        help="For a design made elsewhere: a column, or conditions such as delay=0,intensive=1. "
        "With several treatments, a column of their names, or 'cash: group=1; food: group=2'."
    ),
]
Saturation = Annotated[
    str | None, Option(help="The column with each cluster's assigned saturation.")
]
Period = Annotated[
    str | None, Option(help="The column of periods, if there is a row for each unit in each.")
]
TestSide = Annotated[
    str | None,
    Option(help="Where to look from the null: both, upper or lower. The plan's, if left out."),
]
Sheet = Annotated[str | None, Option(help="The sheet, R object or zipped file to read.")]
Decimal = Annotated[str | None, Option(help="The data's decimal mark, where it is unclear: . or ,")]
Encoding = Annotated[str | None, Option(help="The data's text encoding, such as cp1251.")]
Where = Annotated[
    list[str] | None,
    Option(help="Use only the rows that meet a condition, such as event=endline. Repeatable."),
]
Missing = Annotated[
    list[str] | None, Option(help="A code that means missing, such as -99. Repeatable.")
]
Columns = Annotated[
    list[str] | None, Option(help="A column to add to the field lists, such as a name. Repeatable.")
]
Listings = Annotated[
    list[Path] | None,
    Option(help="A table with the ids and those columns. A bipartite study may give two."),
]
FieldLocations = Annotated[
    bool, Option("--locations", help="Put exact positions in the field's lists and maps.")
]


@dataclass(frozen=True)
class Assigned:
    """The options that say who was treated."""

    schedule: Path | None
    treated: str | None
    saturation: str | None

    def as_words(self) -> list[str]:
        options = {
            "--schedule": self.schedule,
            "--treated": self.treated,
            "--saturation": self.saturation,
        }
        words = []
        for option, value in options.items():
            if value is not None:
                words += [option, str(value)]
        return words
