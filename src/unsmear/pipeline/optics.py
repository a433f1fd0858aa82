"""Give a method what a file says of its microscope."""

from collections.abc import Mapping
from typing import Any

from unsmear.core import parameters
from unsmear.core.errors import ParameterError
from unsmear.core.optics_names import as_fields
from unsmear.io.image import Image
from unsmear.pipeline.method import Method

# Each of these describes the modality, so the file's must not contradict the user's.
_MODALITY = {"modality", "confocal", "pinhole"}


def known_parameters(method: Any, values: Mapping[str, Any]) -> dict[str, parameters.Parameter]:
    """The parameters of a method, and of the one that gives it its PSF."""
    known = parameters.parameters(Method.class_of(method))
    if not isinstance(estimator := values.get("psf_from"), dict | None):
        known = parameters.parameters(Method.class_of(estimator)) | known
    return known


def with_optics(image: Any, method: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` parameters, and those that the file has usable values for, by channel if they differ."""
    known = known_parameters(method, given)
    given = as_fields(given, known)
    if not isinstance(image, Image) or not isinstance(method, str | type):
        return given
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    each = [_usable(image.optics_of(channel), known, given) for channel in range(count)]
    facts = {}
    for name in dict.fromkeys(name for one in each for name in one):
        values = [one.get(name, known[name].default) for one in each]
        facts[name] = values[0] if len(set(values)) == 1 else dict(enumerate(values))
    return facts | given


def _usable(
    facts: dict[str, Any], known: Mapping[str, parameters.Parameter], given: Mapping[str, Any]
) -> dict[str, Any]:
    if given.keys() & {"modality", "confocal"}:
        facts = {name: value for name, value in facts.items() if name not in _MODALITY}
    usable = {}
    for name in facts.keys() & known.keys():
        try:
            usable[name] = known[name].validate(facts[name])
        except ParameterError:  # a file's 0 for "unknown", or a value in another unit
            continue
    aperture = given.get("numerical_aperture", usable.get("numerical_aperture"))
    apertures = aperture.values() if isinstance(aperture, dict) else [aperture]
    if "immersion_index" in usable and "numerical_aperture" in known:
        widest = max(known["numerical_aperture"].validate(one) or 0 for one in apertures)
        if usable["immersion_index"] <= widest:
            del usable["immersion_index"]
    return dict(sorted(usable.items()))
