"""One way to spread batches of work: over local cores, or over a Dask cluster."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self, TypeVar

from tepplat.errors import InputError

Shared = TypeVar("Shared")
Batch = TypeVar("Batch")
Answer = TypeVar("Answer")

# A new process spends about this long on imports, so shorter jobs are quicker without one.
_PROCESS_START_S = 4.0


class Workers:
    """The cores of this machine."""

    def __init__(self, count: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.count = count or cores or 1
        self._threads = ThreadPoolExecutor(self.count)
        self._processes: Any = None
        self._is_busy = False

    def map(
        self,
        function: Callable[[Shared, Batch], Answer],
        shared: Shared,
        batches: Sequence[Batch],
        *,
        releases_gil: bool = False,
    ) -> Iterator[Answer]:
        """Yield `function(shared, batch)` for each batch, in order.

        The function must depend on its arguments alone: a batch may run anywhere, and twice if a worker dies.
        """
        task = partial(function, shared)
        if len(batches) < 2 or self.count == 1:
            return map(task, batches)
        return self._threads.map(task, batches) if releases_gil else self._in_processes(task, batches)

    def _in_processes(self, task: Callable[[Batch], Answer], batches: Sequence[Batch]) -> Iterator[Answer]:
        done, quickest_s = 0, float("inf")
        while self._processes is None and done < len(batches):
            started = time.perf_counter()
            answer = task(batches[done])
            quickest_s = min(quickest_s, time.perf_counter() - started)
            done += 1
            yield answer
            left = len(batches) - done
            if left > 1 and quickest_s * left * (1 - 1 / self.count) > _PROCESS_START_S:
                # Unlike multiprocessing, loky neither forks threads nor re-runs the user's script.
                from loky import ProcessPoolExecutor

                self._processes = ProcessPoolExecutor(self.count, env={"OMP_NUM_THREADS": "1"})
        if done < len(batches):
            self._is_busy = True
            for number, answer in enumerate(self._processes.map(task, batches[done:]), done + 1):
                self._is_busy = number < len(batches)
                yield answer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)
        if self._processes is not None:
            self._processes.shutdown(kill_workers=self._is_busy)


class ClusterWorkers(Workers):
    """The workers of a Dask scheduler. They need the same tepplat and plugins installed."""

    _CONNECT_S = 10

    def __init__(self, scheduler: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "a scheduler needs Dask", remedy="Install tepplat with its 'cluster' extra."
            ) from None
        try:
            self._client = Client(scheduler, timeout=self._CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error})",
                remedy="Start one, or check the address.",
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=6 * self._CONNECT_S)
        except TimeoutError:
            self._client.close()
            raise InputError(
                f"the scheduler at {scheduler} has no workers", remedy="Start one with 'dask worker'."
            ) from None
        self.count = sum(self._client.nthreads().values())
        self._sent: dict[int, tuple[object, Any]] = {}

    def map(
        self,
        function: Callable[[Shared, Batch], Answer],
        shared: Shared,
        batches: Sequence[Batch],
        *,
        releases_gil: bool = False,
    ) -> Iterator[Answer]:
        if len(batches) < 2:
            return (function(shared, batch) for batch in batches)
        if id(shared) not in self._sent:
            # Sent as a task rather than scattered: the scheduler can run it again if its worker dies.
            self._sent[id(shared)] = shared, self._client.submit(_Sealed(shared), pure=False)
        remote = self._sent[id(shared)][1]
        futures = [self._client.submit(_Sealed(batch, function), remote, pure=False) for batch in batches]
        return (future.result() for future in futures)

    def __exit__(self, *_: object) -> None:
        self._client.close()


class _Sealed:
    """Carries a value to a worker whole; Dask would search lists and dicts for tasks, and rebuild them."""

    def __init__(self, value: Any, function: Callable[[Any, Any], Any] | None = None) -> None:
        self.value, self.function = value, function

    def __call__(self, *shared: Any) -> Any:
        return self.value if self.function is None else self.function(shared[0], self.value)
