"""The report that comes with every result."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.atomic import atomic_path
from unsmear.core.context import Context
from unsmear.core.errors import FileError
from unsmear.core.model import Model
from unsmear.core.version import __version__
from unsmear.judge.assessment import Assessment
from unsmear.judge.verdict import Verdict, judged
from unsmear.judge.widths import width_range
from unsmear.psf.measure import fwhm, over_nyquist
from unsmear.report.credit import methods_paragraph
from unsmear.report.findings import Findings
from unsmear.report.summary import channel_label

FORMAT = "unsmear-report"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Report(Findings):
    """What was found and done, and how far to trust it. `Findings` describes the attributes."""

    channels: tuple["Report", ...] = ()

    @property
    def methods(self) -> str:
        """A paragraph and references, fit to paste into a paper."""
        paragraph, references = methods_paragraph(self)
        return "\n".join([paragraph, *references])

    def save(self, path: str | PathLike[str], title: str = "Restoration") -> None:
        """Write the report as .html or .json."""
        path = Path(path)
        check_report_name(path)
        if path.suffix.lower() == ".json":
            text = json.dumps(self.to_dict(), indent=2) + "\n"
        else:
            from unsmear.report.html import render  # Matplotlib is slow to import

            text = render(self, title)
        with atomic_path(path) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")

    @classmethod
    def of_channel(
        cls,
        model: Model,
        context: Context,
        constant: bool,
        assessment: Assessment,
        corrected: Iterable[str] = (),
    ) -> "Report":
        diagnostics = dict(model.diagnostics)
        said = diagnostics.pop("verdict", None), list(diagnostics.pop("warnings", ()))
        found = judged(assessment, constant, *said)
        notes, diagnostics["checks"] = (
            [*dict.fromkeys([*corrected, *diagnostics.pop("notes", ()), *found.notes])],
            found.checks,
        )
        if assessment.star_width:
            diagnostics["star_width"] = assessment.star_width
        if model.psf_field:
            widths = np.array([fwhm(psf) for psf in model.psf_field.psfs])
            diagnostics["varying"] = {
                "positions": model.psf_field.positions.tolist(),
                "widths": widths.tolist(),
            }
        psf = None if model.psf is None else np.asarray(model.psf)
        return cls(
            verdict=found.verdict,
            method=model.method,
            parameters=model.parameters,
            noise=context.noise,
            noise_model=context.noise_model,
            background=context.background,
            psf_width=None if psf is None else fwhm(psf),
            warnings=found.warnings,
            notes=notes,
            diagnostics=diagnostics,
            assessment=assessment,
            pixel_size=context.pixel_size,
            unit=context.unit,
            kind=context.kind,
            psf_width_range=width_range(model),
            sampling=diagnostics.get("sampling") or (None if psf is None else over_nyquist(psf)),
        )

    @classmethod
    def of(cls, channels: list["Report"]) -> "Report":
        """One report for all of an image's channels."""
        if len(channels) == 1:
            return channels[0]
        named = [(channel_label(one, number), one) for number, one in enumerate(channels)]
        return replace(
            channels[0],
            name="",
            verdict=_worst(channels),
            warnings=[f"{label}: {warning}" for label, one in named for warning in one.warnings],
            notes=[f"{label}: {note}" for label, one in named for note in one.notes],
            channels=tuple(channels),
        )

    @classmethod
    def of_images(cls, images: list["Report"]) -> "Report":
        """One report for all of a file's images. A note that they all have is said once."""
        if len(images) == 1:
            return images[0]
        named = [replace(one, name=one.name or f"Image {n}") for n, one in enumerate(images)]
        common = [note for note in named[0].notes if all(note in one.notes for one in named)]
        return replace(
            named[0],
            verdict=_worst(named),
            warnings=[f"{one.name}: {warning}" for one in named for warning in one.warnings],
            notes=common
            + [f"{one.name}: {n}" for one in named for n in one.notes if n not in common],
            images=tuple(named),
        )

    def without_pictures(self) -> "Report":
        channels = tuple(channel.without_pictures() for channel in self.channels)
        return replace(self, assessment=None, channels=channels)

    def warned(self, warnings: Iterable[str]) -> "Report":
        """The report with more reasons for doubt."""
        every = [*self.warnings, *warnings]
        doubt = self.verdict == "restored" and len(every) > len(self.warnings)
        return replace(self, warnings=every, verdict="doubtful" if doubt else self.verdict)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON. Images among them are replaced by their shape."""
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
        names = [*(item.name for item in fields(self) if item.compare), "quality", "methods"]
        return header | {name: plain(getattr(self, name)) for name in names}


def _worst(reports: list[Report]) -> Verdict:
    order: list[Verdict] = ["doubtful", "restored", "unchanged"]
    return next(verdict for verdict in order if any(one.verdict == verdict for one in reports))


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".json"):
        raise FileError(f"Cannot write the report {path}: end its name with .html or .json.")


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON."""
    if isinstance(value, Report):
        return value.to_dict()
    if isinstance(value, np.ndarray) and (value.ndim > 1 or value.size > 1000):
        return f"array of shape {value.shape}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
