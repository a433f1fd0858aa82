"""A microscope's theoretical PSF, from optics as users give them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core import parameters
from unsmear.core.errors import ParameterError
from unsmear.core.units import MICROMETRE
from unsmear.psf.measure import UNDERSAMPLED
from unsmear.psf.microscope import USUAL_DEPLETION, Microscope
from unsmear.restorers.optics.restorer import Optics

MOST_VOXELS, LONGEST_SIDE = 2**26, 1024
# In λ / NA and in axial periods. Beyond them the tables of the pupil's integral grow too large.
WIDEST, DEEPEST = 400, 1000


@dataclass(frozen=True)
class _Theory(Optics):
    """The parameters of `optics`, and those that it would fit."""

    aberration: Annotated[float, Ge(-10), Le(10)] = 0.0
    sheet: Annotated[float, Gt(0)] | None = None
    vectorial: bool = True
    depletion: Annotated[float, Ge(0), Le(50)] = USUAL_DEPLETION


def microscope_psf(
    shape: Sequence[int], pixel_size: float | Sequence[float], **optics: Any
) -> np.ndarray:
    """A microscope's PSF, gathered over each pixel. It sums to 1, with its peak at ``shape // 2``.

    Parameters
    ----------
    shape
        Two or three lengths: Y and X, or Z, Y and X.
    pixel_size
        In µm: one number, or one for each axis.
    **optics
        `na`, the numerical aperture, which is needed; `emission` and `excitation` in nm; `modality`;
        `pinhole` in Airy units; `immersion`, as a medium or its index; `sample_index`; and `depth` in µm.
        `aberration` is spherical, in radians RMS, and `sheet` is a light sheet's FWHM in µm.
        `depletion` is a STED beam's peak intensity over that which halves a dye's light.
        `vectorial=False` gives the scalar PSF of most other tools, a tenth narrower at NA 1.3.

    Examples
    --------
    >>> microscope_psf((31, 41, 41), (0.2, 0.065, 0.065), na=1.3).shape
    (31, 41, 41)
    """
    lens = parameters.build(_Theory, "microscope", optics)
    if lens.numerical_aperture is None:
        raise ParameterError("A microscope's PSF needs the parameter na (numerical_aperture).")
    own = {name: getattr(lens, name) for name in ("aberration", "sheet", "vectorial", "depletion")}
    microscope = replace(lens.microscope(), **own)
    sizes = checked_grid(shape, pixel_size, microscope)
    return microscope.psf(tuple(shape), sizes)


def checked_grid(
    shape: Sequence[int], pixel_size: float | Sequence[float], microscope: Microscope
) -> tuple[float, ...]:
    """The pixel size along each axis, if a PSF of this `microscope` can be made on such a grid."""
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise ParameterError(f"A PSF's shape has two or three lengths. Got {shape!r}.")
    if not all(isinstance(n, Integral) and 0 < n <= LONGEST_SIDE for n in shape):
        raise ParameterError(f"A PSF's lengths are whole numbers from 1 to {LONGEST_SIDE}.")
    if np.prod(shape) > MOST_VOXELS:
        raise ParameterError(f"A PSF may have at most {MOST_VOXELS:,} voxels.")
    sizes = np.ravel(np.asarray(pixel_size, float))[-len(shape) :]
    if sizes.size not in (1, len(shape)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ParameterError(f"pixel_size must be positive, once or for each of {len(shape)} axes.")
    sizes = np.broadcast_to(sizes, len(shape))
    limits = (DEEPEST * microscope.axial, *[WIDEST * microscope.lateral] * 2)[-len(shape) :]
    if (sizes * shape > limits).any():
        extent = " × ".join(f"{length:.4g}" for length in sizes * shape)
        raise ParameterError(
            f"A PSF of {extent} µm is far larger than this lens's blur. Is pixel_size in µm?"
        )
    return tuple(sizes.tolist())


def sampling_in_words(optics: Mapping[str, Any], pixel_size: Mapping[str, float], unit: str) -> str:
    """How the voxel compares with the Nyquist size; empty if that cannot be known."""
    known = {name: value for name, value in optics.items() if name in parameters.parameters(Optics)}
    if unit != MICROMETRE or "X" not in pixel_size or not known.get("numerical_aperture"):
        return ""
    try:
        step, pixel = parameters.build(Optics, "optics", known).microscope().nyquist
    except ParameterError:
        return ""
    ratios = {"across": pixel_size["X"] / pixel} | (
        {"in Z": pixel_size["Z"] / step} if "Z" in pixel_size else {}
    )
    meaning = "Undersampled" if max(ratios.values()) > UNDERSAMPLED else "Fine enough"
    return f"{meaning}: {' and '.join(f'{r:.2g} {where}' for where, r in ratios.items())}, where 1 is the Nyquist size."
