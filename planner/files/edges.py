"""Networks as surveyed: edge lists, GraphML and networkx, with every irregularity counted."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.arrays import Bools, Floats, Ints
from planner.errors import InputError
from planner.files import values
from planner.files.reader import damaged, read_bytes, read_table
from planner.files.table import Table, locate
from planner.keys.inputs import Ties
from planner.population.network import Network


def read_edge_file(path: Path, keys: Ties, ids: pd.Series | None) -> tuple[Table, bool | None]:
    """Give the edges as a table, and whether the file itself says that they are directed."""
    raw = read_bytes(path)
    if b"<graphml" in raw[:4000].replace(b"\0", b""):
        import networkx

        with damaged(path, "GraphML"):
            return table_of_graph(networkx.read_graphml(io.BytesIO(raw)), str(path), keys)
    named = [keys.unit, keys.neighbor, keys.weight, keys.distance, keys.rank]
    header = keys.header is not False
    table = read_table(path, keys, wanted=named, section="network", header=header, raw=raw)
    if keys.header is None and not (keys.unit or keys.neighbor) and ids is not None:
        first = values.as_text(pd.Series(list(table.frame.columns[:2])))
        # Column names that are units' ids, or plain numbers, are the first edge.
        if (locate(first, ids) >= 0).any() or first.str.fullmatch(r"\d+").all():
            table = read_table(path, keys, section="network", header=False, raw=raw)
            table.notes.append(f"{path.name} has no header, so its first line was read as a tie.")
    return table, None


def table_of_graph(graph: Any, source: str, keys: Ties) -> tuple[Table, bool]:
    attributes = [name for name in (keys.weight, keys.distance, keys.rank) if name]
    rows = [
        (a, b, *(data.get(name) for name in attributes)) for a, b, data in graph.edges(data=True)
    ]
    columns = [keys.unit or "source", keys.neighbor or "target", *attributes]
    return Table.of(
        pd.DataFrame(rows, columns=columns, dtype=object), source, keys
    ), graph.is_directed()


def end_columns(table: Table, keys: Ties) -> tuple[str, str]:
    """Name the columns of the two ends; by default, the first two that have no other role."""
    named = (keys.unit, keys.neighbor, keys.weight, keys.distance, keys.rank)
    stated = {place for name in named if name for place in table.matches(name)}
    free = [str(name) for place, name in enumerate(table.frame.columns) if place not in stated]
    if len(free) < (keys.unit is None) + (keys.neighbor is None):
        raise InputError(
            f"{table.source} has too few columns. An edge list needs a unit and a neighbor in "
            "each row."
        )
    unit = keys.unit or free.pop(0)
    return unit, keys.neighbor or free.pop(0)


def real_ends(text: pd.Series, position: Ints, keys: Ties) -> tuple[Bools, Bools]:
    """Mark the blank ends, and those with a code to ignore. A unit's id NA is not a blank."""
    blank = np.zeros(len(text), bool)
    blank[position < 0] = values.is_missing(text[position < 0], keys.missing)
    return blank, text.isin(keys.ignore).to_numpy(bool) if keys.ignore else np.zeros(
        len(text), bool
    )


