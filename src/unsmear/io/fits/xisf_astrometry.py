"""PixInsight's astrometric solution, which it keeps in properties, to and from FITS's keywords.

Its image coordinates count from the corner of the first pixel, and FITS's from half a pixel before that.
"""

import base64
import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from unsmear.io.fits.header import celestial

_PREFIX = "PCL:AstrometricSolution:"
_OWN = re.compile(r"(?:PCL:)?AstrometricSolution:(\w+)")
_PROJECTIONS = {
    "Gnomonic": "TAN", "Stereographic": "STG", "ZenithalEqualArea": "ZEA", "Orthographic": "SIN",
    "PlateCarree": "CAR", "Mercator": "MER", "HammerAitoff": "AIT",
}  # fmt: skip
_OLD_SOLUTION = re.compile(r"(CD|PC|PV)\d+_\d+|(CDELT|CROTA)\d|[AB]P?_(\d+_\d+|ORDER)|L(ON|AT)POLE")
_VECTORS = {
    "ReferenceCelestialCoordinates": 2, "ReferenceImageCoordinates": 2, "LinearTransformationMatrix": 4,
}  # fmt: skip


def add_keywords(header: Any, properties: dict[str, Any]) -> None:
    """Put the linear part of the solution, if there is one, in place of any that `header` has."""
    own = {found[1]: v for name, v in properties.items() if (found := _OWN.fullmatch(name))}
    code = _PROJECTIONS.get(str(own.get("ProjectionSystem", "Gnomonic")))
    if not (code and all(_is_vector(own.get(name), n) for name, n in _VECTORS.items())):
        return
    sky, pixel, matrix = (own[name].tolist() for name in _VECTORS)
    for key in set(filter(_OLD_SOLUTION.fullmatch, header)):
        header.remove(key, remove_all=True)
    for n, name in enumerate(("RA--", "DEC-")):
        header[f"CTYPE{n + 1}"], header[f"CUNIT{n + 1}"] = f"{name}-{code}", "deg"
        header[f"CRVAL{n + 1}"], header[f"CRPIX{n + 1}"] = sky[n], pixel[n] + 0.5
        header[f"CD{n + 1}_1"], header[f"CD{n + 1}_2"] = matrix[2 * n : 2 * n + 2]
    if _is_vector(pole := own.get("CelestialPoleNativeCoordinates"), 2):
        header["LONPOLE"], header["LATPOLE"] = np.asarray(pole).tolist()
    header.setdefault("RADESYS", "ICRS")


def as_properties(header: Any) -> list[Element]:
    """The linear part of the keywords' solution, if PixInsight has its projection."""
    sky = celestial(header)
    if sky is None or not sky.wcs.ctype[0].startswith("RA"):
        return []
    names = [name for name, code in _PROJECTIONS.items() if sky.wcs.ctype[0][5:8] == code]
    if not names:
        return []
    projection = Element("Property", id=_PREFIX + "ProjectionSystem", type="String")
    projection.text = names[0]
    values = (sky.wcs.crval, sky.wcs.crpix - 0.5, sky.pixel_scale_matrix)
    vectors = dict(zip(_VECTORS, values, strict=True))
    vectors["CelestialPoleNativeCoordinates"] = np.array([sky.wcs.lonpole, sky.wcs.latpole])
    return [projection, *(_property(name, value) for name, value in vectors.items())]


def _is_vector(value: Any, length: int) -> bool:
    return isinstance(value, np.ndarray) and value.size == length and bool(np.isfinite(value).all())


def _property(name: str, value: np.ndarray) -> Element:
    node = Element("Property", id=_PREFIX + name, location="inline:base64")
    node.attrib |= (
        {"type": "F64Vector", "length": "2"}
        if value.ndim == 1
        else {"type": "F64Matrix", "rows": "2", "columns": "2"}
    )
    node.text = base64.b64encode(value.astype("<f8").tobytes()).decode()
    return node
