"""`unsmear restore` and `unsmear run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from unsmear.batch.cluster import executor_for
from unsmear.batch.files import FileJob, Outcome
from unsmear.batch.folders import Batch, beside
from unsmear.batch.ledger import Entry, write_ledger
from unsmear.batch.request import interpret
from unsmear.batch.workers import Workers
from unsmear.cli.optics import parse_sizes as parse_sizes
from unsmear.cli.terminal import print_table, progress_bar
from unsmear.core.errors import ParameterError, UnsmearError
from unsmear.core.optics_names import OPTICS
from unsmear.io.formats import is_folder, is_pattern, listed, output_suffix
from unsmear.pipeline.optics import known_parameters
from unsmear.report.summary import summary

if TYPE_CHECKING:  # it would load astropy for every run
    from unsmear.batch.combining import CombineJob


def parse_settings(settings: list[str]) -> dict[str, Any]:
    """Each NAME=VALUE or NAME.CHANNEL=VALUE, with the value still as text."""
    texts: dict[str, Any] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise ParameterError(f"-p takes NAME=VALUE, as in -p iterations=20. Got {setting!r}.")
        name, _, channel = name.strip().replace("-", "_").partition(".")
        name = OPTICS.get(name, name)
        if channel and not (channel.isdecimal() and isinstance(texts.setdefault(name, {}), dict)):
            raise ParameterError(
                f"A channel's own value is given as in -p emission.0=520. Got {setting!r}."
            )
        texts[name] = texts[name] | {int(channel): value.strip()} if channel else value.strip()
    return texts


def parse_parameters(
    method: str, settings: list[str], psfs: list[Path], psf_from: str | None
) -> dict[str, Any]:
    texts = parse_settings(settings)
    if psfs:
        texts["psf"] = psfs[0] if len(psfs) == 1 else dict(enumerate(psfs))
    if psf_from:
        texts["psf_from"] = psf_from
    known = known_parameters(method, texts)
    for flag, name in OPTICS.items():
        if flag in known and name in texts and name not in known:  # a plugin's own word
            texts[flag] = texts.pop(name)
        elif name in texts and name not in known:
            other = "--psf-from optics" if "psf" in known and not psfs else "-m auto"
            raise ParameterError(
                f"{method} has no use for --{flag}; leave it out, or pass {other}."
            )
    return interpret(method, texts)


def usual_output(inputs: list[Path], suffix: str | None, stack: bool) -> Path:
    """A file beside one input, a folder beside a folder, or else a folder among the inputs."""
    first = inputs[0]
    among = next((one for one in first.parents if not is_pattern(one)), first)
    if len(inputs) > 1 or (is_pattern(first) and not stack) or (suffix and not is_folder(first)):
        return among / "restored"
    if is_pattern(first):
        return among / "stack-restored.ome.tif"
    return beside(first, ".ome.tif" if stack and not suffix else None)


def combined_output(inputs: list[Path]) -> Path:
    """Beside the first frame, or beside its folder if that was named, and in its format."""
    first = inputs[0]
    frame = next(iter(listed(first)), first) if is_folder(first) or is_pattern(first) else first
    return beside(
        first if is_folder(first) else frame,
        output_suffix(frame).replace(".png", ".tif"),
        "combined",
    )


def parse_region(text: str | None) -> tuple[slice, ...] | None:
    try:
        ends = [span.split(":") for span in text.split(",")] if text else []
        return tuple(slice(int(start), int(stop)) for start, stop in ends) or None
    except ValueError:
        raise ParameterError(f"--fit-on takes ranges, as in 0:200,50:300. Got {text!r}.") from None


def restore_one(
    job: "FileJob | CombineJob", workers: Workers | None = None, dry: bool = False
) -> Outcome | None:
    job.check()
    with executor_for(workers or Workers()) as executor, progress_bar(job.source.name) as run:
        planned = job.describe(executor, run) if dry else []
        outcome = None if dry else job.restore(executor, run)
    if outcome is None:
        print_table(planned)
        return None
    written = [("Wrote", str(path)) for path in job.outputs.paths if path.exists()]
    print_table([*summary(outcome.report), *written])
    if marched := outcome.march:
        rows = zip(marched.times, marched.l1, marched.total_variation, strict=True)
        print_table(([f"{x:.6g}" for x in row] for row in rows), ("t", "L1", "Total variation"))
    return outcome


def run_batch(batch: Batch, workers: Workers, dry: bool) -> None:
    """Ends with a table of every file, even when interrupted, and fails if any file did."""
    batch.check()
    entries: list[Entry] = []
    try:
        with executor_for(workers) as executor:
            entries.extend(batch.run(executor, progress_bar, dry))
    finally:
        entries.sort(key=lambda entry: entry.source)
        if entries:
            print_table(
                ((str(e.source), e.status, e.detail) for e in entries), ("File", "Result", "")
            )
        if entries and not dry:
            page, unusual = write_ledger(batch.folder, entries)
            print_table(
                [*(("Differs", row["file"]) for row in unusual[:10]), ("Summary", str(page))]
            )
    if failed := [entry.source.name for entry in entries if entry.status == "FAILED"]:
        names = ", ".join(failed[:5]) + ", …" * (len(failed) > 5)
        tried = sum(entry.status != "skipped" for entry in entries)
        raise UnsmearError(f"{len(failed)} of {tried} files failed: {names}")
