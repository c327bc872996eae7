"""The folder that monitoring writes."""

import json
from pathlib import Path

import pandas as pd

from planner.files.atomic import new_folder
from planner.files.outputs import FolderKind
from planner.files.writer import write_frame
from planner.records.monitoring import MonitorRecord

MARKER = "monitoring.json"
MONITOR_FOLDER = FolderKind("folder of looks", (MARKER, "looks.csv"), lambda folder: ())


def write(
    folder: Path, record: MonitorRecord, looks: pd.DataFrame, report: str, force: bool
) -> None:
    with new_folder(folder, MONITOR_FOLDER, force) as draft:
        document = json.dumps(record.to_dict(), indent=1, ensure_ascii=False)
        (draft / MARKER).write_text(document, "utf-8")
        write_frame(looks, draft / "looks.csv")
        (draft / "report.html").write_text(report, "utf-8")
