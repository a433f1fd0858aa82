"""What `fit` learns and `apply` uses."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core import archive
from unsmear.core.errors import FileError
from unsmear.core.field import Psf, PsfField

FORMAT = "unsmear-model"
# A model is marked with the lowest version that holds it. Version 2 adds `psf_field` and `sites`,
# version 3 adds `corrections`, and version 4 `geometry`.
FORMAT_VERSION = 4


@dataclass(frozen=True, eq=False)
class Model:
    """Arrays and plain values; no code.

    Attributes
    ----------
    psf
        Sums to 1, centred at ``shape // 2``, in convolution orientation; or None.
    halo
        Pixels that `apply` needs around a tile: one number, or one for each spatial axis.
    state
        Whatever else `apply` needs.
    diagnostics
        What the fit found. The report reads the keys "warnings" (sentences; any makes the verdict
        "doubtful"), "notes" (sentences that cast no doubt) and "verdict".
    method, parameters, ndim
        The restorer, its settings and the number of spatial axes. The pipeline fills these in.
    channels
        One model for each channel of an image with a C axis. The fields above are the first's.
    psf_field
        The blur, if it varies. `psf` is then the one at the middle.
    sites
        One model for each of the four sites of a colour mosaic, row by row.
    corrections
        The camera's faults that are taken out before the restorer runs: for each one's name, what is
        kept of it for each colour. The pipeline fills this in. It is None in models before version 3.
    geometry
        A stage scan's skew, and how far this channel lies from the first; None if neither was taken
        out. The pipeline fills this in. With a skew, `psf` is upright.
    """

    psf: np.ndarray | None = None
    halo: int | tuple[int, ...] = 0
    state: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    method: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    ndim: int | None = None
    channels: tuple["Model", ...] = ()
    # Lets a model in memory be applied with a restorer that is not installed as a plugin.
    restorer_class: type | None = field(default=None, repr=False)
    psf_field: PsfField | None = None
    sites: tuple["Model", ...] = ()
    corrections: dict[str, Any] | None = None
    geometry: dict[str, Any] | None = None

    @property
    def blur(self) -> Psf | None:
        """What a solver undoes: `psf_field` if there is one, else `psf`."""
        return self.psf_field or self.psf

    def psf_at(self, position: Any) -> np.ndarray | None:
        """The PSF at the pixel with this index."""
        return self.psf_field.at(position) if self.psf_field else self.psf

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to `path`, whole or not at all. docs/files.md gives the format."""
        archive.save(Path(path), FORMAT, self._version, self._to_tree())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Model":
        """Read a model that `save` wrote. Nothing in the file is ever run."""
        tree = archive.load(Path(path), FORMAT, FORMAT_VERSION)
        try:
            return cls._from_tree(tree)
        except (KeyError, TypeError) as error:
            raise FileError(f"{path} is a damaged model file; fit the model again.") from error

    @property
    def _version(self) -> int:
        own = 3 if self.corrections is not None else 2 if self.psf_field or self.sites else 1
        own = 4 if self.geometry else own
        return max([own, *(channel._version for channel in self.channels)])

    def _to_tree(self) -> dict[str, Any]:
        tree = {name: getattr(self, name) for name in _STORED}
        if self.psf_field or self.sites:
            tree |= {"psf_field": self.psf_field, "sites": [s._to_tree() for s in self.sites]}
        if self.corrections is not None:
            tree["corrections"] = self.corrections
        if self.geometry:
            tree["geometry"] = self.geometry
        return tree | {"channels": [channel._to_tree() for channel in self.channels]}

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> "Model":
        for name, kind in _STORED.items():
            if not isinstance(tree[name], kind):
                raise TypeError(name)
        channels = tuple(cls._from_tree(channel) for channel in tree["channels"])
        sites = tuple(cls._from_tree(site) for site in tree.get("sites", ()))
        if not isinstance(varying := tree.get("psf_field"), PsfField | None):
            raise TypeError("psf_field")
        if not isinstance(corrections := tree.get("corrections"), dict | None):
            raise TypeError("corrections")
        stored = {name: tree[name] for name in _STORED}
        stored |= {"corrections": corrections, "geometry": _checked_geometry(tree.get("geometry"))}
        return cls(**stored, channels=channels, psf_field=varying, sites=sites)


def _checked_geometry(geometry: Any) -> dict[str, Any] | None:
    """Its numbers size the output, so a damaged one must not get as far as being used."""
    if geometry is None:
        return None
    if not isinstance(geometry, dict):
        raise TypeError("geometry")
    numbers, whole = [], True
    if scan := geometry.get("scan"):
        numbers += [scan["shift"], scan["angle"] or 0]
        whole = len(scan) == 3 and type(scan["axis"]) is int and scan["axis"] in (1, 2)
    for one in geometry.get("displacements", ()):
        numbers += [*one["shift"], *one["magnification"], one["error"], one["rotation"]]
        whole &= len(one) == 4 and len(one["shift"]) == len(one["magnification"])
        whole &= all(0.5 < scale < 2 for scale in one["magnification"])
    if not (whole and all(abs(number) < 1e6 for number in numbers)):
        raise TypeError("geometry")
    return geometry


_STORED: dict[str, Any] = {
    "method": str,
    "parameters": dict,
    "ndim": int | None,
    "psf": np.ndarray | None,
    "halo": int | tuple | list,
    "state": dict,
    "diagnostics": dict,
}
