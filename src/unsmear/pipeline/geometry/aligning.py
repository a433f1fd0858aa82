"""Settle the shift between an image's channels, from beads, the image or a model, and put it in words."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.units import MICROMETRE
from unsmear.io.image import Image
from unsmear.io.reading import open_image
from unsmear.io.views import in_usual_order
from unsmear.measure.alignment import Displacement, Pair, displacement
from unsmear.measure.skew import shift_between_planes
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.geometry.placing import Geometry
from unsmear.pipeline.geometry.scan import Scan
from unsmear.pipeline.geometry.windows import Field
from unsmear.pipeline.stated import Stated

SHORTEST = (5, 16, 16)
# Standard errors, in pixels, above which the result is doubted, and above which it is refused.
ROUGH, USELESS = 0.1, 0.5
_USE_BEADS = (
    "Record beads that shine in every channel, with the same settings, and pass their file as in "
    "--align-channels beads.tif."
)
_CHECK_BEADS = "Use beads that shine in every channel, in focus and well above the noise."


def with_alignment(
    geometry: Geometry, image: Field, stated: Stated, stored: Sequence[Any], run: Context
) -> Geometry:
    """`stored` has the `geometry` of each channel's model. Only other beads, or False, overrule that."""
    asked = stated.align_channels
    kept = [Displacement(**one) for own in stored for one in (own or {}).get("displacements", ())]
    if asked is False or (asked is None and not kept):
        return geometry
    if kept and (asked is None or asked is True):
        if len(kept[0].shift) != len(image.layout.spatial):
            raise InputError("The model aligns channels along other axes than this image has.")
        if len(kept) != image.count:
            raise InputError(
                f"The model aligns {len(kept)} channels, and the image has {image.count}."
            )
        return _in_words(geometry, kept, stated, "As the model has it")
    _check(image, "image")
    if asked is True:
        found = _measured(image, stated.transmitted, run, _USE_BEADS)
        return _in_words(geometry, found, stated, "Measured on the image")
    beads, scale = _beads(asked, image, stated, run)
    found = [
        replace(one, shift=tuple((scale * one.shift[-len(scale) :]).tolist()))
        for one in _measured(beads, stated.transmitted, run, _CHECK_BEADS)
    ]
    found = [replace(one, magnification=one.magnification[-len(scale) :]) for one in found]
    return _in_words(geometry, found, stated, "Measured on the beads")


def _check(field: Field, name: str) -> None:
    shape = field.layout.plane_shape
    if field.count < 2:
        raise InputError(
            f"align_channels needs several channels, and the {name} has one. Its axes are "
            f"{field.layout.axes}; if one of them is the channels', name it C."
        )
    if len(shape) < 2 or any(np.less(shape, SHORTEST[-len(shape) :])):
        raise InputError(
            f"The {name} is too small to align channels on: that takes {SHORTEST[1]} pixels each way, "
            f"and {SHORTEST[0]} planes of a stack. It has the shape {shape}."
        )


def _measured(
    field: Field, transmitted: Sequence[int], run: Context, advice: str
) -> list[Displacement]:
    """Against the first fluorescent channel. Transmitted light stays where it is."""
    shining = [n for n in range(field.count) if n not in transmitted]
    if len(shining) < 2:
        raise InputError("align_channels needs two fluorescent channels, and the image has not.")
    first, found = shining[0], [Displacement.none(len(field.layout.spatial))] * field.count
    windows = [(at, field.read(first, at)) for at in field.windows(first, run)]
    for number in shining[1:]:
        run.step()
        pairs = [
            Pair(one, field.read(number, at), field.corner(at), field.lean) for at, one in windows
        ]
        own = displacement(pairs, axial=field.scan is None)
        if own is None or own.error > USELESS:
            how = "share no structure" if own is None else "share too little structure"
            raise InputError(
                f"Channels {first} and {number} {how} to show how far apart they lie, so they cannot "
                f"be aligned. {advice}"
            )
        found[number] = own
    return found


