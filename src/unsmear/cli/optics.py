"""The optics and the pixel size, as they are typed on the command line."""

import re
from pathlib import Path

from unsmear.core.errors import ParameterError, UnsmearError
from unsmear.core.optics_names import OPTICS, index_of
from unsmear.core.units import micrometres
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
    words = [word.strip().lower() for word in text.split(",")]
    if flag == "na" and re.fullmatch(r"[01],\d+", text.strip()):
        raise ParameterError(f"Write decimals with a point: --na {'.'.join(words)}")
    if flag == "immersion":
        return [str(index_of(word)) for word in words]
    return [word.removesuffix("au").strip() for word in words] if flag == "pinhole" else words


def lengths(flag: str, text: str, usual: str, example: str) -> tuple[float, ...]:
    """In µm. A number with no unit is in the `usual` one; but a unit on the last alone is for all."""
    parts = [re.fullmatch(r"\s*(.*?)\s*([^\W\d]*)\s*", word) for word in text.split(",")]
    numbers, units = zip(*(part.groups() if part else ("", "") for part in parts), strict=True)
    usual = usual if any(units[:-1]) else units[-1] or usual
    try:
        found = [
            float(n) * (micrometres(u or usual) or 0) for n, u in zip(numbers, units, strict=True)
        ]
    except ValueError:
        found = [0]
    if not all(0 < length < float("inf") for length in found):
        raise ParameterError(f"{flag} takes positive lengths, as in {example}. Got {text!r}.")
    return tuple(float(f"{length:.15g}") for length in found)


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
