"""Restore many files. One that fails is reported, and the others go on."""

import glob
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from unsmear.batch.files import FileJob, Outputs
from unsmear.batch.request import Request
from unsmear.batch.state import Receipt
from unsmear.core.context import Context
from unsmear.core.errors import Cancelled, FileError, UnsmearError, one_line
from unsmear.core.model import Model
from unsmear.io.formats import output_suffix, recognise, split_part
from unsmear.pipeline.executors import Executor


@dataclass(frozen=True)
class Entry:
    """What came of one input."""

    source: Path
    status: Literal["restored", "doubtful", "unchanged", "done before", "planned", "FAILED"]
    detail: str


@dataclass(frozen=True)
class Batch:
    """Inputs (files, folders or patterns), and the folder that their results go to.

    A result is named as its input, with `suffix` if that is given. `extras` maps a field of
    `Outputs` to a name, which each file's own name is put in front of.
    """

    inputs: tuple[Path, ...]
    folder: Path
    request: Request
    suffix: str | None = None
    fit: Literal["each", "once"] = "each"
    extras: dict[str, str] = field(default_factory=dict)

    def sources(self) -> list[Path]:
        found: list[Path] = []
        settings = {path.resolve() for path in self.request.files}
        for given in self.inputs:
            if is_folder(given):
                listed = sorted(given.iterdir())
            elif not split_part(given)[0].exists() and any(sign in str(given) for sign in "*?"):
                listed = sorted(map(Path, glob.glob(str(given), recursive=True)))  # noqa: PTH207
            else:
                found.append(given)
                continue
            listed = [
                p
                for p in listed
                if recognise(p) and p.name[0] != "." and p.resolve() not in settings
            ]
            if not listed:
                raise FileError(f"{given} holds no images.")
            found += listed
        return list(dict.fromkeys(found))

    def outputs(self, source: Path) -> Outputs:
        path, part = split_part(source)
        found = recognise(path)
        stem = (found[1] if found else path.stem) + (f"-{part}" if part else "")
        extras = {kind: self.folder / f"{stem}-{name}" for kind, name in self.extras.items()}
        suffix = "." + self.suffix.lstrip(".") if self.suffix else output_suffix(path)
        return Outputs(self.folder / f"{stem}{suffix}", **extras)

    def check(self) -> list[Path]:
        """The inputs, once all that holds for every one of them has been checked."""
        sources = self.sources()
        if self.folder.is_file() or (recognise(self.folder) and not self.folder.is_dir()):
            raise FileError(
                f"With several inputs the output is a folder, and {self.folder} names a file."
            )
        self.request.check()
        self.outputs(sources[0]).check_names(self.request)
        return sources

    def run(
        self,
        executor: Executor,
        watch: Callable[[str], AbstractContextManager[Context]],
        dry: bool = False,
    ) -> Iterator[Entry]:
        """Yield an entry for each input. `watch` gives the context for a file, by its label."""
        sources = self.check()
        if not dry:
            self.folder.mkdir(parents=True, exist_ok=True)
        taken: dict[str, Path] = {}
        shared: tuple[Model, Path] | None = None
        for number, source in enumerate(sources, 1):
            try:
                outputs = self.outputs(source)
                if (first := taken.setdefault(outputs.image.name.casefold(), source)) != source:
                    raise FileError(
                        f"Its output would have the same name as that of {first}; rename one."
                    )
                with watch(f"{number}/{len(sources)} {source.name}") as run:
                    if self.fit == "once" and shared is None:
                        shared = (
                            FileJob(source, outputs, self.request).fitted(run.part(0, 0))[0].model,
                            source,
                        )
                    job = FileJob(source, outputs, self.request, shared, tuple(sources))
                    entry = self._one(job, executor, run, dry)
            except Cancelled:
                raise
            except Exception as error:  # whatever one file does to a reader or a plugin
                known = isinstance(error, UnsmearError)
                entry = Entry(
                    source,
                    "FAILED",
                    str(error) if known else f"{type(error).__name__}: {one_line(error)}.",
                )
            yield entry

    def _one(self, job: FileJob, executor: Executor, run: Context, dry: bool) -> Entry:
        receipt = Receipt(job.outputs.image, job.fingerprint)
        if receipt.is_finished():
            return Entry(job.source, "done before", str(job.outputs.image))
        if receipt.is_stale() and not self.request.overwrite:
            raise FileError(
                f"{job.outputs.image} came from another input or other settings; pass --overwrite to replace it."
            )
        if dry:
            return Entry(
                job.source, "planned", "; ".join(f"{a} {b}" for a, b in job.describe(executor, run))
            )
        # What a killed run of this same work left beside its missing image may be written over.
        job = replace(job, ours=receipt.was_begun())
        job.check()
        receipt.begin()
        report = job.restore(executor, run).report
        receipt.end()
        path, said = str(job.outputs.image), " ".join([*report.warnings, *report.notes])
        return Entry(job.source, report.verdict, f"{path} ({said})" if said else path)


def is_folder(path: Path) -> bool:
    """Whether `path` is a folder of images, and not one Zarr."""
    return path.is_dir() and recognise(path) is None
