"""`unsmear restore`."""

from pathlib import Path
from typing import Any

from unsmear.cli.terminal import print_table, progress_bar
from unsmear.core.errors import ParameterError
from unsmear.pipeline.files import Outcome, Outputs, restore_file
from unsmear.pipeline.request import Request, interpret
from unsmear.report.summary import summary


def parse_parameters(
    method: str, settings: list[str], psfs: list[Path], psf_from: str | None
) -> dict[str, Any]:
    texts: dict[str, Any] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise ParameterError(f"-p takes NAME=VALUE, as in -p iterations=20. Got {setting!r}.")
        texts[name.strip().replace("-", "_")] = value.strip()
    if psfs:
        texts["psf"] = psfs[0] if len(psfs) == 1 else dict(enumerate(psfs))
    if psf_from:
        texts["psf_from"] = psf_from
    return interpret(method, texts)


def restore_one(source: Path, outputs: Outputs, request: Request) -> Outcome:
    with progress_bar(source.name) as run:
        outcome = restore_file(source, outputs, request, run)
    written = [("Wrote", str(path)) for path in outputs.paths if path.exists()]
    print_table([*summary(outcome.report), *written])
    if marched := outcome.march:
        rows = zip(marched.times, marched.l1, marched.total_variation, strict=True)
        print_table(([f"{x:.6g}" for x in row] for row in rows), ("t", "L1", "Total variation"))
    return outcome
