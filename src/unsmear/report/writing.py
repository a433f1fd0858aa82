"""Save a report."""

import json
from pathlib import Path

from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError
from unsmear.report.verdict import Report


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".json"):
        raise FileError(f"Cannot write the report {path}: end its name with .html or .json.")


def write_report(path: Path, report: Report, title: str) -> None:
    check_report_name(path)
    if path.suffix.lower() == ".json":
        text = json.dumps(report.to_dict(), indent=2) + "\n"
    else:
        from unsmear.report.html import render

        text = render(report, title)
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
