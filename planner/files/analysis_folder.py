"""The folder that an analysis writes."""

import json
from pathlib import Path

import pandas as pd

from planner.files.writer import atomically, write_frame
from planner.records.results import AnalysisRecord, EstimatedModel

MARKER = "analysis.json"


def model_table(model: EstimatedModel) -> str:
    """Write a [model] that can be pasted into the next study."""
    values = model.model_dump(exclude={"outcome"})
    if values["take_up"]:  # The next forecast applies take-up itself.
        values |= {key: values[key] / values["take_up"] for key in ("direct", "spillover")}
    lines = [
        f"{key} = {float(f'{value:.4g}')}"
        for key, value in values.items()
        if value or key == "mean"
    ]
    return "\n".join([f"# Estimated from {json.dumps(model.outcome)}.", "[model]", *lines]) + "\n"


def write(
    folder: Path, record: AnalysisRecord, effects: pd.DataFrame, report: str, force: bool
) -> None:
    with atomically(folder, force, MARKER) as draft:
        (draft / MARKER).write_text(
            json.dumps(record.to_dict(), indent=1, ensure_ascii=False), "utf-8"
        )
        write_frame(effects, draft / "effects.csv")
        (draft / "report.html").write_text(report, "utf-8")
        for place, model in enumerate(record.models):
            (draft / f"model{f'-{place + 1}' if place else ''}.toml").write_text(
                model_table(model), "utf-8"
            )
