"""The plan folder: self-contained, versioned, checksummed, and free of pickles."""

import hashlib
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from planner.arrays import Array
from planner.errors import InputError
from planner.files.inputs import Inputs
from planner.files.networks import BuiltNetwork
from planner.files.reader import damaged, read_bytes
from planner.files.units import UnitTable
from planner.files.writer import atomically, write_frame
from planner.keys.settings import Settings
from planner.population.network import Network
from planner.records.declaration import Declaration
from planner.records.plan import PlanRecord
from planner.version import __version__

FORMAT_VERSION = 1
MARKER = "plan.json"
_READING = ("file", "sheet", "encoding", "decimal", "missing")


@dataclass(frozen=True, eq=False)
class SavedPlan:
    record: PlanRecord
    settings: dict[str, Any]
    data: dict[str, Any]  # The tables and network, by the study's section.
    facts: dict[str, Any]
    arrays: dict[str, Array]
    mappings: dict[str, str]


def cluster_table(declaration: Declaration) -> pd.DataFrame:
    design = declaration.design
    return pd.DataFrame(
        {
            "id": declaration.ids,
            "cluster": np.array(declaration.cluster_labels, object)[design.cluster],
            "stratum": np.array(declaration.stratum_labels, object)[
                design.first.stratum[design.cluster]
            ],
        }
    )


def write_plan(
    folder: Path,
    record: PlanRecord,
    settings: Settings,
    inputs: Inputs,
    declaration: Declaration,
    mappings: dict[str, str],
    pages: dict[str, str],
    force: bool,
) -> None:
    with atomically(folder, force, MARKER) as draft:
        write_frame(cluster_table(declaration), draft / "clusters.csv")
        _write_units(inputs.units, draft / "units.parquet")
        if inputs.treatment_units is not None:
            _write_units(inputs.treatment_units, draft / "treatment_units.parquet")
        np.savez_compressed(draft / "design.npz", allow_pickle=False, **declaration.arrays())
        if inputs.network.kind == "ties":
            np.savez(
                draft / "network.npz", allow_pickle=False, **_network_arrays(inputs.network.network)
            )
        document = {
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            **record.to_dict(),
            "mappings": mappings,
            "study": settings.stated(),
            "draw": declaration.facts(),
            "files": {
                file.name: _checksum(file.name, file.read_bytes())
                for file in sorted(draft.iterdir())
            },
        }
        document["checksum"] = _document_checksum(document)
        (draft / MARKER).write_text(json.dumps(document, indent=1, ensure_ascii=False), "utf-8")
        for name, text in pages.items():
            (draft / name).write_text(text, "utf-8")


def _write_units(units: UnitTable, path: Path) -> None:
    frame = units.table.frame
    write_frame(frame if frame.shape[1] else pd.DataFrame({"id": units.ids}), path)


def _network_arrays(network: Network) -> dict[str, Array]:
    ties = network.ties
    optional = {
        "weights": None if (ties.data == 1).all() else ties.data,
        "distances": network.distances,
        "outside": network.outside,
    }
    always = {"shape": np.array(ties.shape), "indptr": ties.indptr, "neighbors": ties.indices}
    return always | {name: values for name, values in optional.items() if values is not None}


def _checksum(name: str, content: bytes) -> str:
    # Version control may change a text file's line endings, which changes nothing that matters.
    return hashlib.sha256(
        content.replace(b"\r\n", b"\n") if name.endswith(".csv") else content
    ).hexdigest()


def _document_checksum(document: dict[str, Any]) -> str:
    rest = {key: value for key, value in document.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} was edited or cut short after the plan was saved. Restore it from a copy, or "
        "change the study and make a new plan."
    )


def _read_document(folder: Path) -> dict[str, Any]:
    path = folder / MARKER
    if not path.is_file():
        raise InputError(
            f"{folder} is not a plan folder: it has no {MARKER}. Make one with `planner plan`."
        )
    try:
        document = json.loads(read_bytes(path))
        version = document["format_version"]
        newer = version > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _changed(path) from None
    if newer:
        raise InputError(
            f"{path} has format {version}, and this planner reads up to {FORMAT_VERSION}. Upgrade "
            "the planner."
        )
    if document.get("checksum") != _document_checksum(document):
        raise _changed(path)
    return dict(document)


def read_plan(folder: Path) -> SavedPlan:
    folder = folder.parent if folder.name == MARKER else folder
    document = _read_document(folder)
    with damaged(folder, "plan"):
        contents = {}
        for name, checksum in document["files"].items():
            path = folder / Path(name).name
            contents[name] = read_bytes(path)
            if _checksum(name, contents[name]) != checksum:
                raise _changed(path)
        record = PlanRecord.model_validate(
            {key: document[key] for key in PlanRecord.model_fields if key in document}
        )
        settings, data = document["study"], {}
        for section in ("units", "treatment_units"):
            if f"{section}.parquet" in contents:
                data[section] = pd.read_parquet(io.BytesIO(contents[f"{section}.parquet"]))
                # The saved table is already clean.
                settings[section] = {
                    k: v for k, v in settings[section].items() if k not in _READING
                }
        if "network.npz" in contents:
            network = _restore_network(_arrays(contents["network.npz"]), "treatment_units" in data)
            data["network"] = BuiltNetwork(network, "ties", record.network)
        arrays = _arrays(contents["design.npz"])
        return SavedPlan(record, settings, data, document["draw"], arrays, document["mappings"])


def _arrays(content: bytes) -> dict[str, Array]:
    return dict(np.load(io.BytesIO(content), allow_pickle=False))


def _restore_network(arrays: dict[str, Array], bipartite: bool) -> Network:
    weights = arrays.get("weights", np.ones(len(arrays["neighbors"])))
    ties = sparse.csr_array(
        (weights, arrays["neighbors"], arrays["indptr"]), tuple(arrays["shape"])
    )
    ties.check_format()
    return Network(
        ties, bipartite=bipartite, distances=arrays.get("distances"), outside=arrays.get("outside")
    )
