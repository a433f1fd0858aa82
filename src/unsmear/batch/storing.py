"""Restore the planned images of a file into another, tile by tile."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.batch.parts import Part
from unsmear.batch.request import Request
from unsmear.batch.state import Unfinished
from unsmear.core.context import Context
from unsmear.core.errors import FileError, one_line
from unsmear.io.image import Image
from unsmear.io.writing import bytes_of, create_images
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.executors import Executor, Task, Threads
from unsmear.pipeline.runner import RestoreTile
from unsmear.pipeline.tiling import Tiles

# The share of the progress bar that a Zarr's pyramid takes.
PYRAMID_SHARE = 0.1


def to_file(
    path: Path,
    images: Sequence[Image],
    parts: Sequence[Part],
    request: Request,
    executor: Executor,
    run: Context,
) -> int:
    """Write a single file, which appears only when whole. Returns the pixels clipped."""
    outputs = [part.output(image) for part, image in zip(parts, images, strict=True)]
    with create_images(path, outputs, request.compress) as targets:
        # A format that is put together in memory is out of a worker's reach.
        executor = Threads() if isinstance(targets[0], np.ndarray) else executor
        tasks = [_restorer(*each) for each in zip(parts, images, targets, strict=True)]
        return _run(
            tasks, [part.plan.tiles.count for part in parts], executor, run, _width(parts, request)
        )


def to_zarr(
    draft: Unfinished,
    images: Sequence[Image],
    parts: Sequence[Part],
    request: Request,
    executor: Executor,
    run: Context,
) -> tuple[int, list[str]]:
    """Fill in what `draft` lacks, and give it its name. Returns the pixels clipped, and notes."""
    from unsmear.io.ome.zarr_writer import Pyramid, check_room, describe_collection, members_for

    members, notes = members_for(images, request.image is None), []
    outputs = [part.output(image) for part, image in zip(parts, images, strict=True)]
    pyramids = [
        Pyramid.at(draft.image / at, draft.output.name, one.image, request.zarr_version, not at)
        for at, one in zip(members, outputs, strict=True)
    ]
    try:
        check_room(draft.output, bytes_of(outputs), draft.folder)
        if not parts[0].resumed and draft.clear():
            notes.append(
                "An unfinished output of another input or other settings was started afresh."
            )
        for number, (part, pyramid) in enumerate(zip(parts, pyramids, strict=True)):
            if not part.resumed:
                pyramid.create(part.encoding.dtype, part.plan.tiles.full_size)
                draft.begin(
                    number, part.plan.job.model, part.plan.tiles.size, part.plan.job.halo_share
                )
        tasks = [
            _Once(_restorer(*each), draft, f"tile{number or ''}")
            for number, each in enumerate(zip(parts, images, pyramids, strict=True))
        ]
        counts, rest = [part.plan.tiles.count for part in parts], run.part(0, 1 - PYRAMID_SHARE)
        clipped = _run(tasks, counts, executor, rest, _width(parts, request))
        _fill_levels(pyramids, draft, executor, run.part(1 - PYRAMID_SHARE, 1))
        for part, pyramid in zip(parts, pyramids, strict=True):
            pyramid.describe(part.record, part.plan.job.value_range)
        describe_collection(draft.image, outputs, members, pyramids[0].version)
        draft.finish()
    except OSError as error:
        raise FileError(
            f"Cannot write {draft.output}: {error.strerror or one_line(error)}. "
            "Run the same command again to resume."
        ) from error
    return clipped, list(dict.fromkeys([*notes, *(note for one in pyramids for note in one.notes)]))


def _restorer(part: Part, image: Image, target: Any) -> Task:
    return RestoreTile(part.plan.job, image.data, target, part.plan.tiles, part.encoding)


def _width(parts: Sequence[Part], request: Request) -> int | None:
    """Without a limit on memory, images of one tile each are restored side by side."""
    return None if request.memory is None else min(part.plan.width for part in parts)


def _fill_levels(
    pyramids: Sequence[Any], draft: Unfinished, executor: Executor, run: Context
) -> None:
    for level in range(1, max(len(pyramid.shapes) for pyramid in pyramids)):
        halvers = {
            n: _Halve.of(one, level) for n, one in enumerate(pyramids) if level < len(one.shapes)
        }
        tasks = [
            _Once(one, draft, f"level{level}" + f"of{n}" * bool(n)) for n, one in halvers.items()
        ]
        counts = [one.blocks.count for one in halvers.values()]
        _run(tasks, counts, executor, run.part(1 - 4 ** (1 - level), 1 - 4**-level))


def _run(
    tasks: Sequence[Task],
    counts: Sequence[int],
    executor: Executor,
    run: Context,
    width: int | None = None,
) -> int:
    return executor.total(_Joined(tasks, [0, *accumulate(counts)]), sum(counts), run, width)


@dataclass(frozen=True)
class _Joined:
    """Several tasks under one run of numbers. Each has those from its own start."""

    tasks: Sequence[Task]
    starts: list[int]

    def __call__(self, number: int, run: Context) -> int:
        which = bisect_right(self.starts, number) - 1
        return self.tasks[which](number - self.starts[which], run)


@dataclass(frozen=True)
class _Once:
    """Runs a task unless an earlier run finished it."""

    task: Task
    draft: Unfinished
    name: str

    def __call__(self, number: int, run: Context) -> int:
        count = self.draft.recall(self.name, number)
        if count is None:
            count = self.task(number, run)
            self.draft.mark(self.name, number, count)
        return count


@dataclass(frozen=True)
class _Halve:
    pyramid: Any
    level: int
    blocks: Tiles

    @classmethod
    def of(cls, pyramid: Any, level: int) -> "_Halve":
        spatial = tuple(axis for axis, letter in enumerate(pyramid.axes) if letter in "ZYX")
        chunks, shape = pyramid.level(level).chunks, pyramid.shapes[level]
        # Colours share a chunk, so they are halved together.
        axes = pyramid.axes.replace("C", "S") if "S" in pyramid.image.axes else pyramid.axes
        return cls(
            pyramid, level, Tiles(Layout(axes, shape, spatial), tuple(chunks[a] for a in spatial))
        )

    def __call__(self, number: int, run: Context) -> int:
        run.step()
        layout = self.blocks.layout
        region = zip(layout.axes, layout.shape, layout.index(*self.blocks[number]), strict=True)
        self.pyramid.halve(
            self.level, tuple(slice(0, n) if a == "S" else span for a, n, span in region)
        )
        return 0
