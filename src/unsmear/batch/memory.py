"""Choose a tile size that fits a memory limit."""

import math
import re
from dataclasses import dataclass, replace

from unsmear.core.errors import ParameterError
from unsmear.pipeline.job import Job
from unsmear.pipeline.sampling import box_of
from unsmear.pipeline.tiling import Tiles, TileSize

MB = 10**6
# Python and its libraries, in each process.
PROCESS_BYTES = 290 * MB
# Fitting reads a bounded sample, and needs about this much.
LEAST_BYTES = 400 * MB
MOST_TILES = 10**8
# Tiles are a multiple of this long, so that a Zarr's chunks divide them.
QUANTUM = {1: 1024, 2: 64, 3: 16}


def parse_size(text: str) -> int:
    found = re.fullmatch(r"\s*(\d+[.,]?\d*)\s*([kmgt])(i?)b?\s*", text.lower())
    if not found:
        raise ParameterError(f"memory must be a size such as 800MB or 4GB. Got {text!r}.")
    size = int(
        float(found[1].replace(",", "."))
        * (1024 if found[3] else 1000) ** (1 + "kmgt".index(found[2]))
    )
    if size < LEAST_BYTES:
        raise ParameterError(f"memory must be at least {in_words(LEAST_BYTES)}. Got {text}.")
    return size


def in_words(size: float) -> str:
    power = min(max(int(math.log10(max(size, 1)) // 3), 1), 5)
    return f"{size / 1000**power:.3g} {' kMGTP'[power]}B"


@dataclass(frozen=True)
class Plan:
    """The job's tiles, how many are restored at once, and the memory that takes."""

    job: Job
    tiles: Tiles
    width: int
    memory: int
    warnings: tuple[str, ...] = ()


def plan(job: Job, tile: TileSize, limit: int | None, width: int, processes: int = 1) -> Plan:
    """The usual tiles, or the user's; smaller and fewer at once if `limit` bytes demand it.

    `processes` share the limit. Where there are several, each restores a tile whatever is asked.
    """
    usual = job.tile_shape(tile)
    fixed = tile is not None or not all(channel.method.supports.tiles for channel in job.channels)
    widths = range(width, 0, -1) if processes == 1 else [width]

    def made(job: Job, shape: tuple[int, ...], width: int, *warnings: str) -> Plan:
        tiles = Tiles(job.output, shape)
        width = min(width, tiles.count)
        return Plan(
            job, tiles, width, processes * PROCESS_BYTES + width * job.bytes_for(shape), warnings
        )

    trials = [made(job, usual, width)]
    if limit is not None:
        shapes = [usual] if fixed else _shrinking(usual)
        trials = [made(job, shape, w) for w in widths for shape in shapes]
        cut = "The halo was cut to fit the memory limit, so faint seams are possible."
        for share in () if fixed else (0.5, 0.25):
            if not any(trial.memory <= limit and _overhead(trial) < 30 for trial in trials):
                trials += [made(replace(job, halo_share=share), s, widths[-1], cut) for s in shapes]
        fitting = [trial for trial in trials if trial.memory <= limit]
        if not fitting:
            least = in_words(min(trial.memory for trial in trials))
            raise ParameterError(
                f"This job needs at least {least} of memory, and the limit is {in_words(limit)}."
            )
        trials = fitting
    best = min(trials, key=lambda trial: _overhead(trial) / trial.width)
    if best.tiles.count > MOST_TILES:
        raise ParameterError(
            f"The image needs {best.tiles.count:,} tiles, and the limit is {MOST_TILES:,}."
        )
    return best


def _overhead(trial: Plan) -> float:
    """The work on a tile and its halo, for each pixel of the tile."""
    return trial.job.padded_pixels(trial.tiles.size) / math.prod(trial.tiles.size)


def _shrinking(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    quantum, pixels, shapes = QUANTUM[len(shape)], math.prod(shape), [shape]
    while max(shapes[-1]) > quantum:
        pixels = int(0.85 * pixels)
        box = box_of(shape, pixels)
        shapes.append(
            tuple(
                b if b == n <= quantum * 4 else max(b // quantum, 1) * quantum
                for b, n in zip(box, shape, strict=True)
            )
        )
    return list(dict.fromkeys(shapes))
