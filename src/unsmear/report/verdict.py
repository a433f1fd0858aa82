"""The report that comes with every result."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.version import __version__
from unsmear.psf.measure import fwhm
from unsmear.report.assessment import Assessment

FORMAT = "unsmear-report"
FORMAT_VERSION = 1

Verdict = Literal["restored", "doubtful", "unchanged"]


@dataclass(frozen=True)
class Report:
    """What was found and done, and how far to trust it.

    Attributes
    ----------
    verdict
        "restored"; "doubtful" if there are warnings; "unchanged" if the input came back as it was.
    warnings
        Reasons for doubt, or for leaving the image alone.
    notes
        What was assumed or adjusted.
    psf_width
        Full width at half maximum along each axis, in pixels; None without a PSF.
    channels
        A report for each channel of an image with a C axis. The figures above are the first's.
    """

    verdict: Verdict
    method: str
    parameters: dict[str, Any]
    noise: float
    noise_model: str
    background: float
    psf_width: tuple[float, ...] | None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    channels: tuple["Report", ...] = ()
    assessment: Assessment | None = field(default=None, repr=False, compare=False)

    @property
    def quality(self) -> dict[str, float | None]:
        """Flux, noise, ringing, residual and resolution, measured on a patch when first asked for."""
        return self.assessment.figures if self.assessment else {}

    @property
    def methods(self) -> str:
        """A paragraph and references, fit to paste into a paper."""
        from unsmear.report.credit import methods_paragraph

        paragraph, references = methods_paragraph(self)
        return "\n".join([paragraph, *references])

    def save(self, path: str | PathLike[str], title: str = "Restoration") -> None:
        """Write the report as .html or .json."""
        from unsmear.report.writing import write_report

        write_report(Path(path), self, title)

    @classmethod
    def of_channel(
        cls, model: Model, context: Context, constant: bool, assessment: Assessment
    ) -> "Report":
        diagnostics = dict(model.diagnostics)
        warnings = list(diagnostics.pop("warnings", ()))
        notes = list(diagnostics.pop("notes", ()))
        verdict = diagnostics.pop("verdict", "doubtful" if warnings else "restored")
        if constant:
            verdict, warnings = "unchanged", ["The image is constant: there is nothing to restore."]
        return cls(
            verdict=verdict,
            method=model.method,
            parameters=model.parameters,
            noise=context.noise,
            noise_model=context.noise_model,
            background=context.background,
            psf_width=None if model.psf is None else fwhm(np.asarray(model.psf)),
            warnings=warnings,
            notes=notes,
            diagnostics=diagnostics,
            assessment=assessment,
        )

    @classmethod
    def of(cls, channels: list["Report"]) -> "Report":
        """One report for all of an image's channels."""
        if len(channels) == 1:
            return channels[0]
        verdicts = {channel.verdict for channel in channels}
        worst: list[Verdict] = ["doubtful", "restored", "unchanged"]
        return replace(
            channels[0],
            verdict=next(verdict for verdict in worst if verdict in verdicts),
            warnings=[f"Channel {n}: {w}" for n, c in enumerate(channels) for w in c.warnings],
            notes=[f"Channel {n}: {note}" for n, c in enumerate(channels) for note in c.notes],
            channels=tuple(channels),
        )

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
