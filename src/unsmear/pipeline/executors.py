"""Where numbered tasks run, and the usual place: Dask's threads."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from scipy import fft

from unsmear.core.context import Context
from unsmear.numerics.parallel import cores

# Takes its number and a context; returns a count, and the counts are added up.
Task = Callable[[int, Context], int]


class Executor(Protocol):
    @property
    def width(self) -> int:
        """How many tasks run at once within one memory limit."""

    def total(self, task: Task, count: int, run: Context, width: int | None = None) -> int:
        """Run tasks 0 to `count` - 1, at most `width` at once if the executor can hold to that."""

    def gather(self, work: Callable[[int, Context], Any], count: int, run: Context) -> list[Any]:
        """The results of `count` pieces of work, each of which could use a whole machine."""


class Threads:
    @property
    def width(self) -> int:
        return cores()

    def gather(self, work: Callable[[int, Context], Any], count: int, run: Context) -> list[Any]:
        return [work(n, run.part(n / count, (n + 1) / count)) for n in range(count)]

    def total(self, task: Task, count: int, run: Context, width: int | None = None) -> int:
        width = max(min(width or cores(), count), 1)
        numbers, lock, failed = iter(range(count)), threading.Lock(), threading.Event()
        fractions: dict[int, float] = {}
        finished = 0

        def advance(number: int, fraction: float) -> None:
            with lock:
                fractions[number] = fraction
                run.step(min((finished + sum(fractions.values())) / count, 1.0))

        def stopped() -> bool:
            return failed.is_set() or (run.cancelled is not None and run.cancelled())

        def drain(_: int) -> int:
            nonlocal finished
            total = 0
            # Tiles or transforms share the cores, never both.
            with fft.set_workers(max(cores() // width, 1)):
                for number in numbers:
                    total += task(
                        number, replace(run, progress=partial(advance, number), cancelled=stopped)
                    )
                    advance(number, 1.0)
                    with lock:
                        finished += 1
                        del fractions[number]
            return total

        if width == 1:
            return drain(0)
        from concurrent.futures import ThreadPoolExecutor

        from dask import threaded

        graph = {("tiles", lane): (drain, lane) for lane in range(width)}
        # Leaving the pool waits for every thread, so none writes to a file that is being removed.
        with ThreadPoolExecutor(width) as pool:
            try:
                return sum(threaded.get(graph, list(graph), pool=pool))
            finally:
                failed.set()
