"""Share frames among threads, or among the workers of a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from unsmear.core.context import Context
from unsmear.pipeline.executors import Executor, Threads

Outcome = TypeVar("Outcome")
Item = TypeVar("Item")

# Each share of the frames returns a sum as large as the image, so there are no more than this.
MOST_SHARES = 32
# Each thread holds a frame and its sums, which take this much for each pixel. Unless there is
# another limit, they share the second.
BYTES_PER_PIXEL, USUAL_MEMORY = 150, 8 * 10**9


@dataclass(frozen=True)
class Crew:
    """Those who work on frames of this many `pixels`, within this `memory`."""

    executor: Executor
    pixels: int
    memory: int | None = None

    def share(
        self,
        work: Callable[[Sequence[int], Context], Outcome],
        numbers: Sequence[int],
        run: Context,
    ) -> list[Outcome]:
        """What `work` makes of each of a few runs of these `numbers`, in their order."""
        client = getattr(self.executor, "client", None) or _users_client()
        room = (self.memory or USUAL_MEMORY) // (BYTES_PER_PIXEL * self.pixels)
        width = min(self.executor.width, room)
        if client is not None:
            width = max(sum(client.nthreads().values()), self.executor.width)
        parts = np.array_split(np.asarray(numbers), max(min(width, MOST_SHARES, len(numbers)), 1))
        task = _Share(work, [part.tolist() for part in parts])
        if not isinstance(self.executor, Threads):
            return self.executor.gather(task, len(parts), run)
        if client is not None:
            return list(client.gather(client.map(task, range(len(parts)), pure=False)))
        outcomes: dict[int, Outcome] = {}

        def keep(number: int, run: Context) -> int:
            outcomes[number] = task(number, run)
            return 0

        self.executor.total(keep, len(parts), run)
        return [outcomes[number] for number in range(len(parts))]


class _Share:
    def __init__(self, work: Callable[..., Any], parts: list[list[int]]) -> None:
        self.work, self.parts = work, parts

    def __call__(self, number: int, run: Context | None = None) -> Any:
        return self.work(self.parts[number], run or Context())


def _users_client() -> Any:
    """The `distributed.Client` that the caller has made the default, if any."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "nthreads") else None


def counted(items: Iterator[Item], count: int, run: Context) -> Iterator[Item]:
    """`items`, with a report of progress before each."""
    for done, item in enumerate(items):
        run.step(done / count)
        yield item
