"""Peak memory and time of large runs from the command line: `make scale`. Needs 8 GB of disk.

Arguments choose among its `PARTS`.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import zarr

from tests import fluorescence, scenes
from tests.benchmarks.common import hardware, publish, table, timed
from unsmear import Context
from unsmear.batch.cluster import LOOPBACK, Cluster

# A fresh parent for each run, since the peak of a process's children never falls.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
PSF = scenes.gaussian(2)
QUICK = "-o out.ome.zarr -m richardson-lucy"


def run(folder, line):
    """(seconds, peak megabytes of the largest process)."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "unsmear", "restore"]
    seconds, kilobytes = timed(
        lambda: subprocess.check_output([*command, *line.split()], cwd=folder)
    )
    for output in folder.glob("out*"):
        shutil.rmtree(output)
    return seconds, f"{int(kilobytes) * 1.024e-3:.0f}"


def tile():
    return (100 * scenes.periodic(scenes.picture(), PSF, 40)[0].clip(0)).astype(np.uint16)


def write_mosaic(folder, side):
    tiles = iter([tile()] * (side // 512) ** 2)
    tifffile.imwrite(folder / "in.tif", tiles, shape=(side, side), dtype="u2", tile=(512, 512))
    tifffile.imwrite(folder / "psf.tif", PSF)


def memory(folder):
    for side in (6144, 19456):
        write_mosaic(folder, side)
        seconds, peak = run(folder, f"in.tif {QUICK} -p iterations=3 --psf psf.tif --memory 1GB")
        label = f"{side:,}² tiled TIFF to OME-Zarr, `--memory 1GB`"
        yield [label, seconds, peak, f"{1e9 * seconds / side**2:.0f} ns a pixel"]
    huge = zarr.create_array(
        folder / "huge.zarr", shape=(500_000,) * 2, chunks=(512, 512), dtype="f4"
    )
    huge[:512, :512] = one = tile()
    line = "huge.zarr -o out.ome.zarr -m wiener --psf psf.tif --memory 4GB --dry-run"
    yield ["the plan for 1 TB", *run(folder, line), ""]
    tifffile.imwrite(folder / "psf.tif", scenes.gaussian(1.2, 3))
    planes = (np.tile(np.roll(one, z, 0), (4, 4)).astype("f4") for z in range(120))
    tifffile.imwrite(folder / "in.tif", planes, shape=(120, 2048, 2048), dtype="f4")
    line = f"in.tif {QUICK} -p iterations=1 --psf psf.tif"
    free, held = run(folder, line), run(folder, f"{line} --memory 500MB")
    yield ["a stack of 2 GB", *free, ""]
    yield ["the same, `--memory 500MB`", *held, f"{held[0] / free[0]:.2f} times as long"]


def one_and_two(label, folder, line):
    one, two = (run(folder, f"{line} --workers {workers}") for workers in (1, 2))
    yield [f"{label}, one worker", *one, ""]
    yield ["the same, two workers", *two, f"{one[0] / two[0]:.2f} times as fast"]


def workers(folder):
    seen = fluorescence.observed("filaments", shape=(384, 384))
    plane, raw = seen.image.astype(np.uint16), folder / "raw"
    tifffile.imwrite(folder / "psf.tif", seen.psf)
    tifffile.imwrite(folder / "in.tif", np.tile(plane, (16, 16)), tile=(512, 512))
    line = "in.tif -o out.ome.zarr --psf psf.tif --tile 1024"
    yield from one_and_two("`auto` on 6,144² of fluorescence", folder, line)
    raw.mkdir()
    for number in range(256):
        tifffile.imwrite(raw / f"{number}.tif", np.roll(plane, number, 0))
    yield from one_and_two("`auto` on 256 files of 384²", folder, "raw -o out --psf psf.tif")
    for count in (1000, 10_000):
        for number in range(len(list(raw.iterdir())), count):
            (raw / f"{number}.tif").hardlink_to(raw / "0.tif")
        yield [
            f"the plan for {count:,} files",
            *run(folder, "raw -o out --psf psf.tif --dry-run"),
            "",
        ]


def runs(part):
    with tempfile.TemporaryDirectory() as name:
        measured = table(["Case", "Seconds", "Peak MB of a process", ""], list(part(Path(name))))
    publish("scale.md", part.__name__, f"{measured}\n\nOn {hardware()}.")


def waiting(seconds, *_):
    time.sleep(seconds)
    return 0


def dispatch():
    """Tasks that only wait stand in for the work of more cores than there are."""
    from distributed import Client, LocalCluster

    rows, rate = [], None
    for threads in (1, 5, 50):
        local = LocalCluster(n_workers=2, **LOOPBACK | {"threads_per_worker": threads})
        with local, Client(local) as client:
            total, slots = partial(Cluster(client).total, run=Context()), 2 * threads
            total(partial(waiting, 0), 20)
            rate = rate or 1000 / timed(partial(total, partial(waiting, 0), 1000))[0]
            for seconds in (0.05, 1.0):
                count = round(slots * 6 / max(seconds, slots / rate)) // slots * slots
                model = max(count * seconds / slots, count / rate)
                measured = timed(partial(total, partial(waiting, seconds), count))[0]
                rows.append([slots, count, f"{seconds:g}", model, measured])
    header = ["Tasks at once", "Tasks", "Seconds each", "Seconds by the model", "Seconds measured"]
    text = f"{table(header, rows)}\n\nHere r was {rate:.0f} tasks a second, on {hardware()}."
    publish("scale.md", "dispatch", text)


PARTS = {"memory": partial(runs, memory), "workers": partial(runs, workers), "dispatch": dispatch}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
