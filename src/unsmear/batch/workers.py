"""Start worker processes on this computer.

This module imports nothing heavy. So the workers load their libraries while the command loads its own.
"""

import gc
import logging
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from typing import Any

from unsmear.core.errors import ParameterError, UnsmearError

# Nothing that a local cluster opens can be reached from another machine.
LOOPBACK: dict[str, Any] = {
    "threads_per_worker": 1,
    "memory_limit": 0,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
# Dask tells a worker's allocator to return all memory at once, so every block's scratch array is
# mapped afresh, which costs a third more time. These let it keep them.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**24}
# A local cluster shows no dashboard, so it need not watch itself at the cost of its workers' cores.
UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
# What a worker's first task would otherwise wait for.
PRELOADED = ["unsmear.batch.folders", "unsmear.restorers.auto.restorer", "zarr"]


class Workers(ExitStack):
    """Where a command works: in `count` processes, on the cluster at `scheduler`, or else on threads.

    The processes start at once, in the background, and `client` is the future of their
    `distributed.Client`. They stop when this is first closed.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        super().__init__()
        self.count, self.scheduler = count, scheduler
        self.client: Future[Any] | None = None
        if count is None and scheduler is None:
            return
        if count is not None and scheduler is not None:
            raise ParameterError("Give either workers or a scheduler, not both.")
        try:
            import_module("distributed")
        except ImportError:
            raise UnsmearError(
                'A cluster needs an extra. In unsmear\'s folder, run: pip install ".[cluster]"'
            ) from None
        if count is not None:
            self._start()

    def _start(self) -> None:
        import dask
        from distributed import Client, LocalCluster, SchedulerPlugin
        from distributed.gc import disable_gc_diagnosis

        class Untimed(SchedulerPlugin):
            """Dask times the garbage collector in a callback, which would swallow a Ctrl-C."""

            async def start(self, scheduler: Any) -> None:
                disable_gc_diagnosis()

        def start() -> Any:
            scheduler = LOOPBACK["scheduler_kwargs"] | {"plugins": [Untimed()]}
            options = LOOPBACK | {"scheduler_kwargs": scheduler, "silence_logs": logging.CRITICAL}
            cluster = LocalCluster(n_workers=self.count, preload=__name__, **options)
            client = Client(running.enter_context(cluster), set_as_default=False)
            running.callback(client.close)
            return client

        # Dask imports it as it starts, and two threads must not do so at once.
        import_module("numpy")
        environment = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in ALLOCATOR.items()}
        self.enter_context(dask.config.set(environment | UNWATCHED))
        running = self.enter_context(ExitStack())
        self.client = self.enter_context(ThreadPoolExecutor(1)).submit(start)


def dask_setup(worker: Any) -> None:
    """Dask calls this in each of those processes, before it hands out any work."""
    # Modules are never garbage. Searching them would slow the imports, the tasks and the exit.
    gc.disable()
    try:
        for name in PRELOADED:
            import_module(name)
    finally:
        gc.freeze()
        gc.enable()
