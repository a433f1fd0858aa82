"""The table with which a batch ends: as CSV, with a row for each file, and as a page."""

import csv
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

import numpy as np

from unsmear.core.atomic import atomic_path
from unsmear.report.display import thumbnail
from unsmear.report.findings import Findings
from unsmear.report.summary import MOST_LISTED, sections

LEDGER = "unsmear-summary"
COLUMNS = (
    "file",
    "verdict",
    "psf_width_pixels",
    "psf_width",
    "unit",
    "noise",
    "differs",
    "warnings",
)
# A file differs if it lies this many robust deviations from the median, and this share of it away.
UNUSUAL, LEAST_SHARE = 3.5, {"psf_width_pixels": 0.15, "noise": 0.5}
LEAST_FILES = 4
_WORDS = {"psf_width_pixels": "PSF width", "noise": "noise"}


@dataclass(frozen=True)
class Entry:
    """What came of one input. `written` has the names of its "result" and its "report"."""

    source: Path
    status: Literal[
        "restored", "doubtful", "unchanged", "done before", "planned", "skipped", "FAILED"
    ]
    detail: str
    findings: dict[str, Any] = field(default_factory=dict)
    written: dict[str, str] = field(default_factory=dict)


def findings_of(report: Findings, receipt: Path) -> dict[str, Any]:
    """Those of a file and of its channels, whose thumbnails are written beside its `receipt`."""
    channels = []
    for number, (label, one) in enumerate(sections(report)[:MOST_LISTED]):
        channels.append(_figures(one) | {"label": label})
        if one.assessment and (picture := thumbnail(one.assessment)):
            path = receipt.with_suffix(f".{number}.png")
            with atomic_path(path) as draft:
                picture.save(draft, "PNG")
            channels[-1]["thumbnail"] = f"{path.parent.name}/{path.name}"
    return _figures(report) | {"channels": channels}


def _figures(report: Findings) -> dict[str, Any]:
    """The PSF's width is the mean across the frame's axes, in the first channel that has one."""
    found = {
        "verdict": report.verdict,
        "noise": report.noise,
        "warnings": " ".join(report.warnings),
    }
    for one in report.channels or [report]:
        if one.psf_width:
            found["psf_width_pixels"] = width = float(np.mean(one.psf_width[-2:]))
            return found | (
                {"psf_width": width * one.pixel_size[-1], "unit": one.unit}
                if one.pixel_size and one.unit
                else {}
            )
    return found


def rows_of(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    rows = [
        {
            "file": str(one.source),
            "verdict": one.status,
            "warnings": one.detail * (one.status == "FAILED"),
            "links": {label: _address(name) for label, name in one.written.items()},
        }
        | one.findings
        for one in sorted(entries, key=lambda entry: entry.source)
        if one.status != "skipped"
    ]
    if not rows:
        return []
    reasons: list[list[str]] = [[] for _ in rows]
    for key, least in LEAST_SHARE.items():
        values = np.array([row.get(key) or np.nan for row in rows], float)
        if np.count_nonzero(np.isfinite(values)) >= LEAST_FILES:
            middle = np.nanmedian(values)
            off = np.abs(values - middle)
            for at in np.flatnonzero(off > max(UNUSUAL * 1.48 * np.nanmedian(off), least * middle)):
                reasons[at].append(f"{_WORDS[key]} {values[at] / middle:.2f} times the median")
    # A file that failed is listed as that, and is no part of the comparison.
    verdicts = Counter(row["verdict"] for row in rows if row["verdict"] != "FAILED")
    usual, count = (verdicts.most_common(1) or [("", 0)])[0]
    for row, said in zip(rows, reasons, strict=True):
        said += [f"most files are {usual}"] * (
            row["verdict"] not in (usual, "FAILED") and count > max(verdicts.total() / 2, 1)
        )
        row["differs"] = "; ".join(said)
    return rows


def _address(name: str) -> str:
    return quote(os.fsencode(name))


def write_ledger(folder: Path, entries: Sequence[Entry]) -> tuple[Path, list[dict[str, Any]]]:
    """Returns the page, and the rows of the files that differ from the rest."""
    import jinja2

    rows = rows_of(entries)
    cells = [
        [f"{v:.4g}" if isinstance(v := row.get(key, ""), float) else str(v) for key in COLUMNS]
        for row in rows
    ]
    with (
        atomic_path(folder / f"{LEDGER}.csv") as draft,
        draft.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        # A spreadsheet would run a name that starts like a formula.
        safe = ([re.sub(r"^(?=\s*[=+\-@]|[\t\r])", "'", cell) for cell in line] for line in cells)
        csv.writer(file).writerows([COLUMNS, *safe])
    page = resources.files(__package__).joinpath("ledger.html").read_text(encoding="utf-8")
    content = {
        "counts": Counter(row["verdict"] for row in rows),
        "files": sorted(rows, key=lambda row: (row["verdict"] != "FAILED", not row["differs"])),
        "skipped": [one.source.name for one in entries if one.status == "skipped"],
    }
    text = jinja2.Environment(autoescape=True).from_string(page).render(content, address=_address)
    with atomic_path(folder / f"{LEDGER}.html") as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    return folder / f"{LEDGER}.html", [row for row in rows if row["differs"]]
