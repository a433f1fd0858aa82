"""A job's tiles as tasks, or as a lazy Dask array."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.errors import PluginError
from unsmear.judge.error import scatter
from unsmear.measure import blemishes
from unsmear.numerics.parallel import cores, cut, lengths
from unsmear.pipeline import sampling, tiling
from unsmear.pipeline.executors import Threads
from unsmear.pipeline.job import Job
from unsmear.pipeline.sampling import Patch

Tile = tuple[tuple[int, ...], tuple[slice, ...]]


def restore_all(job: Job, source: Any, tile: tiling.TileSize, run: Context) -> Any:
    """The restored array; lazy if `source` is a Dask array."""
    tile_shape = job.tile_shape(tile)
    if hasattr(source, "dask"):
        restored = (lazy_and_moved if job.geometry.moves else lazy)(job, source, tile_shape)
    else:
        target, tiles = _Result(job.output.shape), tiling.Tiles(job.output, tile_shape)
        Threads().total(RestoreTile(job, source, target, tiles), tiles.count, run)
        restored = target.array
    run.step(1.0)
    return restored


class _Result:
    """An array that is made at the first write, by when a lone tile's solver has given its memory back."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._made, self._lock = cache(partial(np.empty, shape, np.float32)), threading.Lock()

    @property
    def array(self) -> np.ndarray:
        with self._lock:
            return self._made()

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        self.array[region] = values


def restore_patch(job: Job, patch: Patch, core: tuple[slice, ...], run: Context) -> np.ndarray:
    """The restored upright `core`, from a recorded `patch` that holds it and its `reach`."""
    number, colour = job.layout.band(patch.plane)
    scan, original = job.geometry.scan, _part(job, patch, core)
    if colour >= job.layout.colours:
        return np.zeros_like(original) if job.of_error else original
    channel = job.channels[number]
    if channel.surveys[colour].calibrated_only().corrections:
        original = _part(job, channel.surveys[colour].corrected(patch), core)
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
    return np.where(context.missing[inner] & (scan.known(core) if scan else True), kept, restored)


def _part(job: Job, patch: Patch, core: tuple[slice, ...]) -> np.ndarray:
    if scan := job.geometry.scan:
        return scan.nearest(patch.pixels, patch.region, core)
    return patch.pixels[tiling.within(core, patch.region)]


def prepared(
    job: Job, patch: Patch, core: tuple[slice, ...]
) -> tuple[np.ndarray, Context, tuple[slice, ...]]:
    """`core` with its halo as a restorer gets it, its context, and where `core` lies in it."""
    number, colour = job.layout.band(patch.plane)
    survey, region = job.channels[number].surveys[colour], job.geometry.around(core, job.halo)
    patch = patch.with_uncertainty(job.uncertainty, job.layout)
    if scan := job.geometry.scan:
        tile, context = scan.upright(*survey.prepare(patch), region)
    else:
        tile, context = survey.prepare(patch, tiling.within(region, patch.region))
    return tile, context, tiling.within(core, region)


def _inner_axes(job: Job, core: tuple[slice, ...]) -> tuple[int, ...]:
    spans = enumerate(zip(core, job.halo, job.layout.plane_shape, strict=True))
    inner = (axis for axis, (at, halo, n) in spans if halo < min(at.start, n - at.stop))
    return tuple(inner) if job.halo_share == 1 and not job.geometry.scan else ()


def to_read(job: Job, core: tuple[slice, ...]) -> tuple[slice, ...]:
    """The recorded region that is needed to restore an upright `core`."""
    region = job.geometry.recorded(job.geometry.around(core, job.halo))
    return tiling.grown(region, [blemishes.MARGIN] * len(region), job.layout.plane_shape)


def restore_tile(job: Job, source: Any, tile: Tile, run: Context) -> np.ndarray:
    """Read and restore one tile of the output. The result has all of the image's axes."""
    plane, core = tile
    run.step()
    shape, blank = lengths(job.layout.index(plane, core)), np.nan if job.of_error else 0.0
    if (upright := job.geometry.needed(plane, core)) is None:
        return np.full(shape, blank, np.float32)
    whole = lengths(core) == job.layout.plane_shape and not (job.of_error or job.geometry.moves)
    if whole and plane in job.finished:
        return job.finished[plane].reshape(shape).copy()
    patch = sampling.read(job.pixels(source), job.layout, plane, to_read(job, upright))
    restored = restore_patch(job, patch, upright, run)
    if job.geometry.moves:
        restored = job.geometry.placed(restored, upright, plane, core, blank)
    return restored.reshape(shape)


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


def lazy_and_moved(job: Job, source: Any, tile_shape: tuple[int, ...]) -> Any:
    """`lazy` for an output whose chunks do not lie where their input does."""
    import dask.array as da
    from dask import delayed

    layout, sizes = job.layout, dict(zip(job.layout.spatial, tile_shape, strict=True))
    steps = [sizes.get(axis, 1) for axis in range(len(layout.shape))]
    grid = np.empty(
        [-(-n // step) for n, step in zip(job.output.shape, steps, strict=True)], object
    )
    restore, shared = delayed(_restore_block), delayed(job, traverse=False)
    for place, index in zip(np.ndindex(grid.shape), cut(job.output.shape, steps), strict=True):
        plane = tuple(0 if axis in sizes else at for axis, at in enumerate(place))
        core = tuple(index[axis] for axis in layout.spatial)
        upright = job.geometry.needed(plane, core)
        block = upright and source[layout.index(plane, to_read(job, upright))]
        grid[place] = da.from_delayed(restore(shared, block, (plane, core)), lengths(index), "f4")
    return da.block(grid.tolist())


def _restore_block(job: Job, block: np.ndarray, tile: Tile) -> np.ndarray:
    return restore_tile(job, _Already(block), tile, Context())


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
