"""Folds and resamples on all cores, behind a progress bar."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """Each task is serial and has its own random numbers, so results do not depend on ``count``."""

    count: int = 1
    progress: bool = False

    @classmethod
    def of(cls, n_jobs: int | None, progress: bool, device: torch.device) -> "Workers":
        if device.type != "cpu":  # an accelerator runs one queue, and spreads each task over its own cores
            return cls(1, progress)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return cls(cores if n_jobs is None or n_jobs < 1 else n_jobs, progress)

    def bar(self, label: str | None, total: int | None) -> tqdm:
        return tqdm(desc=label, total=total, leave=False, disable=None if self.progress and label else True)

    def run(self, function: Callable[[Item], Result], items: Sequence[Item], label: str | None = None) -> list[Result]:
        """``map`` on threads. Inside them torch, BLAS and the kernels are serial, so no core is oversubscribed."""
        threads = torch.get_num_threads()
        results = []
        pool = ThreadPoolExecutor(self.count, initializer=torch.set_num_threads, initargs=(1,))
        try:
            with _blas().limit(limits=1), self.bar(label, len(items)) as bar:
                for result in pool.map(function, items):
                    results.append(result)
                    bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
            torch.set_num_threads(threads)
        return results


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