def _beads(given: Any, image: Field, stated: Stated, run: Context) -> tuple[Field, np.ndarray]:
    """The beads, and how many of the image's upright pixels one of theirs is along each of its axes."""
    beads, ndim = _as_image(given, image.layout), len(image.layout.spatial)
    layout = Layout.of(beads.shape, beads.axes)
    field = Field(beads.data, layout, None)
    _check(field, "image of the beads")
    if field.count != image.count:
        raise InputError(f"The beads have {field.count} channels, and the image has {image.count}.")
    if len(layout.spatial) < ndim:
        raise InputError(
            "The beads are one plane, and the image is a stack; give a stack of beads."
        )
    ours = stated.spatial_sizes(image.layout)
    theirs = Stated.by(beads).spatial_sizes(layout) if beads.unit == stated.unit else None
    scale = np.divide(theirs[-ndim:], ours) if ours and theirs else np.ones(ndim)
    if scan := image.scan:
        sample = np.nan_to_num(
            sampling.sample(beads.data, layout, (0, 0), False, run.step)[0].pixels
        )
        if shown := shift_between_planes(sample):  # they were scanned too
            shift = np.copysign(scan.shift * scale[0] / scale[scan.axis], -shown[1])
            field = replace(field, scan=Scan(layout.plane_shape, float(shift), scan.axis))
        elif ours and theirs:
            scale[0] /= scan.rise
    return field, scale


def _as_image(given: Any, like: Layout) -> Image:
    """An array has the image's axes; or else its channels first, and then space."""
    if isinstance(given, str | PathLike):
        given = open_image(Path(given))
    if isinstance(given, Image):
        return in_usual_order(given)
    pixels = np.asarray(given)
    if pixels.dtype.kind not in "buif" or pixels.ndim not in (3, 4, len(like.axes)):
        raise ParameterError(
            "align_channels must be True, or an image of beads with several channels, or its path."
        )
    same = pixels.ndim == len(like.axes)
    return Image(pixels, like.axes if same else "C" + "ZYX"[4 - pixels.ndim :])


def _in_words(
    geometry: Geometry, found: Sequence[Displacement], stated: Stated, source: str
) -> Geometry:
    layout, notes, warnings = geometry.layout, list(geometry.notes), list(geometry.warnings)
    letters, sizes = [layout.axes[axis] for axis in layout.spatial], stated.spatial_sizes(layout)
    if sizes and stated.unit == MICROMETRE:
        upright = geometry.upright_sizes(dict(zip(letters, sizes, strict=True)))
        geometry = replace(geometry, nanometres=tuple(1000 * size for size in upright.values()))
    first = next(n for n in range(len(found) + 1) if n not in stated.transmitted)
    for number, one in enumerate(found):
        if number == first or number in stated.transmitted:
            continue
        lengths = [f"{pixels:+.2f} pixels" for pixels in one.shift]
        if geometry.nanometres:
            pairs = zip(one.shift, geometry.nanometres, strict=True)
            lengths = [f"{pixels * size:+.0f} nm" for pixels, size in pairs]
        shifts = ", ".join(f"{length} in {a}" for length, a in zip(lengths, letters, strict=True))
        deep = f" across and {one.magnification[0]:.4f} along Z" * (
            len(letters) == 3 and one.magnification[0] != 1
        )
        notes.append(
            f"{source}, channel {number} lay {shifts} from channel {first}, with a magnification of "
            f"{one.magnification[-1]:.4f}{deep}. It was moved onto that channel. The shift's standard "
            f"error is {max(one.error, 0.01):.2f} pixels."
        )
        if (left := abs(one.rotation) * max(layout.plane_shape[-2:]) / 2) > USELESS:
            warnings.append(
                f"Channel {number} is also turned by about {np.degrees(abs(one.rotation)):.1g}°, which "
                f"is not taken out, and leaves it {left:.1f} pixels off at the edge of the field."
            )
        if one.error > ROUGH:
            warnings.append(
                f"The shift of channel {number} is known only to about {one.error:.1f} pixels. "
                + (_CHECK_BEADS if "beads" in source else _USE_BEADS)
            )
    return replace(
        geometry, displacements=tuple(found), notes=tuple(notes), warnings=tuple(warnings)
    )
