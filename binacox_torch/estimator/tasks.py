"""Independent tasks on shared data: here, or on the workers of a Dask scheduler."""

import logging
import math
import pickle
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from .. import __version__
from ..data.wording import counted
from ..errors import InputError

Key = TypeVar("Key")
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
_LEAST_BYTES = 560e6  # that a worker was measured to hold after a tiny task: torch, numba and the compiled kernels
_COPIES = 4  # of the shared data that a screen adds to that; a fit adds more
_POLL = 5.0  # seconds without a result, after which the workers are looked at
_PATIENCE = 6  # such looks, in which a paused worker that is only collecting its garbage would have gone on
_log = logging.getLogger(__name__)


def run_tasks(
    task: Callable[[Shared, Item], Result], shared: Shared, items: Mapping[Key, Item], dask: str | None
) -> Iterator[tuple[Key, Result]]:
    """The result of ``task(shared, item)`` for each item, as they come."""
    if dask is None or not items:
        return ((key, task(shared, item)) for key, item in items.items())
    return _on_workers(task, shared, items, dask)


def _on_workers(task: Callable[..., Result], shared: Any, items: Mapping[Key, Any], address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError('dask= needs Dask. Install it here and on each worker: pip install ".[dask]".') from None

    # Scattered data would die with the workers that hold it. The scheduler gives a plugin to each, also to a new one.
    # It holds bytes until a task opens them, so it imports nothing that could end a worker as it starts.
    class Data(distributed.WorkerPlugin):
        def __init__(self, shared: bytes) -> None:
            self.shared = shared

    try:
        client = distributed.Client(str(address), set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that 'dask scheduler' prints."
        ) from None
    packed = distributed.protocol.pickle.dumps(shared)
    needed = _LEAST_BYTES + _COPIES * len(packed)
    name = f"binacox-{uuid.uuid4().hex}"
    with client:
        _check_workers(client, needed)
        try:
            client.register_plugin(Data(packed), name=name)
            keys = {client.submit(_run, task, name, item, pure=False): key for key, item in items.items()}
            finished: SimpleQueue[Any] = SimpleQueue()
            for future in keys:
                future.add_done_callback(finished.put)
            for left in range(len(keys), 0, -1):
                future = _next_of(finished, client, left, needed)
                yield keys[future], future.result()
        except distributed.KilledWorker:
            raise InputError(f"A task ended each Dask worker that took it. {_more_memory(client, needed)}") from None
        except (distributed.comm.CommClosedError, ConnectionError, CancelledError) as error:
            raise InputError(f"The Dask cluster at {address!r} broke off ({error}). See its logs.") from None
        finally:
            with suppress(Exception):  # as when a worker is gone; the scheduler has dropped the plugin by then
                client.unregister_worker_plugin(name)


def _check_workers(client: Any, needed: float) -> None:
    """Before anything is sent, since a worker never frees what it imports, and would stay paused."""

    def about(dask_worker: Any) -> tuple[str, float]:  # sent as code, so it runs where the package is absent
        from importlib import metadata

        version = next((found.version for found in metadata.distributions(name="binacox-torch")), "no")
        memory = dask_worker.memory_manager
        return version, (memory.memory_limit or 0) * (memory.memory_pause_fraction or 1)

    for worker, (version, usable) in client.run(about, on_error="ignore").items():
        if version != __version__:
            raise InputError(f"The worker {worker} has {version} binacox_torch. Install version {__version__} there.")
        if 0 < usable < needed:
            raise InputError(
                f"The Dask worker {worker} pauses at {usable / 1e6:,.0f} MB, and a task needs at least "
                f"{needed / 1e6:,.0f} MB. {_more_memory(client, needed)}"
            )


def _next_of(finished: SimpleQueue[Any], client: Any, left: int, needed: float) -> Any:
    """The next future to finish. Meanwhile it says what keeps the workers from working, if anything does."""
    said = None
    stalls = 0
    while True:
        with suppress(Empty):
            return finished.get(timeout=_POLL)
        workers = _workers(client)
        paused = [address for address, own in workers.items() if own["status"] == "paused"]
        is_busy = any(own["metrics"].get("task_counts", {}).get("executing") for own in workers.values())
        stalls = stalls + 1 if paused and not is_busy else 0
        if stalls > _PATIENCE:
            raise InputError(f"The Dask worker {paused[0]} stays paused. {_more_memory(client, needed)}")
        awaited = f"the Dask worker {paused[0]}, which has paused for lack of memory" if stalls else None
        if not workers:
            awaited = (
                f"a Dask worker, as there is none. To start one: dask worker {client.scheduler.address} --nthreads 1"
            )
        if awaited not in (None, said):
            _log.warning(f"With {counted(left, 'task')} left, waiting for {awaited}")
        said = awaited


def _workers(client: Any) -> dict[str, Any]:
    return client.scheduler_info(n_workers=-1)["workers"]


def _more_memory(client: Any, needed: float) -> str:
    """Twice what is needed or has failed, which leaves room for a task's peak under Dask's pause at 80%."""
    least = min((own["memory_limit"] or 0 for own in _workers(client).values()), default=0)
    size = math.ceil(2 * max(needed, least) / 1e9)
    return f"Give each more memory: dask worker {client.scheduler.address} --nthreads 1 --memory-limit {size}GB"


def _run(task: Callable[..., Result], name: str, item: Any) -> Result:
    from distributed import get_worker

    data: Any = get_worker().plugins[name]
    if isinstance(shared := data.shared, bytes):
        shared = data.shared = pickle.loads(shared)
    return task(shared, item)
