"""Settle a stack's skew from what the user, the file, the PSF and the pixels say, and put it in words."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from unsmear.core.errors import InputError, ParameterError
from unsmear.core.field import PsfField
from unsmear.measure.skew import likeness, shift_between_planes, unsteady_planes
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.geometry.leaning import lean_of, sheared, shift_for
from unsmear.pipeline.geometry.placing import Geometry
from unsmear.pipeline.geometry.scan import Scan
from unsmear.pipeline.method import Method
from unsmear.pipeline.stated import Stated
from unsmear.psf.prepare import cleaned_bead

# A specimen's own slant biases the shift that its planes show. A stated one is doubted if it is further
# from that than this many pixels and this share. The halves of a real lattice scan are out by up to
# 0.15 in 2.5.
SLACK, SLACK_SHARE = 0.15, 0.05
# A PSF's lean is measured over a few planes only, and may be out by this many times as much.
LEAN_SLACK = 2.75
# The scan is taken to run along Y if the planes are this much more alike so than along X.
CLEARLY = 1.2
# A scan whose planes share less than this part of their width is no stack.
LEAST_OVERLAP = 0.5
# So many planes out of step show a stage that shook, and so many in step are enough to fit on.
LEAST_SHAKEN, LEAST_STEADY = 3, 16


def checked_skew(angle: Any) -> float | None:
    if angle is None:
        return None
    if isinstance(angle, Real) and not isinstance(angle, bool) and abs(float(angle)) <= 90:
        return float(angle)
    raise ParameterError(
        "skew is the angle between the light sheet and the stage's travel, from -90 to 90 degrees. "
        f"Got {angle!r}."
    )


def with_skew(
    layout: Layout, methods: list[Method], stated: Stated, sample: np.ndarray | None
) -> tuple[Geometry, list[Method]]:
    """For a new fit: the geometry, and the methods with their PSFs upright. `sample` is a stack's."""
    scan = stated_scan(layout, stated, sample)
    shown = None if sample is None else shift_between_planes(sample, 1)
    if scan:
        methods = [_with_upright_psf(one, scan) for one in methods]
    elif shown and stated.skew is None and (scan := _scan_of_psfs(layout, methods, shown)):
        psfs = [sheared(one.settings["psf"], scan.axis, scan.shift) for one in methods]
        methods = list(map(_with_psf, methods, psfs))
    return in_words(layout, scan, stated, shown), methods


def with_stored_skew(
    layout: Layout, stored: dict[str, Any], stated: Stated, sample: np.ndarray | None
) -> Geometry:
    """With a model's scan, unless the user states another. A file's angle does not count here."""
    kept = stored.get("scan")
    if kept and stated.skew in (None, kept["angle"]):
        scan: Scan | None = _checked(Scan(layout.plane_shape, **kept), layout)
    else:
        scan = stated_scan(layout, replace(stated, skew_in_file=None), sample)
    if scan and stated.keep_skew is None:
        stated = replace(stated, keep_skew=stored.get("keep_skew"))
    return in_words(
        layout, scan, stated, None if sample is None else shift_between_planes(sample, 1)
    )


def stated_scan(layout: Layout, stated: Stated, sample: np.ndarray | None) -> Scan | None:
    """The pixels tell the axis; and the direction too, if the angle is only a file's."""
    angle = stated.skew_in_file if stated.skew is None else stated.skew
    if not angle or (stated.skew is None and sample is None):
        return None
    _check_is_stack(layout)
    if (sizes := stated.spatial_sizes(layout)) is None:
        raise ParameterError(
            "A skew needs the stage's step and the pixel's size, and the image does not give both. "
            "Pass them as in --pixel-size 0.3um,104nm,104nm."
        )
    signs = (1, -1) if stated.skew is None else (1,)
    scans = [Scan.at(s * angle, layout.plane_shape, sizes, axis) for axis in (2, 1) for s in signs]
    alike = [0.0 if sample is None else likeness(sample, s.axis, -s.shift) for s in scans]
    best = int(np.argmax(alike))
    # With the wrong sign, the planes are less alike along the scan's own axis than along the other.
    opposed = sample is not None and likeness(sample, 2, scans[0].shift) > alike[best]
    clear = alike[best] > CLEARLY * max(alike[0], 0.05) and not (opposed and len(signs) == 1)
    return _checked(scans[best if clear else 0], layout)


def with_steady_planes(geometry: Geometry, sample: np.ndarray | None, first: int) -> Geometry:
    """A stage may shake as it sets off, and planes that zigzag show no blur. `sample` starts at `first`."""
    if (scan := geometry.scan) is None or sample is None:
        return geometry
    shaken = first + unsteady_planes(sample, scan.axis)
    if len(shaken) < LEAST_SHAKEN:
        return geometry
    ends = np.r_[-1, shaken, scan.shape[0]]
    longest = int(np.diff(ends).argmax())
    steady = slice(int(ends[longest]) + 1, int(ends[longest + 1]))
    said = (
        f"The stage moved unevenly between planes {shaken[0]} and {shaken[-1] + 1}, so spots there "
    )
    said += "zigzag, and restoring may break them up."
    if steady.stop - steady.start < LEAST_STEADY:
        return replace(geometry, warnings=(*geometry.warnings, said))
    said += f" Planes {steady.start} to {steady.stop - 1} are steady, and the verdict is theirs."
    return replace(geometry, steady=steady, notes=(*geometry.notes, said))


