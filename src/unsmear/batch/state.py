"""What lets a killed job resume: a fingerprint of its work, and records of what is finished."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from unsmear.core.atomic import atomic_path, remove_folder, replace_folder
from unsmear.core.errors import FileError
from unsmear.core.model import Model
from unsmear.core.version import __version__

FORMAT_VERSION = 1
SAMPLED_BYTES = 2**20


def stamp(path: Path) -> list[Any] | None:
    """What changes when a file, or a folder of chunks, is written to. None if there is none."""
    if path.is_dir():
        digest = hashlib.sha256()
        for folder, subfolders, names in os.walk(path):
            subfolders.sort()
            for name in sorted(names):
                found = Path(folder, name).stat()
                digest.update(
                    f"{name} {found.st_size} {found.st_mtime_ns}".encode(errors="replace")
                )
        return [digest.hexdigest()]
    if not path.exists():
        return None
    with path.open("rb") as file:
        start = hashlib.sha256(file.read(SAMPLED_BYTES)).hexdigest()
    return [path.stat().st_size, path.stat().st_mtime_ns, start]


def fingerprint(files: list[Path], settings: Any) -> str:
    """Equal only for the same release, working on the same files with the same settings."""
    return hashlib.sha256(
        repr((__version__, [stamp(f) for f in files], settings)).encode()
    ).hexdigest()


def _write(path: Path, kind: str, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as draft:
        draft.write_text(json.dumps({"format": kind, "version": FORMAT_VERSION, **content}))


def _read(path: Path) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_text()))
    except (OSError, ValueError, TypeError):
        return {}
    if content.get("version", 1) > FORMAT_VERSION:
        raise FileError(f"{path} was written by a newer release; upgrade unsmear, or delete it.")
    return content


@dataclass(frozen=True)
class Receipt:
    """Records, beside a batch's outputs, which work produced one of them."""

    output: Path
    work: str

    @property
    def path(self) -> Path:
        return self.output.parent / ".unsmear" / f"{self.output.name}.json"

    def is_finished(self) -> bool:
        record, now = _read(self.path), stamp(self.output)
        if now is None or record.get("work") != self.work:
            return False
        # Killed between the output's appearing and this record's update, it is still finished.
        return bool(now == record["after"] if "after" in record else now != record["before"])

    def was_begun(self) -> bool:
        return _read(self.path).get("work") == self.work

    def is_stale(self) -> bool:
        return self.output.exists() and _read(self.path).get("work") not in (None, self.work)

    def begin(self) -> None:
        _write(self.path, "unsmear-receipt", {"work": self.work, "before": stamp(self.output)})

    def end(self, findings: dict[str, Any]) -> None:
        record = {"work": self.work, "after": stamp(self.output), "findings": findings}
        _write(self.path, "unsmear-receipt", record)

    @property
    def findings(self) -> dict[str, Any]:
        return dict(_read(self.path).get("findings", {}))


@dataclass(frozen=True)
class Unfinished:
    """The folder OUT.unfinished: a Zarr in the making, its model, and a mark for each finished tile."""

    output: Path
    work: str
    # Where a relative `output` starts from. A worker has another folder of its own.
    start: Path = field(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        return (self.start / self.output).with_name(f"{self.output.name}.unfinished")

    @property
    def image(self) -> Path:
        return self.folder / "image"

    def resumable(self, part: int) -> tuple[Model, tuple[int, ...], float] | None:
        """The model, tile shape and halo share of one of the file's images in an earlier run."""
        record = _read(self.folder / f"state{part or ''}.json")
        if record.get("work") != self.work or "tile" not in record or not self.image.is_dir():
            return None
        return (
            Model.load(self.folder / f"model{part or ''}"),
            tuple(record["tile"]),
            record["halo_share"],
        )

    def clear(self) -> bool:
        """Make an empty folder. True if it held other work."""
        existed = self.folder.exists()
        if existed and not (self.folder / "done").is_dir() and any(self.folder.iterdir()):
            raise FileError(f"{self.folder} is in the way, and is not unsmear's; move it.")
        remove_folder(self.folder)
        (self.folder / "done").mkdir(parents=True)
        return existed

    def begin(self, part: int, model: Model, tile: tuple[int, ...], halo_share: float) -> None:
        model.save(self.folder / f"model{part or ''}")
        state = {"work": self.work, "tile": tile, "halo_share": halo_share}
        _write(self.folder / f"state{part or ''}.json", "unsmear-unfinished", state)

    def recall(self, name: str, number: int) -> int | None:
        """The count that a finished task returned; None if it has not finished."""
        try:
            return int(self._mark(name, number).read_text())
        except (OSError, ValueError):
            return None

    def mark(self, name: str, number: int, count: int) -> None:
        self._mark(name, number).parent.mkdir(exist_ok=True)
        self._mark(name, number).write_text(f"{count}\n")

    def finish(self) -> None:
        replace_folder(self.image, self.output, self.folder / "replaced")
        with suppress(OSError):  # the output is whole, whatever still holds the rest
            remove_folder(self.folder)

    def _mark(self, name: str, number: int) -> Path:
        return self.folder / "done" / f"{name}-{number // 1000}" / str(number)
