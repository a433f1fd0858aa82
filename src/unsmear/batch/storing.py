"""Restore a planned job into a file, tile by tile."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.batch.memory import Plan, in_words
from unsmear.batch.state import Unfinished
from unsmear.core.context import Context
from unsmear.core.errors import FileError, one_line
from unsmear.io import Image, create_image
from unsmear.io.encoding import Encoding
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.executors import Executor, Task, Threads
from unsmear.pipeline.runner import RestoreTile
from unsmear.pipeline.tiling import Tiles

# The share of the progress bar that a Zarr's pyramid takes.
PYRAMID_SHARE = 0.1


def to_file(
    path: Path,
    image: Image,
    plan: Plan,
    encoding: Encoding,
    record: str,
    executor: Executor,
    run: Context,
) -> int:
    """Write a single file, which appears only when whole. Returns the pixels clipped."""
    needed, free = (
        math.prod(image.shape) * encoding.dtype.itemsize,
        shutil.disk_usage(path.parent).free,
    )
    if needed > free:
        raise FileError(
            f"Cannot write {path}: it needs {in_words(needed)}, and {in_words(free)} is free."
        )
    with create_image(path, image, encoding.dtype, record) as target:
        # A format that is put together in memory is out of a worker's reach.
        executor = Threads() if isinstance(target, np.ndarray) else executor
        task = RestoreTile(plan.job, image.data, target, plan.tiles, encoding)
        return executor.total(task, plan.tiles.count, run, plan.width)


def to_zarr(
    draft: Unfinished,
    pyramid: Any,
    source: Any,
    plan: Plan,
    encoding: Encoding,
    record: str,
    executor: Executor,
    run: Context,
) -> int:
    """Fill in what `draft` lacks, and give it its name. Returns the pixels clipped."""
    try:
        task = _Once(RestoreTile(plan.job, source, pyramid, plan.tiles, encoding), draft, "tile")
        clipped = executor.total(task, plan.tiles.count, run.part(0, 1 - PYRAMID_SHARE), plan.width)
        for level, shape in list(enumerate(pyramid.shapes))[1:]:
            layout = Layout(
                pyramid.axes, shape, tuple(a for a, x in enumerate(pyramid.axes) if x in "ZYX")
            )
            blocks = Tiles(
                layout, tuple(pyramid.level(level).chunks[axis] for axis in layout.spatial)
            )
            part = run.part(1 - PYRAMID_SHARE * 4 ** (1 - level), 1 - PYRAMID_SHARE * 4**-level)
            executor.total(
                _Once(_Halve(pyramid, level, blocks), draft, f"level{level}"), blocks.count, part
            )
        pyramid.describe(record, plan.job.value_range)
        draft.finish()
    except OSError as error:
        raise FileError(
            f"Cannot write {draft.output}: {error.strerror or one_line(error)}. "
            "Run the same command again to resume."
        ) from error
    return clipped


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

    def __call__(self, number: int, run: Context) -> int:
        run.step()
        self.pyramid.halve(self.level, self.blocks.layout.index(*self.blocks[number]))
        return 0