def in_words(
    layout: Layout, scan: Scan | None, stated: Stated, shown: tuple[str, float] | None
) -> Geometry:
    """The geometry, with what the report says of it. `shown` is the shift that the planes show."""
    if scan is None and stated.keep_skew:
        raise ParameterError("keep_skew is for a stage scan; give its angle as well, with --skew.")
    sizes, notes, warnings = stated.spatial_sizes(layout), [], []
    kept = bool(scan and (stated.keep_skew or scan.angle is None))
    if scan and scan.angle is None:
        notes.append(
            "The PSF and the stack lean alike, as in a stage scan, and the result leans as they do. "
            "To have it upright, " + _what_to_type(-scan.shift, scan.axis, sizes)
        )
    elif scan:
        step = f", {1000 * scan.rise * sizes[0]:.0f} nm apart" if sizes else ""
        notes.append(
            f"This is a stage scan at {scan.angle:g}°: each plane lies {abs(scan.shift):.2f} pixels "
            f"along {'ZYX'[scan.axis]} from the one before. It was restored as upright planes{step}"
            + (", and skewed again." if kept else ". The wedges that were not recorded are 0.")
        )
    if shown and not (scan and (scan.angle is None or _agrees(scan, shown))):
        warnings.append(
            f"Each plane lies about {shown[1]:+.1f} pixels along {shown[0]} from the one before, as "
            "in a stage scan, "
            + (f"but the skew implies {-scan.shift:+.1f}. " if scan else "and no skew was stated. ")
            + "Spots may have become chains of dots. To mend that, "
            + _what_to_type(shown[1], "ZYX".index(shown[0]), sizes)
        )
    return Geometry(layout, scan, kept, notes=tuple(notes), warnings=tuple(warnings))


def _what_to_type(shift: float, axis: int, sizes: tuple[float, ...] | None) -> str:
    cosine = abs(shift) * sizes[axis] / sizes[0] if sizes else 1
    angle = "the angle between the light sheet and the stage's travel"
    if sizes and cosine < 1:
        degrees = -math.copysign(math.degrees(math.acos(cosine)), shift)
        steeper = -math.copysign(math.degrees(math.atan(1 / cosine)), shift)
        return (
            f"pass --skew with {angle}. If the Z size is the stage's step, that is about --skew "
            f"{degrees:.3g}. If it is the distance between the planes, the angle is about "
            f"{steeper:.3g}, and the Z size must be {math.hypot(1, cosine):.3g} times as large."
        )
    return (
        f"pass --skew {'-' * (shift > 0)}DEGREES, {angle}, and --pixel-size with the stage's step as "
        "the Z size."
    )


def _agrees(scan: Scan, shown: tuple[str, float]) -> bool:
    slack = (SLACK + SLACK_SHARE * abs(scan.shift)) * (LEAN_SLACK if scan.angle is None else 1)
    return shown[0] == "ZYX"[scan.axis] and abs(shown[1] + scan.shift) < slack


def _scan_of_psfs(layout: Layout, methods: list[Method], shown: tuple[str, float]) -> Scan | None:
    """If each PSF leans as the stack does. Whole pixels stand both nearly upright, and change no value."""
    psfs, axis = [one.settings.get("psf") for one in methods], "ZYX".index(shown[0])
    if not all(isinstance(psf, np.ndarray) and psf.ndim == 3 for psf in psfs):
        return None
    leans = [lean_of(np.asarray(psf), axis) for psf in psfs]
    if not all(_agrees(Scan(layout.plane_shape, lean, axis), shown) for lean in leans):
        return None
    return Scan(layout.plane_shape, float(round(leans[0])), axis)


def _with_upright_psf(method: Method, scan: Scan) -> Method:
    for name, value in method.settings.items():
        in_frame = name != "psf" and getattr(value, "shape", None) == scan.shape
        if in_frame or isinstance(value, PsfField):
            raise ParameterError(
                f"This {name} lies in the skewed frame, so it cannot be used with a skew; leave one out."
            )
    psf = method.settings.get("psf")
    if psf is None or psf.ndim != 3:
        return method
    psf = cleaned_bead(psf, compact=True)
    shift = shift_for(psf, scan.axis, [scan.shift])
    return _with_psf(method, sheared(psf, scan.axis, shift) if shift else psf)


def _with_psf(method: Method, psf: np.ndarray) -> Method:
    return replace(method, settings=method.settings | {"psf": psf})


def _check_is_stack(layout: Layout) -> None:
    if "".join(layout.axes[axis] for axis in layout.spatial) != "ZYX":
        raise InputError(
            "A skew is for a stack whose axes Z, Y and X, in that order, are restored together. This "
            f"image has the axes {layout.axes} and the shape {layout.shape}"
            + (", and its PSF or model is a plane's." if "Z" in layout.axes else ".")
        )


def _checked(scan: Scan, layout: Layout) -> Scan:
    _check_is_stack(layout)
    if abs(scan.shift) > (1 - LEAST_OVERLAP) * scan.shape[scan.axis]:
        raise ParameterError(
            f"With this skew each plane would lie {abs(scan.shift):.0f} pixels from the one before, "
            f"and it is only {scan.shape[scan.axis]} wide. Check the angle and the pixel size."
        )
    return scan
