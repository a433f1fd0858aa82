"""Make sure that a cluster's workers see the user's own files, and not others of the same name."""

import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from unsmear.batch.state import stamp
from unsmear.core.errors import FileError

_ADVICE = "Workers need the same files under the same paths."
# A Zarr is known by these, since it may have millions of chunks.
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs")


@dataclass(frozen=True)
class SharedFiles:
    """Inputs, each with its stamp on the client; and a `marker` that the client left among the outputs."""

    stamps: tuple[tuple[Path, Any], ...]
    marker: Path | None = None

    @classmethod
    def of(cls, inputs: Iterable[Path], marker: Path | None = None) -> "SharedFiles":
        return cls(tuple((path.absolute(), _stamp(path)) for path in inputs), marker)

    def check(self) -> None:
        """To be called on a worker."""
        worker = f"A worker on {socket.gethostname()}"
        for path, expected in self.stamps:
            if (seen := _stamp(path)) != expected:
                sees = "cannot see" if seen is None else "sees another file as"
                raise FileError(f"{worker} {sees} {path}. {_ADVICE}")
        if self.marker and not self.marker.exists():
            raise FileError(f"{worker} does not share the folder {self.marker.parent}. {_ADVICE}")


@lru_cache(maxsize=8)
def check_once(files: SharedFiles) -> None:
    """Each job has its own marker, so each process checks each job."""
    files.check()


@contextmanager
def marked(inputs: Iterable[Path], folder: Path) -> Iterator[SharedFiles]:
    with NamedTemporaryFile(prefix=".unsmear-", dir=folder.absolute()) as marker:
        yield SharedFiles.of(inputs, Path(marker.name))


def _stamp(path: Path) -> Any:
    if path.is_dir():
        return tuple(_stamp(path / name) for name in _ZARR_FILES)
    if (found := stamp(path)) is None:
        return None
    size, nanoseconds, start = found
    return size, nanoseconds // 10**9, start  # network drives round the time differently
