"""What the benchmarks share: timing, tables, pictures, and writing into the docs."""

import os
import platform
import re
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from unsmear.numerics.parallel import one_core

_HELD = ExitStack()
DOCS = Path(__file__).parents[2] / "docs"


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


def hardware():
    path = Path("/proc/cpuinfo")
    info = path.read_text() if path.exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = " with AVX-512" if "avx512f" in info else " with AVX2" if "avx2" in info else ""
    processor = f"{name[1] if name else platform.machine()}{vectors}"
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def table(header, rows):
    def cell(value):
        return f"{value:.1f}" if isinstance(value, float | np.floating) else str(value)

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
