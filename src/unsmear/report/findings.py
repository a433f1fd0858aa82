"""What a report holds. The words, figures and page are made from this."""

from dataclasses import dataclass, field
from typing import Any

from unsmear.core.kind import Kind
from unsmear.judge.assessment import Assessment
from unsmear.judge.verdict import Verdict


@dataclass(frozen=True)
class Findings:
    """What was found and done, and how far to trust it.

    Attributes
    ----------
    verdict
        "restored" if the result explains the data and a real blur was undone; "doubtful" if a
        check failed; "unchanged" if the input came back as it was.
    warnings
        Reasons for doubt, or for leaving the image alone.
    notes
        What was assumed or adjusted.
    psf_width
        Full width at half maximum along each axis, in pixels; None without a PSF.
    channels
        A report for each channel of an image with a C axis. The figures above are the first's.
    pixel_size, unit
        Along each spatial axis, if it is known.
    sampling
        For each axis, the pixel over the Nyquist size. Above 1, the finest detail was not recorded.
    images, name
        A report for each image of a file that holds several, and the name of this one. The channels of
        an RGB image are named for their colours.
    kind
        What the image shows, as it was stated or found.
    psf_width_range
        The low and high FWHM across, in pixels, between which the true one lies nine times in ten.
        None unless the PSF was estimated from the image.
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
    channels: tuple[Any, ...] = ()
    assessment: Assessment | None = field(default=None, repr=False, compare=False)
    pixel_size: tuple[float, ...] | None = None
    unit: str = ""
    sampling: tuple[float, ...] | None = None
    images: tuple[Any, ...] = ()
    name: str = ""
    kind: Kind = "other"
    psf_width_range: tuple[float, ...] | None = None

    @property
    def quality(self) -> dict[str, float | None]:
        """Flux, noise, ringing, residual and resolution, measured on a patch when first asked for."""
        return self.assessment.figures if self.assessment else {}
