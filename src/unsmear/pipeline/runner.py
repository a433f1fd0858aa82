"""A job's tiles as tasks, or as a lazy Dask array."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.errors import PluginError
from unsmear.judge.error import scatter
from unsmear.numerics.parallel import cores
from unsmear.pipeline import sampling, tiling
from unsmear.pipeline.executors import Threads
from unsmear.pipeline.job import Job
from unsmear.pipeline.sampling import Patch

Tile = tuple[tuple[int, ...], tuple[slice, ...]]


def restore_all(job: Job, source: Any, tile: tiling.TileSize, run: Context) -> Any:
    """The restored array; lazy if `source` is a Dask array."""
    tile_shape = job.tile_shape(tile)
    if hasattr(source, "dask"):
        restored = lazy(job, source, tile_shape)
    else:
        restored = np.empty(source.shape, np.float32)
        tiles = tiling.Tiles(job.layout, tile_shape)
        Threads().total(RestoreTile(job, source, restored, tiles), tiles.count, run)
    run.step(1.0)
    return restored


def restore_patch(job: Job, patch: Patch, core: tuple[slice, ...], run: Context) -> np.ndarray:
    """The restored `core`, from a `patch` that holds it and its `reach`."""
    number, colour = job.layout.band(patch.plane)
    original = patch.pixels[tiling.within(core, patch.region)]
    if colour >= job.layout.colours:
        return np.zeros_like(original) if job.of_error else original
    channel = job.channels[number]
    if channel.surveys[colour].calibrated_only().corrections:
        original = (
            channel.surveys[colour].corrected(patch).pixels[tiling.within(core, patch.region)]
        )
    if job.of_error:  # a pixel that was not restored has none
        original = np.full_like(original, np.nan)
    tile, context, inner = prepared(job, patch, core)
    if context.missing is not None and context.missing[inner].all():
        return original
    context = replace(context.watched_by(run), inner_axes=_inner_axes(job, core))
    if job.of_error:
        restored = scatter(
            lambda more: channel.method.apply(tile + more, channel.model, context), tile, context
        )[inner]
    else:
        restored = channel.method.apply(tile, channel.model, context)[inner]
    if not np.isfinite(restored).all():
        raise PluginError(f"{channel.method.name}: apply returned NaN or infinite values.")
    if context.missing is None:
        return restored
    kept = np.where(np.isfinite(original), original, np.nan)
    return np.where(context.missing[inner], kept, restored)


def prepared(
    job: Job, patch: Patch, core: tuple[slice, ...]
) -> tuple[np.ndarray, Context, tuple[slice, ...]]:
    """`core` with its halo as a restorer gets it, its context, and where `core` lies in it."""
    number, colour = job.layout.band(patch.plane)
    region = tiling.grown(core, job.halo, job.layout.plane_shape)
    patch = patch.with_uncertainty(job.uncertainty, job.layout)
    tile, context = (
        job.channels[number].surveys[colour].prepare(patch, tiling.within(region, patch.region))
    )
    return tile, context, tiling.within(core, region)


def _inner_axes(job: Job, core: tuple[slice, ...]) -> tuple[int, ...]:
    spans = enumerate(zip(core, job.halo, job.layout.plane_shape, strict=True))
    inner = (axis for axis, (at, halo, n) in spans if halo < min(at.start, n - at.stop))
    return tuple(inner) if job.halo_share == 1 else ()


def restore_tile(job: Job, source: Any, tile: Tile, run: Context) -> np.ndarray:
    """Read and restore one tile. The result has all of the image's axes."""
    plane, core = tile
    run.step()
    region = tiling.grown(core, job.reach, job.layout.plane_shape)
    patch = sampling.read(job.pixels(source), job.layout, plane, region)
    restored = restore_patch(job, patch, core, run)
    return restored.reshape([span.stop - span.start for span in job.layout.index(plane, core)])


@dataclass(frozen=True)
class RestoreTile:
    """The task that reads, restores and writes a tile by its number. Returns the pixels clipped."""

    job: Job
    source: Any
    target: Any
    tiles: tiling.Tiles
    encode: Callable[[np.ndarray], tuple[np.ndarray, int]] | None = None

    def __call__(self, number: int, run: Context) -> int:
        layout, (plane, core) = self.job.layout, self.tiles[number]
        region = list(layout.index(plane, core))
        if "S" in layout.axes:
            axis = layout.axes.index("S")
            count = layout.shape[axis]
            region[axis] = slice(0, count)
            colours = [
                restore_tile(
                    self.job,
                    self.source,
                    ((*plane[:axis], n, *plane[axis + 1 :]), core),
                    run.part(n / count, (n + 1) / count),
                )
                for n in range(count)
            ]
            restored = np.concatenate(colours, axis)
        else:
            restored = restore_tile(self.job, self.source, (plane, core), run)
        stored, clipped = self.encode(restored) if self.encode else (restored, 0)
        self.target[tuple(region)] = stored
        return clipped


def lazy(job: Job, source: Any, tile_shape: tuple[int, ...]) -> Any:
    """The restored Dask array. Each chunk reads only the chunks of `source` within its reach."""
    import dask.array as da
    from dask.array.overlap import ensure_minimum_chunksize

    layout = job.layout
    pieces: list[tuple[int, ...]] = [(1,) * n for n in layout.shape]
    depth = dict.fromkeys(range(len(pieces)), 0)
    for axis, size, reach in zip(layout.spatial, tile_shape, job.reach, strict=True):
        length = layout.shape[axis]
        pieces[axis] = ensure_minimum_chunksize(min(reach, length), tiling.chunks(length, size))
        depth[axis] = reach if len(pieces[axis]) > 1 else 0
    padded = da.overlap.overlap(source.rechunk(tuple(pieces)), depth, "none", allow_rechunk=False)
    threads = max(cores() // math.prod(padded.numblocks), 1)
    return padded.map_blocks(
        _Blocks(job, pieces, threads), chunks=tuple(pieces), meta=np.empty((0,) * len(pieces), "f4")
    )


class _Blocks:
    """Restores the overlapping blocks of a Dask array."""

    def __init__(self, job: Job, pieces: list[tuple[int, ...]], threads: int) -> None:
        self.job = job
        self.edges = [np.cumsum([0, *sizes]).tolist() for sizes in pieces]
        self.threads = threads

    def __call__(self, block: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        layout = self.job.layout
        core = tuple(slice(*self.edges[a][block_id[a] : block_id[a] + 2]) for a in layout.spatial)
        plane = tuple(0 if axis in layout.spatial else at for axis, at in enumerate(block_id))
        with fft.set_workers(self.threads):
            return restore_tile(self.job, _Already(block), (plane, core), Context())


class _Already:
    """A source whose one read has been done by Dask."""

    def __init__(self, block: np.ndarray) -> None:
        self.block = block

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.block
