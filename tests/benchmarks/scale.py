"""Peak memory and time of large runs from the command line: `make scale`. Needs 8 GB of disk."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
import zarr

from tests import scenes
from tests.benchmarks.common import hardware, publish, table, timed

# A fresh parent for each run, since the peak of a process's children never falls.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def run(folder, line):
    """(seconds, peak megabytes of the largest process)."""
    command = [
        sys.executable,
        "-c",
        MEASURE,
        sys.executable,
        "-m",
        "unsmear",
        "restore",
        *line.split(),
    ]
    seconds, kilobytes = timed(lambda: subprocess.check_output(command, cwd=folder))
    for output in folder.glob("out*"):
        shutil.rmtree(output)
    return seconds, int(kilobytes) * 1.024e-3


def rows(folder):
    psf = scenes.gaussian(2)
    tifffile.imwrite(folder / "psf.tif", psf)
    tile = (100 * scenes.periodic(scenes.picture(), psf, 40)[0].clip(0)).astype(np.uint16)
    for side in (6144, 19456):
        tiles = (tile for _ in range((side // 512) ** 2))
        tifffile.imwrite(
            folder / f"{side}.tif", tiles, shape=(side, side), dtype="u2", tile=(512, 512)
        )
        seconds, peak = run(
            folder,
            f"{side}.tif -o out.ome.zarr -m richardson-lucy -p iterations=3 --psf psf.tif --memory 1GB",
        )
        yield [
            f"{side:,}² tiled TIFF to OME-Zarr, `--memory 1GB`",
            seconds,
            f"{peak:.0f}",
            f"{1e9 * seconds / side**2:.0f} ns a pixel",
        ]
    tifffile.imwrite(folder / "psf3.tif", scenes.gaussian(1.2, 3))
    planes = (np.tile(np.roll(tile, z, 0), (4, 4)).astype("f4") for z in range(120))
    tifffile.imwrite(folder / "stack.tif", planes, shape=(120, 2048, 2048), dtype="f4")
    seconds, peak = run(
        folder,
        "stack.tif -o out.ome.zarr -m richardson-lucy -p iterations=1 --psf psf3.tif --memory 500MB",
    )
    yield ["a 3-D stack of 2 GB, `--memory 500MB`", seconds, f"{peak:.0f}", ""]
    line = "6144.tif -o out.ome.zarr -m richardson-lucy -p iterations=25 --psf psf.tif --tile 1024 --workers"
    one, two = (run(folder, f"{line} {workers}") for workers in (1, 2))
    yield ["6,144², 25 iterations, one worker", one[0], f"{one[1]:.0f}", ""]
    yield ["the same, two workers", two[0], f"{two[1]:.0f}", f"{one[0] / two[0]:.2f} times faster"]
    zarr.create_array(
        folder / "huge.zarr", shape=(500_000, 500_000), chunks=(512, 512), dtype="f4"
    )[:512, :512] = tile
    seconds, peak = run(
        folder, "huge.zarr -o out.ome.zarr -m wiener --psf psf.tif --memory 4GB --dry-run"
    )
    yield ["the plan for 1 TB", seconds, f"{peak:.0f}", ""]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        measured = table(
            ["Case", "Seconds", "Peak MB of a process", ""],
            list(rows(Path(name))),
        )
    publish("scale.md", "scale", f"{measured}\n\nOn {hardware()}.")
