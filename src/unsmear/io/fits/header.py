"""What a FITS header says of the axes, the scale and the camera."""

import json
import math
import re
from contextlib import suppress
from typing import Any

from unsmear.core.units import ARCSECOND, MICROMETRE, arcseconds, micrometres, seconds
from unsmear.io.fits.units import value_of
from unsmear.io.libraries import without_warnings
from unsmear.io.limits import MOST_AXES, OverLimit
from unsmear.io.optics import known

AXES_CARD, OPTICS_CARD = "UNSMAXES", "UNSMOPTS"
_SCALES = ("PIXELSCL", "PIXSCALE", "PIXSCAL1", "SECPIX", "SECPIX1")
_SEEING = ("SEEING", "L1FWHM", "PSF_FWHM", "PSFFWHM", "FWHM")


def positive(header: Any, *keys: str) -> float | None:
    values = (value_of(header, key) for key in keys)
    return next((float(v) for v in values if type(v) in (int, float) and 0 < v < math.inf), None)


def axes_of(header: Any, shape: tuple[int, ...]) -> tuple[str, tuple[str, ...]]:
    """The axes, and a note if they are a guess."""
    named = str(value_of(header, AXES_CARD, ""))
    if len(named) == len(shape):
        return named, ()
    if len(shape) > MOST_AXES:
        raise OverLimit(f"it has more than {MOST_AXES} axes")
    if len(shape) == 3 and shape[0] == 3 and not seconds(value_of(header, "CUNIT3")):
        return "CYX", ("The three planes are taken for colours (CYX). Change that with --axes.",)
    axes = "NMLKJHGFEDBACTYX"[-len(shape) :]
    if math.prod(shape[:-2]) == 1:
        return axes, ()
    return axes, (
        f"The cube's planes are restored one by one ({axes}). For a Z stack, use --axes ZYX.",
    )


def celestial(header: Any) -> Any:
    """The WCS of the two sky axes; None if there is none. A malformed one is carried over all the same."""
    if not any(key in header for key in ("CTYPE1", "PLTSCALE")):
        return None
    from astropy import wcs

    # Tables of distortion lie in other extensions, and polynomials suit only an image of two axes.
    simpler = header.copy()
    for key in {card.rawkeyword for card in header.cards}:
        if re.match(r"D2IM|AXISCORR|C[PQ](DIS|ERR)|D[PQ]\d", key):
            del simpler[key + "*"]
    for some, axes in ((header, None), (simpler, None), (simpler, 2)):
        # wcslib's errors have no common base.
        with suppress(Exception), without_warnings():
            sky = wcs.WCS(some, naxis=axes).celestial
            return sky if sky.naxis == 2 else None
    return None


def calibration(header: Any, axes: str) -> dict[str, Any]:
    """The `Image` fields `pixel_size`, `unit` and `time_step`."""
    lengths, angles, found = {}, {}, dict[str, Any]()
    for number, axis in enumerate(reversed(axes), 1):
        step, unit = _step(header, number), value_of(header, f"CUNIT{number}")
        if step and axis == "T" and (factor := seconds(unit)):
            found["time_step"] = step * factor
        elif step and axis in "ZYX" and (factor := micrometres(unit)):
            lengths[axis] = step * factor
        # A step with no unit is in degrees, unless it is the 1 that programs write for want of one.
        elif step and axis in "YX" and (factor := arcseconds(unit or "deg" * (step < 0.01))):
            angles[axis] = step * factor
    if (sky := celestial(header)) is not None and not {"X", "Y"} & lengths.keys():
        from astropy.wcs.utils import proj_plane_pixel_scales

        angles = dict(zip("XY", (3600 * proj_plane_pixel_scales(sky)).tolist(), strict=True))
    elif scale := positive(header, *_SCALES):
        angles = dict.fromkeys("XY", scale)
    elif not (angles or lengths):
        angles = _through_telescope(header)
    angles = {axis: size for axis, size in angles.items() if 0 < size < math.inf}
    if angles or lengths:
        found |= {"pixel_size": angles or lengths, "unit": ARCSECOND if angles else MICROMETRE}
    return found


def _step(header: Any, number: int) -> float:
    """The length of one pixel along an axis, however the first two are turned."""

    def figure(key: str, default: float = 0) -> float:
        value = value_of(header, key)
        return float(value) if type(value) in (int, float) else default

    rows = (1, 2) if number < 3 else (number,)
    turned = math.hypot(*(figure(f"CD{row}_{number}") for row in rows))
    return turned or math.hypot(
        *(figure(f"CDELT{row}") * figure(f"PC{row}_{number}", row == number) for row in rows)
    )


def _through_telescope(header: Any) -> dict[str, float]:
    """From the pixel's size in µm, which includes any binning, and the focal length in mm."""
    focal, across = positive(header, "FOCALLEN"), positive(header, "XPIXSZ")
    if not (focal and across):
        return {}
    sizes = {"X": across, "Y": positive(header, "YPIXSZ") or across}
    return {axis: 3600 * math.degrees(size / (1000 * focal)) for axis, size in sizes.items()}


def camera(header: Any) -> dict[str, float]:
    return known(
        gain=positive(header, "EGAIN", "GAIN", "CCDGAIN"),
        read_noise=positive(header, "RDNOISE", "READNOIS", "RON"),
        saturation=positive(header, "SATURATE", "SATLEVEL"),
    )


def seeing(header: Any, unit: str) -> dict[str, float]:
    """The stars' FWHM as `stars` takes it: in arcseconds if that is the pixels' `unit`, else in pixels."""
    for key in _SEEING:
        if (width := positive(header, key)) is None:
            continue
        comment = header.comments[key].lower()
        in_pixels = "pix" in comment and "arcsec" not in comment
        if key == "FWHM" and not in_pixels and "arcsec" not in comment:
            continue  # programs differ in its unit
        if in_pixels == (unit != ARCSECOND):
            return {"seeing": width}
        if in_pixels:
            return {"seeing": width * calibration(header, "YX")["pixel_size"]["X"]}
    return {}


def mosaic(header: Any, rows: int) -> str | None:
    """The colours of the first two stored rows. BAYERPAT names those at the top of the picture."""
    pattern = str(value_of(header, "BAYERPAT", "")).strip().upper()
    if len(pattern) != 4 or set(pattern) - set("RGBCMY"):
        return None
    across, down = (int(positive(header, f"{axis}BAYROFF") or 0) for axis in "XY")
    if str(value_of(header, "ROWORDER", "")).strip().upper() == "BOTTOM-UP":
        down += rows - 1
    return "".join(pattern[2 * ((y + down) % 2) + (x + across) % 2] for y in (0, 1) for x in (0, 1))


def kept_optics(header: Any) -> Any:
    try:
        return json.loads(value_of(header, OPTICS_CARD, "{}"))
    except (TypeError, ValueError):
        return {}
