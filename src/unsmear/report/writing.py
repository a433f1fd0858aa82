"""Save a report."""

import json
from pathlib import Path

from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError
from unsmear.report.verdict import Report


def check_report_name(path: Path) -> None:
    if path.suffix.lower() != ".json":
        raise FileError(f"Cannot write the report {path}: end its name with .json.")


def write_report(path: Path, report: Report, title: str) -> None:
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(report.to_dict(), indent=2) + "\n", encoding="utf-8")
