"""`unsmear combine`, which has the options of `restore` that suit one result, and two of its own."""

from collections.abc import Callable
from functools import partial
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

_OF_BATCHES = ("format", "fit_once", "fit_alone", "stack", "march", "together", "skew", "keep_skew")
_CHANGED = {
    "inputs": Annotated[
        list[Path], typer.Argument(metavar="IN...", help="Frames, folders of them, or a video.")
    ],
    "output": Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The result.")],
    "psf": Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The PSF. Repeat it for each frame's or channel's own."),
    ],
}


def command_like(restore: Callable[..., None]) -> Callable[..., None]:
    """`restore` reads the options that they share, and hands them to the context's `obj`."""

    def combine(
        context: typer.Context,
        scale: Annotated[
            int, typer.Option(metavar="N", help="Make the result's grid N times finer.")
        ] = 1,
        register: Annotated[
            bool, typer.Option("--register/--no-register", help="Whether the frames need aligning.")
        ] = True,
        **options: Any,
    ) -> None:
        """Combine exposures or a video into one image, and restore that."""
        context.obj = partial(_combine, scale, register)
        restore(context, **options)

    shared = [
        one.replace(annotation=_CHANGED.get(name, one.annotation))
        for name, one in signature(restore).parameters.items()
        if name not in _OF_BATCHES
    ]
    own = [signature(combine).parameters[name] for name in ("scale", "register")]
    listed: list[Parameter] = [*shared[:3], *own, *shared[3:]]
    combine.__signature__ = signature(restore).replace(parameters=listed)  # type: ignore[attr-defined]
    combine.__annotations__ = {one.name: one.annotation for one in listed}
    return combine


def _combine(
    scale: int, register: bool, inputs: list[Path], outputs: Any, request: Any, *running: Any
) -> None:
    from unsmear.batch.combining import CombineJob
    from unsmear.cli.restoring import restore_one

    restore_one(CombineJob(tuple(inputs), outputs, request, scale, register), *running)
