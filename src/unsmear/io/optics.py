"""What every format says of a microscope, in one vocabulary."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

from unsmear.core.optics_names import immersion_in as immersion_in
from unsmear.io.image import ChannelInfo, Image

_MODALITIES = {
    "sted": r"\bsted\b",
    "spinning-disc": r"spinning|nipkow|\bcsu",
    "two-photon": r"(multi|two|2)[ _-]?photon",
    "light-sheet": r"spim|light[ _-]?sheet",
    "confocal": r"confocal|laser ?scan",
    "widefield": r"wide[ _-]?field",
}
_TRANSMITTED = r"transmi|bright[ _-]?field|dark[ _-]?field|^phase|polari[sz]ed|\b(dic|bf|td|tl|esid|t[ -]?pmt)\b"


def number(text: Any) -> float | None:
    """The positive number with which `text` starts, if it does."""
    found = re.match(r"\s*\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", str(text))
    value = float(found[0]) if found else 0
    return float(f"{value:.15g}") if 0 < value < math.inf else None


def modality_in(text: Any) -> str | None:
    return next(
        (name for name, words in _MODALITIES.items() if re.search(words, str(text), re.I)), None
    )


def aperture_in(objective: Any) -> float | None:
    """From a name such as "Plan-Apochromat 63x/1.40 Oil"."""
    found = re.search(r"\d\s*x\s*/\s*([01][.,]\d+)", str(objective), re.I)
    return float(found[1].replace(",", ".")) if found else None


def magnification_in(objective: Any) -> float | None:
    found = re.search(r"(\d+(\.\d+)?)\s*x\s*/", str(objective), re.I)
    return number(found[1]) if found else None


def skew_in(shear: Any) -> float | None:
    """Zeiss marks a raw lattice scan "Skew60", which is its sheet's angle to the coverslip's normal."""
    found = re.fullmatch(r"Skew([1-8]\d)", str(shear).strip())
    return 90 - float(found[1]) if found else None


def exciting_line(lines: Iterable[float | None], emission: float | None) -> float | None:
    """Of the lasers that were on, the only one; or else the nearest below the `emission`."""
    lit = {line for line in lines if line}
    if len(lit) == 1:
        return lit.pop()
    return max((line for line in lit if emission and line < emission), default=None)


def mean_step(times: Sequence[float]) -> float | None:
    return number(abs(times[-1] - times[0]) / (len(times) - 1)) if len(times) > 1 else None


def is_transmitted(*texts: Any) -> bool:
    return any(re.search(_TRANSMITTED, str(text), re.I) for text in texts if text)


def airy_units(
    diameter: float | None, aperture: float | None, emission: float | None
) -> float | None:
    """A pinhole's `diameter`, as it is projected into the sample in µm, over the Airy disc's."""
    return diameter * aperture / (1.22e-3 * (emission or 520)) if diameter and aperture else None


def colour_of(rgb: Iterable[float], top: float = 255) -> str:
    return "".join(f"{round(255 * min(max(value / top, 0), 1)):02X}" for value in list(rgb)[:3])


def known(**facts: Any) -> dict[str, Any]:
    return {name: value for name, value in facts.items() if value is not None}


def microscope(channels: Sequence[ChannelInfo], **common: Any) -> dict[str, Any]:
    """The `Image` fields `channels` and `optics`. The image gets what its fluorescent channels share."""
    optics, lit = known(**common), [one.optics for one in channels if not one.transmitted]
    for name in lit[0] if lit else ():
        if all(one.get(name) == lit[0][name] for one in lit):
            optics[name] = lit[0][name]
    if modality := optics.get("modality", lit and lit[0].get("modality")):
        optics["confocal"] = modality in ("confocal", "spinning-disc")
    return {"channels": tuple(channels), "optics": optics}


def as_plain(image: Image) -> dict[str, Any]:
    """What an output keeps in its text, for the fields that its format has no exact place for."""
    facts = {
        "optics": image.optics,
        "channels": [asdict(one) for one in image.channels],
        "position": image.position,
        "mosaic": image.mosaic,
    }
    # A skew of 0 is kept, since an upright result may carry the text of its skewed input.
    return {name: value for name, value in facts.items() if value} | known(skew=image.skew)


def with_plain(image: Image, plain: Any) -> Image:
    """`image` with what `as_plain` kept, unless its channels have been split or its text spoilt since."""
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    try:
        channels = tuple(_channel(**one) for one in plain.get("channels", ()))
        optics, position = _optics(plain.get("optics", {})), lengths_in(plain.get("position", {}))
        mosaic = re.fullmatch("[RGBCMY]{4}", plain.get("mosaic", ""))
        skew = float(plain["skew"]) if abs(plain.get("skew", math.inf)) <= 90 else image.skew
    except (AttributeError, TypeError, ValueError, OverflowError):
        return image
    return replace(
        image,
        channels=channels if len(channels) == count else image.channels,
        optics=image.optics | optics,
        position=position | image.position,
        mosaic=image.mosaic or (mosaic and mosaic[0]),
        skew=skew,
    )


def with_scale(image: Image, plain: dict[str, Any]) -> Image:
    """`image` with the "pixel_size", "unit" and "time_step" of an output's text, if it has them."""
    if isinstance(plain.get("pixel_size"), dict):
        sizes = {a: size for a, size in lengths_in(plain["pixel_size"]).items() if size > 0}
        image = replace(image, pixel_size=sizes, unit=str(plain.get("unit", "")))
    return replace(image, time_step=image.time_step or number(plain.get("time_step")))


def lengths_in(values: dict[str, Any]) -> dict[str, float]:
    """Those that are finite numbers, for a spatial axis."""
    return {
        axis: float(value)
        for axis, value in values.items()
        if axis in ("Z", "Y", "X") and isinstance(value, int | float) and math.isfinite(value)
    }


def _channel(**fields: Any) -> ChannelInfo:
    one = ChannelInfo(**fields)
    return ChannelInfo(
        one.name if isinstance(one.name, str) else None,
        one.emission if _is_positive(one.emission) else None,
        one.excitation if _is_positive(one.excitation) else None,
        one.colour if re.fullmatch("[0-9A-Fa-f]{6}", one.colour or "") else None,
        _optics(one.optics),
        bool(one.transmitted),
    )


def _optics(facts: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in facts.items()
        if (
            isinstance(value, str)
            if name == "modality"
            else isinstance(value, bool) or _is_positive(value)
        )
    }


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float) and 0 < float(value) < math.inf
