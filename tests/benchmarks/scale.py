"""The figures of docs/scale.md: `make scale`. Arguments choose among its `PARTS`. Needs 2 GB of disk."""

import multiprocessing
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import zarr

import unsmear
from tests import fluorescence, scenes
from tests.benchmarks import growth
from tests.benchmarks.common import command, hardware, publish, run_parts, sized, table, timed
from unsmear import Context
from unsmear.batch.cluster import Cluster
from unsmear.batch.workers import LOOPBACK
from unsmear.numerics.parallel import one_core

PSF = scenes.gaussian(2)
QUICK = "-o out.ome.zarr -m richardson-lucy --psf psf.tif --memory 500MB"


def run(folder, line):
    """(seconds, peak megabytes of the largest process)."""
    seconds, _, peak = command(folder, f"restore {line}")
    for output in folder.glob("out*"):
        shutil.rmtree(output)
    return seconds, f"{peak:.0f}"


def memory(folder):
    tile = (100 * scenes.periodic(scenes.picture(), PSF, 40)[0].clip(0)).astype(np.uint16)
    tifffile.imwrite(folder / "psf.tif", PSF)
    for side in sized((4096, 12800), (512,)):
        tiles = iter([tile] * (side // 512) ** 2)
        tifffile.imwrite(folder / "in.tif", tiles, shape=(side, side), dtype="u2", tile=(512, 512))
        seconds, peak = run(folder, f"in.tif {QUICK} -p iterations=3")
        yield [f"A tiled TIFF of {side:,}², to OME-Zarr", seconds, peak]
    huge = zarr.create_array(
        folder / "huge.zarr", shape=(500_000,) * 2, chunks=(512, 512), dtype="f4"
    )
    huge[:512, :512] = tile
    line = "huge.zarr -o out.ome.zarr -m wiener --psf psf.tif --memory 4GB --dry-run"
    yield ["The plan for an image of 1 TB", *run(folder, line)]
    tifffile.imwrite(folder / "psf.tif", scenes.gaussian(1.2, 3))
    depth, across = sized((64, 3), (8, 1))
    planes = (np.tile(np.roll(tile, z, 0), (across, across)).astype("f4") for z in range(depth))
    tifffile.imwrite(folder / "in.tif", planes, shape=(depth, *[512 * across] * 2), dtype="f4")
    yield ["A stack of 600 MB", *run(folder, f"in.tif {QUICK} -p iterations=1")]


def one_and_two(label, folder, line, repeats):
    """The repeat with the median ratio."""
    runs = [[run(folder, f"{line} --workers {n}") for n in (1, 2)] for _ in range(repeats)]
    runs.sort(key=lambda both: both[0][0] / both[1][0])
    speedups = [f"{one[0] / two[0]:.2f}" for one, two in runs]
    (one, two), spread = runs[repeats // 2], f" ({speedups[0]} to {speedups[-1]})" * (repeats > 1)
    return [label, one[0], two[0], speedups[repeats // 2] + spread, two[1]]


def _solving(image, model):
    with one_core():
        return timed(partial(unsmear.apply, image, model), 3)[0]


def two_cores(plane, psf):
    """The most that two workers could gain: the solver alone, in one process and in two at once."""
    work = np.tile(plane, sized((3, 3), 1)), unsmear.fit(plane, psf=psf)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def at_once(count):
            runs = [pool.submit(_solving, *work) for _ in range(count)]
            return max(one.result() for one in runs)

        at_once(2)  # starts both processes
        one, two = 2 * at_once(1), at_once(2)
    return ["Two tiles, with nothing to start, fit or write", one, two, f"{one / two:.2f}", ""]


def workers(folder):
    seen, raw = fluorescence.observed("filaments", shape=(384, 384)), folder / "raw"
    plane, side = seen.image.astype(np.uint16), sized(160, 64)
    tifffile.imwrite(folder / "psf.tif", seen.psf)
    tifffile.imwrite(folder / "in.tif", np.tile(plane, sized((16, 16), 1)), tile=(512, 512))
    line = "in.tif -o out.ome.zarr --psf psf.tif --tile 1024"
    yield one_and_two("One image of 6,144²", folder, line, 1)
    raw.mkdir()
    for number in range(sized(256, 3)):
        top, left = 12 * np.array(divmod(number, 16))
        tifffile.imwrite(raw / f"{number}.tif", plane[top : top + side, left : left + side])
    label = "256 files of 160²: the median of three runs"
    yield one_and_two(label, folder, "raw -o out --psf psf.tif", sized(3, 1))
    yield two_cores(plane, seen.psf)


def runs(part, *header):
    with tempfile.TemporaryDirectory() as name:
        measured = table(["Case", *header, "Peak MB of a process"], list(part(Path(name))))
    publish("scale.md", part.__name__, measured)


def waiting(seconds, *_):
    time.sleep(seconds)
    return 0


def dispatch():
    """Tasks that only wait stand in for the work of more cores than there are."""
    from distributed import Client, LocalCluster

    slots, quick, rounds = 100, sized(600, 20), sized(4, 1)
    local = LocalCluster(n_workers=2, **LOOPBACK | {"threads_per_worker": slots // 2})
    with local, Client(local) as client:
        total = partial(Cluster(client).total, run=Context())
        total(partial(waiting, 0), 20)
        rate = quick / timed(partial(total, partial(waiting, 0), quick))[0]
        seconds = timed(partial(total, partial(waiting, 1), rounds * slots))[0]
    text = (
        f"Here r was {rate:.0f} tasks a second. On {slots} threads, {rounds * slots} tasks that each "
        f"wait for a second took {seconds:.1f} s.\n\nAll on {hardware()}."
    )
    publish("scale.md", "dispatch", text)


PARTS = {
    "memory": partial(runs, memory, "Seconds"),
    "growth": growth.main,
    "workers": partial(runs, workers, "One worker, s", "Two, s", "Times as fast"),
    "dispatch": dispatch,
}

if __name__ == "__main__":
    run_parts(PARTS)
