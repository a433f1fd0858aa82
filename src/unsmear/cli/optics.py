"""The optics and the pixel size, as they are typed on the command line."""

import re
from pathlib import Path

from unsmear.core.errors import ParameterError, UnsmearError
from unsmear.core.optics_names import OPTICS, index_of
from unsmear.core.units import typed_lengths
from unsmear.io import open_image
from unsmear.psf.microscope import USUAL_WAVELENGTH

# In wavelengths over the aperture. This is forty times the Nyquist size, which no camera bins to.
LARGEST_PIXEL = 10


def settings_of(*texts: str | None) -> list[str]:
    """The flags' `texts`, in the order of `OPTICS`, as NAME=VALUE or NAME.CHANNEL=VALUE."""
    settings = []
    for flag, text in zip(OPTICS, texts, strict=True):
        values = [] if text is None else _values(flag, text)
        for channel, value in enumerate(values):
            settings.append(f"{flag}.{channel}={value}" if len(values) > 1 else f"{flag}={value}")
    return settings


def _values(flag: str, text: str) -> list[str]:
    if flag in ("emission", "excitation"):
        return [f"{1000 * length:.12g}" for length in lengths(f"--{flag}", text, "nm", "460,520")]
    _check_is_whole(f"--{flag}", text)
    words = [word.strip().lower() for word in text.split(",")]
    if flag == "na" and re.fullmatch(r"[01],\d+", text.strip()):
        raise ParameterError(f"Write decimals with a point: --na {'.'.join(words)}")
    if flag == "immersion":
        return [str(index_of(word)) for word in words]
    return [word.removesuffix("au").strip() for word in words] if flag == "pinhole" else words


def lengths(flag: str, text: str, usual: str, example: str) -> tuple[float, ...]:
    """In µm. A number with no unit is in the `usual` one."""
    _check_is_whole(flag, text)
    found = typed_lengths(text.split(","), usual)
    if None in found:
        raise ParameterError(f"{flag} takes positive lengths, as in {example}. Got {text!r}.")
    return tuple(filter(None, found))


def _check_is_whole(flag: str, text: str) -> None:
    """The shell cuts a list at a space."""
    if text.endswith(","):
        raise ParameterError(f"{flag} got only {text!r}. Leave out the space after the comma.")


def parse_sizes(text: str | None) -> tuple[float, ...] | None:
    return lengths("--pixel-size", text, "um", "65nm or 0.2,0.065,0.065") if text else None


def check_pixel(text: str | None, aperture: object, source: Path) -> None:
    """Refuse a size with no unit that cannot be in µm, under the `aperture` that is typed or read."""
    if not text or text.strip()[-1:].isalpha() or not (sizes := parse_sizes(text)) or sizes[-1] < 1:
        return
    if isinstance(aperture, dict):
        aperture = next(iter(aperture.values()))
    try:
        objective = float(str(aperture or open_image(source).optics_of(0)["numerical_aperture"]))
    except (UnsmearError, KeyError, ValueError):  # any such fault is reported in its turn
        return
    if sizes[-1] * objective > LARGEST_PIXEL * USUAL_WAVELENGTH / 1000:
        raise ParameterError(
            f"A pixel of {sizes[-1]:g} µm is far too large for an NA of {objective:g}; did you "
            f"mean nm? Write --pixel-size {text}nm, or {text}um if it is right. It is the pixel's "
            "size in the specimen, which is the camera's pixel over the magnification."
        )
