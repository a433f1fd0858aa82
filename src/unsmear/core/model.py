"""What `fit` learns and `apply` uses."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core import archive
from unsmear.core.errors import FileError

FORMAT = "unsmear-model"
FORMAT_VERSION = 1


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

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to `path`, whole or not at all. docs/files.md gives the format."""
        archive.save(Path(path), FORMAT, FORMAT_VERSION, self._to_tree())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Model":
        """Read a model that `save` wrote. Nothing in the file is ever run."""
        tree = archive.load(Path(path), FORMAT, FORMAT_VERSION)
        try:
            return cls._from_tree(tree)
        except (KeyError, TypeError) as error:
            raise FileError(f"{path} is a damaged model file; fit the model again.") from error

    def _to_tree(self) -> dict[str, Any]:
        tree = {name: getattr(self, name) for name in _STORED}
        return tree | {"channels": [channel._to_tree() for channel in self.channels]}

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> "Model":
        for name, kind in _STORED.items():
            if not isinstance(tree[name], kind):
                raise TypeError(name)
        channels = tuple(cls._from_tree(channel) for channel in tree["channels"])
        return cls(**{name: tree[name] for name in _STORED}, channels=channels)


_STORED: dict[str, Any] = {
    "method": str,
    "parameters": dict,
    "ndim": int | None,
    "psf": np.ndarray | None,
    "halo": int | tuple | list,
    "state": dict,
    "diagnostics": dict,
}