@dataclass
class EdgeList:
    table: Table
    keys: Ties
    ids: pd.Series
    treatment_ids: pd.Series | None  # Of a bipartite study.
    directed: bool
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def network(self) -> Network:
        table, keys, bipartite = self.table, self.keys, self.treatment_ids is not None
        targets = self.ids if self.treatment_ids is None else self.treatment_ids
        names = end_columns(table, keys)
        texts = table.text(names[0], "network.unit"), table.text(names[1], "network.neighbor")
        table.check()
        unit, neighbor = locate(texts[0], self.ids), locate(texts[1], targets)
        (blank, coded), (blank_other, coded_other) = (
            real_ends(texts[0], unit, keys),
            real_ends(texts[1], neighbor, keys),
        )
        live = np.ones(len(table), bool)
        self._count(live, blank | blank_other, "rows with a blank end left out")
        self._count(live, coded | coded_other, "rows with a code in network.ignore left out")
        self._check_matching(names[0], texts[0], unit, self.ids, live)
        self._check_matching(names[1], texts[1], neighbor, targets, live)
        weights = self._measure(keys.weight, "network.weight", live)
        distances = self._measure(keys.distance or keys.rank, "network.distance", live)
        table.check()
        if weights is not None:
            self._count(live, weights == 0, "rows of zero weight left out")
        outside = self._outside(texts, unit, neighbor, weights, live)
        self._count(
            live,
            (unit < 0) & (self.directed or bipartite),
            "rows from someone outside the units left out",
        )
        fate = "left out" if outside is None else "kept as untreated"
        self._count(
            live, (unit < 0) | (neighbor < 0), f"rows that name someone outside the units {fate}"
        )
        self._count(live, (unit == neighbor) & (not bipartite), "ties of a unit to itself left out")
        network = Network.from_pairs(
            unit[live],
            neighbor[live],
            (len(self.ids), len(targets)),
            weights=None if weights is None else weights[live],
            distances=None if distances is None else distances[live],
            directed=self.directed,
            bipartite=bipartite,
        )
        distinct = network.ties.nnz // (1 if self.directed or bipartite else 2)
        self.counts["repeated ties merged"] = int(live.sum()) - distinct
        return Network(
            network.ties, bipartite=bipartite, distances=network.distances, outside=outside
        )

    @property
    def notes(self) -> list[str]:
        done = "; ".join(f"{count:,} {what}" for what, count in self.counts.items() if count)
        return self.table.notes + [f"{self.table.name}: {done}."] * bool(done)

    def _count(self, live: Bools, marked: Bools, what: str) -> None:
        self.counts[what] = int((live & marked).sum())
        live &= ~marked

    def _measure(self, name: str | None, key: str, live: Bools) -> Floats | None:
        if name is None:
            return None
        numbers = np.zeros(len(live))
        numbers[live] = self.table.take(live).numbers(name, key, complete=True)
        if (negative := numbers < 0).any():
            self.table.faults.append(
                f"The column {name!r} is negative in {self.table.where(negative)}. Use values of "
                "0 or more."
            )
        return numbers

    def _check_matching(
        self, name: str, text: pd.Series, position: Ints, known: pd.Series, live: Bools
    ) -> None:
        lost = live & (position < 0)
        if not lost.any():
            return
        cause = values.likely_cause(text[lost], known)
        found = (
            f"{lost.sum():,} of {live.sum():,} ids in the column {name!r} match no unit, such as "
            f"{text[lost].iloc[0]!r}"
        )
        most = lost.sum() > live.sum() / 2 and (
            self.keys.outside is None or lost.sum() == live.sum()
        )
        if most or (cause and lost.sum() > 0.05 * live.sum() and self.keys.outside is None):
            remedy = (
                f"It looks as if {cause}. Save the ids as text in both files."
                if cause
                else (
                    "Check network.unit, network.neighbor and units.id. If these really are "
                    "people outside the study, say so with network.outside."
                )
            )
            self.table.faults.append(f"{found}; units have ids like {known.iloc[0]!r}. {remedy}")
        elif cause:
            self.warnings.append(f"{self.table.name}: {found}. It looks as if {cause}.")

    def _outside(
        self,
        texts: tuple[pd.Series, pd.Series],
        unit: Ints,
        neighbor: Ints,
        weights: Floats | None,
        live: Bools,
    ) -> Floats | None:
        """Total each unit's ties to people who are not in the table, if they are to be kept."""
        if self.keys.outside != "untreated":
            return None
        sides = [(unit, neighbor, texts[1])]
        if not self.directed and self.treatment_ids is None:
            sides.append((neighbor, unit, texts[0]))
        weights = np.ones(len(live)) if weights is None else weights
        frames = [
            pd.DataFrame({"unit": here, "other": text, "weight": weights})[
                live & (here >= 0) & (there < 0)
            ]
            for here, there, text in sides
        ]
        ties = pd.concat(frames).groupby(["unit", "other"])["weight"].max().reset_index()
        return np.bincount(ties["unit"].to_numpy(int), ties["weight"], len(self.ids)).astype(float)
