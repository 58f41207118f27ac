"""Folds and resamples on all cores, behind a progress bar."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from time import monotonic
from typing import Any, TypeVar

import torch
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")
_TIMED = 10  # seconds of work that give its pace
_LONG = 300  # seconds, past which a silent run would be taken for a hung one


class _Bar(tqdm):
    """Where no bar is drawn, as in a job's log, long work says once how long it will take."""

    def __init__(self, label: str, total: int | None, progress: bool) -> None:
        super().__init__(desc=label, total=total, leave=False, disable=None if progress else True)
        self._label = label
        self._left = total or 0
        self._first: tuple[float, int] | None = None  # the time and what was left, at the first update
        self._is_silent = self.disable

    def update(self, n: Any = 1) -> None:
        if not n:
            return
        super().update(n)
        self._left -= n
        self._first = self._first or (monotonic(), self._left)  # what came before may have been compiling
        seconds = monotonic() - self._first[0]
        if self._is_silent and seconds >= _TIMED:
            needed = seconds * self._left / max(self._first[1] - self._left, 1)
            if needed > _LONG:
                self._is_silent = False
                span = f"{needed / 60:.0f} minutes" if needed < 7200 else f"{needed / 3600:,.0f} hours"
                news = f"{self._label}: at this pace, the {self._left:,} left of {self.total:,} will take about {span}."
                logging.getLogger(__name__).warning(news)


class Workers:
    """The calling thread and ``count - 1`` others.

    Each task is serial and has its own random numbers, so results do not depend on ``count``.
    """

    def __init__(self, count: int = 1, progress: bool = False) -> None:
        self.count = count
        self.progress = progress
        self._pool: ThreadPoolExecutor | None = None

    @classmethod
    def of(cls, n_jobs: int | None, progress: bool) -> "Workers":
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return cls(cores if n_jobs is None or n_jobs < 1 else n_jobs, progress)

    def bar(self, label: str, total: int | None) -> tqdm:
        return _Bar(label, total, self.progress)

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """Start the threads. Meanwhile torch, BLAS and the kernels are serial, so no core is oversubscribed."""
        with torch_threads(1), _blas().limit(limits=1):
            if self.count > 1:
                self._pool = ThreadPoolExecutor(self.count - 1, initializer=torch.set_num_threads, initargs=(1,))
            try:
                yield
            finally:
                pool = self._pool
                self._pool = None
                if pool is not None:
                    pool.shutdown(cancel_futures=True)

    def start(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Begin a task in the background. The result comes from calling what this returns, once."""
        future = self._submit(function, *arguments)
        return lambda: function(*arguments) if future.cancel() else future.result()

    def run(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """``map``, on this thread and any that are idle. A task may call it too."""
        results: list[Any] = [None] * len(items)

        def task(k: int) -> None:
            results[k] = function(items[k])

        # A busy pool keeps even a cancelled call in its queue. So it gets only this, which ends empty.
        waiting = deque(partial(task, k) for k in range(len(items)))
        others = [self._submit(_work_off, waiting) for _ in range(min(self.count, len(items)) - 1)]
        _work_off(waiting)
        for other in others:
            if not other.cancel():
                other.result()
        return results

    def _submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return Future() if self._pool is None else self._pool.submit(function, *arguments)


def _work_off(waiting: deque[partial[None]]) -> None:
    try:
        while task := _next_of(waiting):
            task()
    finally:
        waiting.clear()  # after an error or an interrupt, the others stop too


def _next_of(waiting: deque[partial[None]]) -> partial[None] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
