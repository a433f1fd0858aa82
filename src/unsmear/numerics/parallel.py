"""Share array work among threads."""

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
from scipy import fft

Item = TypeVar("Item")
Region = tuple[slice, ...]
Span = tuple[int, int]

# A few arrays of this many pixels fit the second-level cache together.
PART_PIXELS = 2**16
# A kernel's task has about this many, so that Python's own time is little beside it.
TASK_PIXELS = 2**18


_own = threading.local()


@contextmanager
def one_core() -> Iterator[None]:
    """For a task among others that fill the machine between them."""
    before, _own.single = getattr(_own, "single", False), True
    try:
        yield
    finally:
        _own.single = before


def cores() -> int:
    """The cores that this thread may use."""
    if getattr(_own, "single", False):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    """Kept, since starting a thread takes as long as convolving a block."""
    return ThreadPoolExecutor(os.cpu_count(), "unsmear")


if hasattr(os, "register_at_fork"):  # a child process has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def each(work: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Call `work` for every item, on as many threads as `scipy.fft` may use here.

    Within `work` that number is one, so the cores are never oversubscribed.
    """
    threads, remaining = min(fft.get_workers(), len(items)), iter(items)
    if threads <= 1:
        for item in remaining:
            work(item)
        return

    def drain() -> None:
        try:
            for item in remaining:
                work(item)
        finally:  # after an error, leave nothing for the other threads
            for _ in remaining:
                pass

    others = [_pool().submit(drain) for _ in range(threads - 1)]
    try:
        with fft.set_workers(1):
            drain()
    finally:
        others = [other for other in others if not other.cancel()]
        wait(others)
    for other in others:
        other.result()


def cut(shape: Sequence[int], steps: Sequence[int]) -> list[Region]:
    """The boxes of length `steps` that cover an array."""
    spans = (
        [slice(at, min(at + step, n)) for at in range(0, n, step)]
        for n, step in zip(shape, steps, strict=True)
    )
    return list(itertools.product(*spans))


def even_spans(length: int, quantum: int, count: int) -> list[Span]:
    """A length in at most `count` even pieces, each of whole quanta."""
    quanta = length // quantum
    count = min(max(count, 1), quanta)
    return list(itertools.pairwise(n * quanta // count * quantum for n in range(count + 1)))


def task_count(pixels: int) -> int:
    """Into how many tasks to cut a kernel's work. It is even, or one if that is not worth a thread."""
    return 1 if pixels < 2 * PART_PIXELS else 2 * max(round(pixels / TASK_PIXELS / 2), 1)


def lengths(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def in_parts(work: Callable[[Region], object], shape: Sequence[int]) -> None:
    """Call `work` on runs of whole rows that fit the cache, so that its steps cost one pass."""
    steps = [max(PART_PIXELS // math.prod(shape[axis:]), 1) for axis in range(1, len(shape))]
    each(work, cut(shape, [*steps, shape[-1]]))


def mapped(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """A pixel-wise `function` of `arrays` of one shape, as a new float32 array, made `in_parts`."""
    result = np.empty(arrays[0].shape, np.float32)
    in_parts(lambda at: result.__setitem__(at, function(*(a[at] for a in arrays))), result.shape)
    return result


def copied(array: np.ndarray) -> np.ndarray:
    return mapped(np.asarray, array)
