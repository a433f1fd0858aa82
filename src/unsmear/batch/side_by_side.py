"""Work on several small files at once, on the threads of this process.

Much of a small file's time goes to steps that one thread must do alone, such as judging its result.
"""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import TypeVar

from unsmear.core.context import Context
from unsmear.numerics.parallel import one_core

Item = TypeVar("Item")
Done = TypeVar("Done")

# Python runs one thread at a time, so more than these would only wait, and hold memory.
MOST_THREADS = 4


def side_by_side(
    work: Callable[[Item, Context], Done], items: Iterable[Item], width: int, run: Context
) -> Generator[Done, None, None]:
    """The result of `work` for each item, as it ends. However this ends, no thread is left at work."""
    stop, items, pending = threading.Event(), iter(items), set[Future[Done]]()

    def one(item: Item) -> Done:
        with one_core():
            return work(item, Context(cancelled=stop.is_set))

    with ThreadPoolExecutor(width) as pool:
        try:
            while pending := pending | {
                pool.submit(one, x) for x in islice(items, width - len(pending))
            }:
                run.step()
                ended, pending = wait(pending, 0.3, FIRST_COMPLETED)
                yield from (future.result() for future in ended)
        finally:
            stop.set()
