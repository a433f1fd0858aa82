"""What was found of each frame, and what came of them all."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from unsmear.io import Image
from unsmear.measure.points import FWHM_PER_SIGMA
from unsmear.report.report import Report

# So many frames get a line each. The report's table has them all.
MOST_LINES = 20

ELSEWHERE = "It does not match the other frames: it shows another field, or is ruined."
NO_FRAME = "There is no frame to combine: each is blank or cannot be read."


def too_dim(share: float) -> str:
    return f"It has only {share:.0%} of the usual light."


@dataclass(frozen=True)
class Entry:
    """One frame. docs/frames.md describes the fields.

    Where no star gives the `width`, its PSF's variance is known to be `wider` than the usual one.
    """

    name: str
    left_out: str | None = None
    weight: float = 0.0
    width: float | None = None
    shift: list[float] | None = None
    rotation: float | None = None
    transparency: float | None = None
    sky: float | None = None
    rejected_pixels: int = 0
    registered_by: str | None = None
    wider: float | None = None


@dataclass(frozen=True)
class Sum:
    """The frames as one image, before it is restored.

    `pixels` is like a frame's, and `first` has the metadata of the frame whose grid it is on.
    `coverage` is the share of the frames' weight that each pixel has.
    `psf` is known only if the frames' were given. Values at the `ceiling` stand for at least that.
    """

    pixels: np.ndarray
    first: Image
    entries: list[Entry]
    coverage: np.ndarray
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    psf: np.ndarray | None = None
    ceiling: float | None = None

    @property
    def used(self) -> int:
        return sum(entry.left_out is None for entry in self.entries)

    def described_in(self, report: Report, scale: int) -> Report:
        """`report`, which is on the restoration of the sum, with all that is known of the frames."""
        lost = [entry for entry in self.entries if entry.left_out]
        notes = [f"{self.used} of {len(self.entries)} frames were combined.", *self.notes]
        notes += [f"{entry.name} was left out. {entry.left_out}" for entry in lost[:MOST_LINES]]
        if len(lost) > MOST_LINES:
            notes.append(f"{len(lost) - MOST_LINES} more were left out, which the report lists.")
        if report.verdict == "unchanged":
            notes.append("The result is the combination of the frames, with no blur undone.")
        warnings = list(self.warnings)
        if 2 * self.used <= len(self.entries):
            warnings.append("Half of the frames or more were left out. Are they of one scene?")
        usual = report.psf_width and float(np.mean(report.psf_width[-2:])) / scale
        total = sum(entry.weight for entry in self.entries) or 1
        rows = [_row(entry, usual or None, total) for entry in self.entries]
        found = report.diagnostics | {"frames": rows, "combined": self.used}
        return replace(report, notes=[*notes, *report.notes], diagnostics=found).warned(warnings)


def _row(entry: Entry, usual: float | None, total: float) -> dict[str, Any]:
    row = asdict(entry) | {"weight": entry.weight / total}
    if (wider := row.pop("wider")) is not None and entry.width is None and usual:
        row["width"] = max(usual**2 + FWHM_PER_SIGMA**2 * wider, 1) ** 0.5
    return row
