"""What Bio-Formats, the reader of Fiji, makes of files. It is under the GPL, and only tests run it."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest


@dataclass(frozen=True)
class Series:
    """`pixels` are TCZYX, with colours as channels. `folds` are the lengths folded into T, C and Z."""

    format: str
    pixels: np.ndarray
    folds: tuple[int, ...]
    pixel_size: dict[str, float]
    time_step: float | None
    channels: list[str]


def opened(paths):
    """Each file's series. Java is slow to start, so ask for all files at once."""
    jar = Path(os.environ.get("BIOFORMATS_JAR", ""))
    if not (jar.is_file() and shutil.which("javac")):
        pytest.skip("needs a JDK, and bioformats_package.jar in BIOFORMATS_JAR (see .ci/run)")
    with TemporaryDirectory() as folder:
        program = Path(__file__).with_name("Opened.java")
        command = ["java", "-XX:TieredStopAtLevel=1", "-cp", jar, program, folder, *paths]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        assert run.returncode == 0, run.stderr
        return [
            [_series(answer) for answer in sorted(Path(folder).glob(f"{number}-*.txt"))]
            for number in range(len(paths))
        ]


def _series(answer):
    kind, stored, shape, folds, steps, *channels = answer.read_text("utf-8").splitlines()
    order, name = stored.split()
    dtype = np.dtype({"float": "float32"}.get(name, name)).newbyteorder(order)
    *sizes, interval = map(float, steps.split())
    return Series(
        kind,
        np.fromfile(answer.with_suffix(".raw"), dtype).reshape([int(n) for n in shape.split()]),
        tuple(map(int, folds.split())),
        {axis: size for axis, size in zip("ZYX", sizes, strict=True) if size},
        interval or None,
        channels,
    )
