"""Run numbered tasks on a distributed Dask cluster."""

import math
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from unsmear.batch.shared_files import SharedFiles, check_once, marked
from unsmear.batch.workers import Workers
from unsmear.core.context import Context
from unsmear.core.errors import UnsmearError, one_line
from unsmear.numerics.parallel import one_core
from unsmear.pipeline.executors import Executor, Task, Threads

# Tasks queued for each of a cluster's threads. The scheduler never holds more, however large the job.
QUEUED = 3
CONNECT_SECONDS = 15


class Cluster:
    """A `distributed.Client`. Workers read and write their own tiles, so they must see the files.

    A local one has that many `workers`, and its client may be a future, while they are starting.
    A worker checks the `files` before it does any work.
    """

    def __init__(
        self, client: Any, workers: int | None = None, files: SharedFiles | None = None
    ) -> None:
        self._client, self._workers, self._files = client, workers, files

    @property
    def client(self) -> Any:
        return self._client.result() if isinstance(self._client, Future) else self._client

    @property
    def local(self) -> bool:
        return self._workers is not None

    @property
    def width(self) -> int:
        return self._workers or int(max(self.client.nthreads().values(), default=1))

    def total(self, task: Task, count: int, run: Context, width: int | None = None) -> int:
        return sum(result for _, result in self._whole(task, count, run))

    def gather(self, work: Callable[[int, Context], Any], count: int, run: Context) -> list[Any]:
        if count == 1:
            return [work(0, run)]
        results = dict(self._whole(work, count, run))
        return [results[number] for number in range(count)]

    def stream(self, work: Any, items: Iterable[Any], run: Context) -> Iterator[tuple[Any, Any]]:
        """(item, ``work(item, context)``) as each ends; or `Killed` for one that its workers died of.

        Others may have been waiting on the same worker, so each such item gets one more try alone.
        """
        suspects = []
        for item, result in self._stream(work, items, run, QUEUED):
            if result is Killed:
                suspects.append(item)
            else:
                yield item, result
        for item in suspects:
            yield from self._stream(work, [item], run, 1)

    def _whole(self, work: Any, count: int, run: Context) -> Iterator[tuple[int, Any]]:
        for done, (number, result) in enumerate(self._stream(work, range(count), run, QUEUED), 1):
            if result is Killed:
                raise UnsmearError(
                    "Workers keep dying on one tile; pass a smaller --memory or --tile."
                )
            run.step(done / count)
            yield number, result

    def _stream(
        self, work: Any, items: Iterable[Any], run: Context, queued: int
    ) -> Iterator[tuple[Any, Any]]:
        from distributed import KilledWorker, as_completed

        client, items = self.client, iter(items)
        # A task's result and not scattered data, so that it can be made again if a worker dies.
        shared = client.submit(
            _Sent((work, self._files)), pure=False, key=f"unsmear-job-{secrets.token_hex(8)}"
        )
        pending, ended, room, counted = (
            dict[Any, Any](),
            as_completed(loop=client.loop),
            0,
            -math.inf,
        )
        try:
            while True:
                if time.monotonic() > counted + 1:
                    room, counted = (
                        queued * max(sum(client.nthreads().values()), 1),
                        time.monotonic(),
                    )
                for item in islice(items, max(room - len(pending), 0)):
                    future = client.submit(_run_one, shared, _Sent(item), pure=False)
                    pending[future] = item
                    ended.add(future)
                if not pending:
                    return
                run.step()
                with ended.thread_condition:
                    ended.thread_condition.wait_for(ended.has_ready, 0.3)
                for future in ended.next_batch(block=False):
                    try:
                        result = future.result()
                    except KilledWorker:
                        result = Killed
                    yield pending.pop(future), result
        finally:
            client.cancel([*pending, shared])


class Killed:
    """Stands for the result of work that its workers died of."""


class _Sent:
    """Carries a value past Dask's habit of taking dataclasses apart."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


def _run_one(job: tuple[Any, SharedFiles | None], item: _Sent) -> Any:
    work, files = job
    if files:
        check_once(files)
    with one_core():
        return work(item.value, Context())


@contextmanager
def sharing(executor: Any, inputs: Iterable[Path], folder: Path) -> Iterator[Any]:
    """`executor`, whose workers, if they may be elsewhere, must see these `inputs` and that output `folder`."""
    if not isinstance(executor, Cluster) or executor.local:
        yield executor
        return
    with marked(inputs, folder) as files:
        yield Cluster(executor.client, files=files)


@contextmanager
def executor_for(workers: Workers) -> Iterator[Executor]:
    """Local `workers` have stopped when this ends."""
    if workers.scheduler is None:
        with workers:
            yield Cluster(workers.client, workers.count) if workers.client else Threads()
        return
    from distributed import Client

    try:
        client = Client(workers.scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise UnsmearError(
            f"Cannot reach a scheduler at {workers.scheduler}: {one_line(error)}."
        ) from error
    with client:
        yield Cluster(client)
