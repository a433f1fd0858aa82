"""What the pipeline tells a restorer about the image and the run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from unsmear.core.detector import Detector
from unsmear.core.errors import Cancelled
from unsmear.core.kind import Kind
from unsmear.core.units import MICROMETRE


@dataclass(frozen=True)
class Context:
    """The survey of one channel, and the place of the array at hand within it.

    Attributes
    ----------
    noise
        Standard deviation of the noise in a typical pixel, in the image's units.
    noise_model
        "poisson" when the variance grows with the intensity, else "gaussian".
    gain, dark_variance
        Poisson noise has the variance ``dark_variance + gain * intensity``. Both are 0 otherwise.
    saturation
        The value at which the detector clips, if the image shows one; else None.
    scale
        The range of intensities, hot pixels aside. Always positive.
    background
        A level that the scene does not go below: the flat sky or camera offset where there is one.
    flat_background
        Whether a good share of the image lies at `background`.
    pixel_size
        One value for each spatial axis, or None.
    origin
        Index, in the whole image, of the first pixel of the sample or tile.
    shape
        Spatial shape of the whole image.
    missing
        Pixels of the sample or tile that hold a stand-in value, not a measurement; or None.
    progress
        Takes the fraction of the step that is done. `step` is the usual way to call it.
    cancelled
        Tells whether the caller wants to stop.
    inner_axes
        Axes along which the tile has its full halo at both ends, so that neither is a border.
    detector
        The noise at each level, in the detail that counted light needs; None if it has no noise.
    unfit
        A sentence, if the image is something that should not be deconvolved, such as a label image.
    unit
        That of `pixel_size`: "µm", "arcsec", or empty if it is not known.
    siblings
        The diagnostics of the image's channels that have been fitted so far, the clearest first.
    extra_variance
        Of each pixel of the sample or tile, beyond what `detector` gives; or None.
    sky
        Whether `kind` is "deep-sky".
    elsewhere
        In `fit`, if the sample is only part of a plane: yields (pixels, context) for a bounded
        number of windows that are spread over all of it.
    sites
        For a colour mosaic: the survey of each of its four sites, row by row.
    kind
        What the image shows, as the user stated or the survey decided.
    deconvolved
        Whether its file or its pixels show that it has been deconvolved already.
    """

    noise: float = 0.0
    noise_model: Literal["gaussian", "poisson"] = "gaussian"
    gain: float = 0.0
    dark_variance: float = 0.0
    saturation: float | None = None
    scale: float = 1.0
    background: float = 0.0
    flat_background: bool = False
    pixel_size: tuple[float, ...] | None = None
    origin: tuple[int, ...] = ()
    shape: tuple[int, ...] = ()
    missing: np.ndarray | None = field(default=None, repr=False, compare=False)
    progress: Callable[[float], None] | None = field(default=None, repr=False, compare=False)
    cancelled: Callable[[], bool] | None = field(default=None, repr=False, compare=False)
    inner_axes: tuple[int, ...] = ()
    detector: Detector | None = None
    unfit: str | None = None
    unit: str = ""
    siblings: tuple[dict[str, Any], ...] = field(default=(), repr=False, compare=False)
    extra_variance: np.ndarray | None = field(default=None, repr=False, compare=False)
    sky: bool = False
    elsewhere: "Callable[[], Iterator[tuple[np.ndarray, Context]]] | None" = field(
        default=None, repr=False, compare=False
    )
    sites: tuple["Context", ...] = field(default=(), repr=False)
    kind: Kind = "other"
    deconvolved: bool = False

    def __post_init__(self) -> None:
        if self.kind == "other" and self.sky:
            object.__setattr__(self, "kind", "deep-sky")
        elif self.kind == "deep-sky":
            object.__setattr__(self, "sky", True)

    @property
    def counts_light(self) -> bool:
        """Whether the scene shines on a dark ground, and has the noise of counted photons."""
        return self.kind in ("fluorescence", "deep-sky")

    @property
    def under_a_microscope(self) -> bool:
        return self.kind == "fluorescence" or self.unit == MICROMETRE

    def step(self, fraction: float | None = None) -> None:
        """Report progress, and raise `Cancelled` if the caller has asked to stop."""
        if self.cancelled is not None and self.cancelled():
            raise Cancelled("Cancelled.")
        if self.progress is not None and fraction is not None:
            self.progress(fraction)

    def region(self, shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Where the sample or tile, which has this `shape`, lies in the whole image."""
        origin = self.origin or (0,) * len(shape)
        return tuple(slice(at, at + n) for at, n in zip(origin, shape, strict=True))

    def cut(self, part: tuple[slice, ...]) -> Self:
        """The context of a `part` of the sample or tile."""
        origin = self.origin or (0,) * len(part)
        return replace(
            self,
            origin=tuple(at + (span.start or 0) for at, span in zip(origin, part, strict=True)),
            missing=None if self.missing is None else self.missing[part],
            extra_variance=None if self.extra_variance is None else self.extra_variance[part],
        )

    def watched_by(self, run: "Context") -> Self:
        """This context with the callbacks of `run`."""
        return replace(self, progress=run.progress, cancelled=run.cancelled)

    def part(self, start: float, stop: float) -> Self:
        """A context whose progress from 0 to 1 counts as this one's from `start` to `stop`."""
        return replace(self, progress=lambda done: self.step(start + done * (stop - start)))
