"""What is known of an image's instrument: read from its file, typed, or fitted. No Qt is here."""

from collections.abc import Sequence
from typing import Any

from unsmear.core import parameters
from unsmear.core.errors import ParameterError
from unsmear.core.optics_names import immersion_in, index_of
from unsmear.core.units import ARCSECOND, MICROMETRE, typed_lengths
from unsmear.gui.origins import Origin, is_of_sky
from unsmear.io.optics import number
from unsmear.report.findings import Findings
from unsmear.restorers.optics import Optics
from unsmear.restorers.theory_psf import sampling_in_words

# Each field's label. Those of the microscope are named as the parameters of `optics`.
MICROSCOPE = {
    "modality": "modality",
    "numerical_aperture": "NA",
    "immersion_index": "immersion",
    "wavelength": "emission (nm)",
    "pinhole": "pinhole (Airy units)",
    "pixel_size": "pixel size (µm)",
}
SKY = {
    "scale": "pixel size (arcsec)",
    "gain": "gain (e/count)",
    "read_noise": "read noise (e)",
    "saturation": "saturation (counts)",
    "width": "restore stars to (pixels)",
}
_BY_CHANNEL = ("wavelength", "pinhole")
# The fields that may be typed with a unit: their own unit, and how many of it make a µm.
_LENGTHS = {"pixel_size": ("um", 1), "wavelength": ("nm", 1000)}
_BY_KIND = {"fluorescence": MICROSCOPE, "deep-sky": SKY, "planet": SKY, "photograph": {}}


class InstrumentValues:
    """`texts` has each field's text. One that is left as it was read stays the file's own."""

    def __init__(self, origins: Sequence[Origin]) -> None:
        image, channels = origins[0].image, [one for origin in origins for one in origin.channels]
        self.axes, self.kind = origins[0].axes, ""
        self._channels, self._usual = len(channels), SKY if is_of_sky(image) else MICROSCOPE
        lit = [one for one in channels if not one.transmitted] or channels
        read: dict[str, list[Any]] = {
            name: [lit[0].optics.get(name)]
            for name in ("modality", "numerical_aperture", "immersion_index")
        }
        read["wavelength"] = [one.emission for one in channels]
        read["pinhole"] = [one.optics.get("pinhole") for one in channels]
        sizes = [image.pixel_size.get(axis) for axis in self._spatial]
        read["pixel_size"] = sizes * (image.unit == MICROMETRE)
        read["scale"] = sizes[-1:] * (image.unit == ARCSECOND)
        read |= {name: [value] for name, value in image.camera.items()}
        self.texts = {name: _text(read.get(name, [])) for name in MICROSCOPE | SKY}
        self._offered = {name: (text, "read") for name, text in self.texts.items()}

    @property
    def labels(self) -> dict[str, str]:
        """Those of the fields that apply to this kind of image."""
        return _BY_KIND.get(self.kind, self._usual)

    @property
    def _spatial(self) -> str:
        return "".join(axis for axis in self.axes.upper() if axis in "ZYX")

    def tag(self, name: str) -> str:
        """Where a field's value came from: "read", "typed" or "fitted"; empty if it has none."""
        now, (offered, how) = self.texts[name].strip(), self._offered[name]
        return "" if not now else how if now == offered else "typed"

    def take_typed(self, other: "InstrumentValues") -> None:
        """Keep what was typed for other channels of the same image."""
        self.kind = other.kind
        for name, text in other.texts.items():
            if other.tag(name) == "typed" and name not in _BY_CHANNEL:
                self.texts[name] = text

    def take_fitted(self, reports: Sequence[Findings]) -> None:
        """Fill in what the fit found, where nothing was read or typed."""
        found = [report.diagnostics for report in reports]
        fitted = {
            "modality": [one["modality"] for one in found if "aberration" in one][:1],
            "width": [one["star_width"] for one in found if "star_width" in one][:1],
        }
        for name, values in fitted.items():
            if values and self.tag(name) in ("", "fitted"):
                self.texts[name] = _text(values)
                self._offered[name] = self.texts[name], "fitted"

    def typed(self) -> dict[str, Any]:
        """What the user has changed, checked, and named as `Plan.typed` has it."""
        found: dict[str, Any] = {}
        for name, label in self.labels.items():
            text = self.texts[name].strip()
            if text == self._offered[name][0]:
                continue
            if name == "modality":
                found[name] = text or None
                continue
            values = self._numbers(name, label, text)
            if name in ("pixel_size", "scale"):
                found["pixel_size"] = self._by_axis(values)
                found["unit"] = ARCSECOND if name == "scale" else MICROMETRE
            elif name in ("gain", "read_noise", "saturation"):
                found["camera"] = found.get("camera", {}) | ({name: values[0]} if values[0] else {})
            else:
                found[name] = values[0] if len(values) == 1 else dict(enumerate(values))
        return found

    def sampling(self) -> str:
        values = {name: list(map(number, _words(name, self.texts[name]))) for name in MICROSCOPE}
        optics: dict[str, Any] = {
            name: min(filter(None, listed), default=None) for name, listed in values.items()
        }
        optics["immersion_index"] = optics["immersion_index"] or immersion_in(
            self.texts["immersion_index"]
        )
        optics["modality"] = self.texts["modality"] or None
        words = sampling_in_words(optics, self._by_axis(values["pixel_size"]), MICROMETRE)
        return words or "Give the NA and the pixel size to check the sampling."

    def _by_axis(self, sizes: list[float | None]) -> dict[str, float]:
        pairs = zip(self._spatial, sizes * len(self._spatial), strict=False)
        return {axis: size for axis, size in pairs if size}

    def _numbers(self, name: str, label: str, text: str) -> list[float | None]:
        words = _words(name, text)
        words = [str(index_of(word)) for word in words] if name == "immersion_index" else words
        counts = {"pixel_size": len(self._spatial)} | dict.fromkeys(_BY_CHANNEL, self._channels)
        count = counts.get(name, 1)
        values = [None if word in ("", "?") else _positive(word, label) for word in words]
        if len(values) not in (1, count):
            each = f", or one for each of {count} {'axes' if name == 'pixel_size' else 'channels'}"
            raise ParameterError(
                f"The {label} takes one number{each * (count > 1)}. Write decimals with a point."
            )
        known = parameters.parameters(Optics)
        return [known[name].validate(value) for value in values] if name in known else values


def _words(name: str, text: str) -> list[str]:
    """A field's values. A length with a unit becomes a number in the field's own."""
    words = [word.strip() for word in text.replace(";", ",").split(",")]
    if name not in _LENGTHS:
        return words
    unit, factor = _LENGTHS[name]
    pairs = zip(words, typed_lengths(words, unit), strict=True)
    return [f"{factor * length:.12g}" if length else word for word, length in pairs]


def _text(values: list[Any]) -> str:
    if not any(values):
        return ""
    return ", ".join(
        "?" if not one else one if isinstance(one, str) else f"{one:.4g}" for one in values
    )


def _positive(word: str, label: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = 0
    if not 0 < value < float("inf"):
        raise ParameterError(f"The {label} must be a positive number. Got {word!r}.")
    return value
