"""What the benchmarks share: timing, tables, pictures, and writing into the docs."""

import os
import platform
import re
import subprocess
import sys
import time
import traceback
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from unsmear.numerics.parallel import one_core

_HELD = ExitStack()
DOCS = Path(__file__).parents[2] / "docs"
# A trial of the benchmarks themselves, on small inputs, which leaves the docs alone.
TINY = "--tiny" in sys.argv


def data_folder():
    folder = Path(os.environ.get("UNSMEAR_DATA", ""))
    if not (folder / "astronomy").is_dir():
        raise SystemExit("Set UNSMEAR_DATA to the folder of real images (see docs/development.md).")
    return folder


def timed(work, repeats=1):
    """(the least time of `repeats` runs, the result)."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def sized(usual, tiny):
    return tiny if TINY else usual


def pair(image):
    """Seconds for SciPy's transform of `image` and its inverse: one worker for a plane, two for a stack."""
    image, repeats = image.astype(np.float32), sized(21, 3)
    with fft.set_workers(image.ndim - 1):
        return np.median([timed(lambda: fft.irfftn(fft.rfftn(image)))[0] for _ in range(repeats)])


# A fresh parent for each run, since the peak of a process's children never falls.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * 1.024e-3)
"""


def command(folder, line, **variables):
    """(seconds, processor seconds, peak megabytes of the largest process) for `unsmear line`."""
    words = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "unsmear", *line.split()]
    # An installed package has its bytecode.
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"unsmear {line} failed:\n{done.stderr[-2000:]}")
    return tuple(map(float, done.stdout.split()))


def run_parts(parts):
    """Those that the command line names, or all. One that fails does not stop the rest."""
    names, failed = [word for word in sys.argv[1:] if word != "--tiny"] or list(parts), []
    if unknown := set(names) - set(parts):
        raise SystemExit(f"There is no {', '.join(unknown)}. Choose among {', '.join(parts)}.")
    for name in names:
        try:
            print(f"{name} took {timed(parts[name])[0]:.0f} s.\n", flush=True)
        except (Exception, SystemExit):
            traceback.print_exc()
            failed.append(name)
    if failed:
        raise SystemExit(f"These failed: {', '.join(failed)}.")


def hardware():
    path = Path("/proc/cpuinfo")
    info = path.read_text() if path.exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = " with AVX-512" if "avx512f" in info else " with AVX2" if "avx2" in info else ""
    processor = f"{name[1] if name else platform.machine()}{vectors}"
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def table(header, rows):
    def cell(value):
        return f"{value:z.1f}" if isinstance(value, float | np.floating) else str(value)

    return "\n".join(
        "| " + " | ".join(map(cell, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def publish(page, name, text):
    """Print `text`, and put it between the markers called `name` in a page of the docs."""
    print(text, end="\n\n", flush=True)
    path = DOCS / page
    marked = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
    updated, count = re.subn(
        marked, lambda m: f"{m[1]}{text}\n{m[2]}", path.read_text(), count=1, flags=re.S
    )
    if not count:
        raise SystemExit(f"{path} has no block called {name}.")
    if not TINY:
        path.write_text(updated)


def save_panels(name, rows):
    """A picture in the docs, from rows of {title: image}. A row shares its first image's scale."""
    figure = Figure(figsize=(2.6 * len(rows[0]), 2.8 * len(rows)), layout="constrained")
    for panels, row in zip(
        figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
    ):
        first = next(iter(row.values()))
        for panel, (title, image) in zip(panels, row.items(), strict=True):
            panel.imshow(image, cmap="gray", vmin=first.min(), vmax=first.max())
            panel.set_title(title, fontsize=9)
            panel.set_axis_off()
    (DOCS / "pictures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "pictures" / f"{name}.jpg", dpi=90)


def keep_to_one_core():
    """For the processes of a pool, which fill the machine between them."""
    _HELD.enter_context(one_core())
