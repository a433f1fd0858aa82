"""Run numbered tasks on a distributed Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError, UnsmearError, one_line
from unsmear.pipeline.executors import Executor, Task, Threads

# Tasks queued for each of a cluster's threads. The scheduler never holds more, however large the job.
QUEUED = 3
CONNECT_SECONDS = 15
# Dask tells a worker's allocator to return all memory at once, so every block's scratch array is
# mapped afresh, which costs a third more time. These let it keep them.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**24}


@dataclass(frozen=True)
class Cluster:
    """A `distributed.Client`. Workers read and write their own tiles, so they must see the files."""

    client: Any
    local: bool = False

    @property
    def width(self) -> int:
        threads = list(self.client.nthreads().values()) or [1]
        return int(sum(threads) if self.local else max(threads))

    def total(self, task: Task, count: int, run: Context, width: int | None = None) -> int:
        from distributed import KilledWorker, wait

        # A task's result and not scattered data, so that it can be made again if a worker dies.
        shared = self.client.submit(
            _Sent(task), pure=False, key=f"unsmear-job-{id(task):x}-{id(run):x}"
        )
        numbers, pending = iter(range(count)), set[Any]()
        total = finished = 0
        try:
            while finished < count:
                room = QUEUED * max(sum(self.client.nthreads().values()), 1) - len(pending)
                pending |= {
                    self.client.submit(_run_one, shared, n, pure=False)
                    for n in islice(numbers, max(room, 0))
                }
                try:
                    done, pending = wait(pending, timeout=0.5, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    done = set()
                total += sum(future.result() for future in done)
                finished += len(done)
                run.step(finished / count)
        except KilledWorker as error:
            raise UnsmearError(
                "Workers keep dying on one tile; pass a smaller --memory or --tile."
            ) from error
        finally:
            self.client.cancel([*pending, shared])
        return total


class _Sent:
    """Carries a task past Dask's habit of taking dataclasses apart."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def __call__(self) -> Task:
        return self.task


def _run_one(task: Task, number: int) -> int:
    return task(number, Context())


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Threads; or a local cluster of `workers` processes; or the cluster at `scheduler`."""
    if workers is None and scheduler is None:
        yield Threads()
        return
    if workers is not None and scheduler is not None:
        raise ParameterError("Give either workers or a scheduler, not both.")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise UnsmearError(
            'A cluster needs an extra. In unsmear\'s folder, run: pip install ".[cluster]"'
        ) from None
    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise UnsmearError(
                f"Cannot reach a scheduler at {scheduler}: {one_line(error)}."
            ) from error
        with client:
            yield Cluster(client)
        return
    import dask

    with (
        dask.config.set(
            {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in ALLOCATOR.items()}
        ),
        LocalCluster(n_workers=workers, silence_logs=logging.CRITICAL, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield Cluster(client, local=True)


# Nothing that a local cluster opens can be reached from another machine.
LOOPBACK: dict[str, Any] = {
    "threads_per_worker": 1,
    "memory_limit": 0,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
