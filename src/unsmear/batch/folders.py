"""Restore many files. One that fails is reported, and the others go on."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from unsmear.batch.cluster import Cluster, Killed, sharing
from unsmear.batch.files import FileJob
from unsmear.batch.first_files import LEAST_FILES, precedents_among
from unsmear.batch.ledger import LEDGER, Entry, findings_of
from unsmear.batch.memory import PROCESS_BYTES
from unsmear.batch.outputs import Inputs, Outputs
from unsmear.batch.parts import fitted
from unsmear.batch.receipts import receipt_for
from unsmear.batch.request import Request
from unsmear.batch.shared_files import SharedFiles
from unsmear.batch.side_by_side import MOST_THREADS, side_by_side
from unsmear.core.context import Context
from unsmear.core.errors import Cancelled, FileError, UnsmearError, one_line
from unsmear.core.model import Model
from unsmear.io.formats import is_folder, is_pattern, listed, output_suffix, recognise, split_part
from unsmear.io.reading import files_of, open_images
from unsmear.pipeline.executors import Executor, Threads
from unsmear.pipeline.precedents import Precedent

# Takes a label, and then False if the work is more than one restoration.
Watch = Callable[..., AbstractContextManager[Context]]

# On a cluster, a file up to this size goes whole to one worker. A larger one is shared among them.
WHOLE_BYTES = 2**27
# Without a cluster, files up to this size are restored side by side. A larger one fills the cores itself.
SMALL_BYTES = 2**22
# A dry run fits the models of this many files, and only names the outputs of the rest.
MOST_PLANNED = 3


def beside(source: Path, suffix: str | None = None, word: str = "restored") -> Path:
    """Where a result goes that was given no name: NAME-restored, next to its `source`."""
    path, part = split_part(source)
    if is_folder(path):
        path = path.resolve() if path.name in ("", "..") else path
        return path.with_name(f"{path.name}-{word}{suffix or ''}")
    stem = (recognise(path) or (None, path.stem))[1] + (f"-{part}" if part else "")
    # A PNG would round the result.
    return path.with_name(f"{stem}-{word}{suffix or output_suffix(path).replace('.png', '.tif')}")


@dataclass(frozen=True)
class Batch:
    """Inputs (files, folders or patterns), and the folder that their results go to.

    A result is named as its input, with `suffix` if that is given. `extras` maps a field of
    `Outputs` to a name, which each file's own name is put in front of. With `stack`, each folder or
    pattern is one stack of numbered planes. `fit` is "once" for one model, "each" to let a file
    borrow from one of the first that it is like, and "alone" to let none.
    """

    inputs: tuple[Path, ...]
    folder: Path
    request: Request
    suffix: str | None = None
    fit: Literal["each", "once", "alone"] = "each"
    extras: dict[str, str] = field(default_factory=dict)
    stack: bool = False

    def sources(self) -> list[Path]:
        found: list[Path] = []
        settings = {path.name: path.resolve() for path in self.request.files}
        for named in self.inputs:
            if self.stack or not (is_folder(named) or is_pattern(named)):
                found.append(named)
                continue
            images = [
                p
                for p in listed(named)
                if p.stem != LEDGER and not (p.name in settings and settings[p.name] == p.resolve())
            ]
            if not images:
                raise FileError(f"{named} holds no images.")
            found += images
        sets: dict[Any, Path] = {}
        for source in found:  # the files of an OME set are one image
            members = (
                files_of(source) if ".ome" in source.name.lower() and source.is_file() else [source]
            )
            tiffs = tuple(one for one in members if one.suffix.lower() != ".ome")
            sets.setdefault(tiffs or source, source)
        return list(sets.values())

    def outputs(self, source: Path) -> Outputs:
        path, part = split_part(source)
        found, stacked = recognise(path), self.stack and (is_folder(path) or is_pattern(path))
        stem = (found[1] if found else path.stem) + (f"-{part}" if part else "")
        if stacked:
            stem = (
                path.resolve().name
                if path.is_dir()
                else stem.replace("*", "").replace("?", "") or "stack"
            )
        extras = {kind: self.folder / f"{stem}-{name}" for kind, name in self.extras.items()}
        suffix = (
            "." + self.suffix.lstrip(".")
            if self.suffix
            else ".ome.tif"
            if stacked
            else output_suffix(path)
        )
        return Outputs(self.folder / f"{stem}{suffix}", **extras)

    def check(self) -> list[Path]:
        """The inputs, once all that holds for every one of them has been checked."""
        sources = self.sources()
        if self.folder.is_file() or (recognise(self.folder) and not self.folder.is_dir()):
            raise FileError(
                f"With several inputs the output is a folder, and {self.folder} names a file."
            )
        self.request.check()
        self.outputs(min(sources, key=_is_text)).check_names(self.request)
        return sources

    def run(self, executor: Executor, watch: Watch, dry: bool = False) -> Iterator[Entry]:
        """Yield an entry for each input as it ends. `watch` gives the context for a piece of work."""
        sources = self.check()
        among_images = not all(map(_is_text, sources))
        for entry in self._entries(sources, executor, watch, dry):
            unnamed = entry.status == "FAILED" and entry.source not in self.inputs
            if unnamed and _is_stray(entry.source, among_images):
                entry = Entry(entry.source, "skipped", "This text holds no spectrum.")
            yield entry

    def _entries(
        self, sources: list[Path], executor: Executor, watch: Watch, dry: bool
    ) -> Iterator[Entry]:
        if not dry:
            self.folder.mkdir(parents=True, exist_ok=True)
        refused = self._clashes(sources)
        yield from refused.values()
        sources, shared = [source for source in sources if source not in refused], None
        while self.fit == "once" and sources and shared is None:
            with watch(f"Fitting on {sources[0].name}", False) as run:
                first = _guarded(sources[0], self._shared, sources[0], run)
            if isinstance(first, Entry):
                yield first
            sources, shared = (sources[1:], None) if isinstance(first, Entry) else (sources, first)
        precedents = () if dry else self._precedents(sources, watch)
        work = _Restore(replace(self, inputs=()), shared, precedents)
        if isinstance(executor, Cluster) and len(sources) > 1 and not dry:
            few = len(sources) < 4 * executor.width
            whole = {source for source in sources if _size(source, few) <= WHOLE_BYTES}
            yield from work.spread([one for one in sources if one in whole], executor, watch)
            sources = [source for source in sources if source not in whole]
        elif (
            len(sources) >= LEAST_FILES and executor.width > 1 and not (dry or self.request.memory)
        ):
            small = {source for source in sources if _size(source, True) <= SMALL_BYTES}
            yield from work.on_threads([one for one in sources if one in small], executor, watch)
            sources = [source for source in sources if source not in small]
        for number, source in enumerate(sources, 1):
            if dry and number > MOST_PLANNED:
                yield Entry(source, "planned", f"Output {self.outputs(source).image}")
                continue
            with watch(f"{number}/{len(sources)} {source.name}") as run:
                entry = _guarded(source, work.one, source, executor, run, dry)
            yield entry

    def _precedents(self, sources: list[Path], watch: Watch) -> tuple[Precedent, ...]:
        if self.fit != "each" or self.request.models or len(sources) < LEAST_FILES:
            return ()
        if all(_guarded(source, self._is_finished, source) for source in sources):
            return ()
        with watch("Fitting the first files", False) as run:
            return precedents_among(sources, self.request, run)

    def _is_finished(self, source: Path) -> bool:
        return receipt_for(FileJob(source, self.outputs(source), self.request)).is_finished()

    def _clashes(self, sources: list[Path]) -> dict[Path, Entry]:
        """Entries for the files whose outputs would replace an input, or each other."""
        inputs = Inputs(
            split_part(source)[0] for source in sources if not (self.stack and is_folder(source))
        )
        taken, refused = dict[str, Path](), {}

        def check(source: Path) -> None:
            outputs = self.outputs(source)
            if (first := taken.setdefault(outputs.image.name.casefold(), source)) != source:
                raise FileError(
                    f"Its output would have the same name as that of {first}; rename one."
                )
            for path in outputs.paths:
                inputs.check(path)

        for source in sources:
            if entry := _guarded(source, check, source):
                refused[source] = entry
        return refused

    def _shared(self, source: Path, run: Context) -> tuple[Model, Path]:
        return fitted(self.request.open(source)[0], self.request, self.request.model(), run)[
            0
        ].model, source


@dataclass(frozen=True)
class _Restore:
    """The work on one file of a batch, which a worker can do alone."""

    batch: Batch
    shared: tuple[Model, Path] | None
    precedents: tuple[Precedent, ...]

    def __call__(self, item: tuple[Path, Path, SharedFiles], run: Context) -> Entry:
        """`item` has the source as the user named it, its absolute path, and its files."""
        named, source, files = item
        entry: Entry = _guarded(source, files.check) or _guarded(
            source, self.one, source, Threads(), run, False
        )
        return replace(entry, source=named)

    def spread(self, sources: list[Path], cluster: Cluster, watch: Watch) -> Iterator[Entry]:
        request, folder = self.batch.request.absolute(), self.batch.folder.absolute()
        if request.memory and cluster.local:  # the limit is for all of the processes together
            request = replace(request, memory=(request.memory - PROCESS_BYTES) // cluster.width)
        shared = self.shared and (self.shared[0], self.shared[1].absolute())
        work = _Restore(
            replace(self.batch, request=request, folder=folder), shared, self.precedents
        )
        items = ((one, one.absolute(), SharedFiles.of(files_of(one))) for one in sources)
        died = "It killed every worker that tried it. Restore it alone, with a --memory limit."
        with (
            watch(f"{len(sources)} files", False) as run,
            sharing(cluster, request.files, folder) as checked,
        ):
            for done, ((source, *_), entry) in enumerate(checked.stream(work, items, run), 1):
                run.step(done / len(sources))
                yield Entry(source, "FAILED", died) if entry is Killed else entry

    def on_threads(self, sources: list[Path], executor: Executor, watch: Watch) -> Iterator[Entry]:
        def alone(source: Path, run: Context) -> Any:
            return _guarded(source, self.one, source, Threads(), run, False)

        with watch(f"{len(sources)} files", False) as run:
            entries = side_by_side(alone, sources, min(executor.width, MOST_THREADS), run)
            with closing(entries):
                for done, entry in enumerate(entries, 1):
                    yield entry
                    run.step(done / len(sources))

    def one(self, source: Path, executor: Executor, run: Context, dry: bool) -> Entry:
        job = FileJob(source, self.batch.outputs(source), self.batch.request, self.shared)
        job = replace(job, precedents=self.precedents, alone=self.batch.fit == "alone")
        receipt, path = receipt_for(job), job.outputs.image
        written = {"result": path.name}
        written |= {"report": job.outputs.report.name} if job.outputs.report else {}
        if receipt.is_finished():
            return Entry(source, "done before", str(path), receipt.findings, written)
        if receipt.is_stale() and not job.request.overwrite:
            raise FileError(
                f"{path} came from another input or other settings; pass --overwrite to replace it."
            )
        if dry:
            return Entry(
                source, "planned", "; ".join(f"{a} {b}" for a, b in job.describe(executor, run))
            )
        # What a killed run of this same work left beside its missing image may be written over.
        job = replace(job, ours=receipt.was_begun())
        job.check()
        receipt.begin()
        report = job.restore(executor, run).report
        receipt.end(findings := findings_of(report, receipt.path))
        said = " ".join([*report.warnings, *report.notes])
        detail = f"{path} ({said})" if said else str(path)
        return Entry(source, report.verdict, detail, findings, written)


def _guarded(source: Path, work: Callable[..., Any], *arguments: Any) -> Any:
    """What `work` returns, or else the entry for its failure."""
    try:
        return work(*arguments)
    except Cancelled:
        raise
    except Exception as error:  # whatever one file does to a reader or a plugin
        known = isinstance(error, UnsmearError)
        return Entry(
            source, "FAILED", str(error) if known else f"{type(error).__name__}: {one_line(error)}."
        )


def _is_text(source: Path) -> bool:
    found = recognise(source)
    return found is not None and found[0].name == "CSV"


def _is_stray(source: Path, among_images: bool) -> bool:
    """Whether it is someone's notes. Among spectra, text with columns of numbers is a spoilt one."""
    try:
        return _is_text(source) and not open_images(source)
    except UnsmearError as error:
        return among_images or "no columns of numbers" in str(error) or not source.stat().st_size


def _size(source: Path, few: bool) -> float:
    """A folder's size is slow to learn. A few of them are shared out, and many go whole."""
    path = split_part(source)[0]
    return path.stat().st_size if path.is_file() else float("inf") if few else 0
