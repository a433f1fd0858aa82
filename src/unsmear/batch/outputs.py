"""Where a restoration goes, and the checks that nothing is destroyed on the way."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

from unsmear.batch.extras import TABLES
from unsmear.batch.request import Request
from unsmear.core.errors import FileError, ParameterError
from unsmear.io.encoding import check_type
from unsmear.io.formats import is_zarr
from unsmear.io.writing import writer_for
from unsmear.pipeline.march import check_marches
from unsmear.pipeline.method import Method
from unsmear.report.report import check_report_name


class Inputs:
    """Files and Zarrs that must not be written over, by whatever name."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._files, self._folders, self._above = set[tuple[int, int]](), set[Path](), set[Path]()
        resolved: dict[Path, Path] = {}
        for path in filter(Path.exists, paths):
            self._files.add(_identity(path))
            if path.is_dir():
                self._folders.add(path.resolve())
            if path.parent not in resolved:
                resolved[path.parent] = folder = path.parent.resolve()
                self._above.update([folder, *folder.parents])

    def check(self, path: Path) -> None:
        if not self._folders.isdisjoint([path.resolve(), *path.resolve().parents]):
            raise FileError(f"{path} is also an input, or lies within one; choose another name.")
        if path.exists() and (_identity(path) in self._files or path.resolve() in self._above):
            raise FileError(f"{path} is also an input; choose another name for the output.")


def _identity(path: Path) -> tuple[int, int]:
    found = path.stat()
    # Some network drives under Windows give every file the number 0.
    return found.st_dev, found.st_ino or hash(path.resolve())


@dataclass(frozen=True)
class Outputs:
    """Where one restoration goes."""

    image: Path
    report: Path | None = None
    psf: Path | None = None
    model: Path | None = None
    march: Path | None = None
    stars: Path | None = None
    points: Path | None = None
    extended: Path | None = None
    error: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for item in fields(self) if (path := getattr(self, item.name))]

    @property
    def of_sky(self) -> dict[str, Path]:
        return {
            kind: path for kind in ("stars", "points", "extended") if (path := getattr(self, kind))
        }

    def check_names(self, request: Request) -> None:
        check_type(kind := writer_for(self.image), request.dtype)
        if request.compress and kind.name not in ("TIFF", "Zarr", "PNG"):
            raise ParameterError(
                "--compress is for TIFF. To pack FITS, end its name with .fits.gz."
            )
        for path in (self.psf, self.march, self.points, self.extended, self.error):
            if path and writer_for(path).name == "Zarr":
                raise FileError(f"Cannot write {path}: only the restored image is written as Zarr.")
        for path in (self.points, self.extended, self.error):
            if path:
                check_type(writer_for(path), "float32")
        if self.stars and self.stars.suffix.lower() not in TABLES:
            raise FileError(
                f"Cannot write the table {self.stars}: end its name with {' or '.join(TABLES)}."
            )
        if self.report:
            check_report_name(self.report)
        if self.march:
            check_marches(Method.class_of(request.method))
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise FileError(f"Two outputs have the same name, among those for {self.image}.")

    def check_places(self, inputs: Inputs, overwrite: bool, ours: bool, folders: bool) -> None:
        """With `ours`, side outputs that exist are a killed run's own. `folders` must exist."""
        for path in self.paths:
            if folders and not path.parent.is_dir():
                raise FileError(f"Cannot write {path}: the folder {path.parent} does not exist.")
            inputs.check(path)
            if path.exists() and not overwrite and not (ours and path != self.image):
                raise FileError(f"{path} exists; pass --overwrite to replace it.")
            replaceable = writer_for(self.image).name == "Zarr" and path == self.image
            if path.is_dir() and not (replaceable and (is_zarr(path) or not any(path.iterdir()))):
                raise FileError(f"{path} is a folder that is no Zarr, and will not be replaced.")
