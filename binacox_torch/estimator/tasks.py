"""Independent tasks on shared data: here, or on the workers of a Dask scheduler."""

import logging
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from .. import __version__
from ..errors import InputError

Key = TypeVar("Key")
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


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
    class Data(distributed.WorkerPlugin):
        def __init__(self, shared: Any) -> None:
            self.shared = shared

    try:
        client = distributed.Client(str(address), set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that 'dask scheduler' prints."
        ) from None
    with client:
        _check_workers(client)
        name = f"binacox-{uuid.uuid4().hex}"
        client.register_plugin(Data(shared), name=name)
        try:
            keys = {client.submit(_run, task, name, item, pure=False): key for key, item in items.items()}
            for future in distributed.as_completed(keys, loop=client.loop):
                yield keys[future], future.result()
        except distributed.KilledWorker as error:
            raise InputError(f"A task ended each worker that took it ({error}). Give them more memory.") from None
        finally:
            client.unregister_worker_plugin(name)


def _check_workers(client: Any) -> None:
    def version() -> str:  # sent as code, so it runs where the package is absent
        from importlib import metadata

        return next((found.version for found in metadata.distributions(name="binacox-torch")), "no")

    versions = client.run(version)
    if not versions:
        logging.getLogger(__name__).warning("The Dask scheduler has no worker yet. Waiting for one.")
    for worker, found in versions.items():
        if found != __version__:
            raise InputError(f"The worker {worker} has {found} binacox_torch. Install version {__version__} there.")


def _run(task: Callable[..., Result], name: str, item: Any) -> Result:
    from distributed import get_worker

    data: Any = get_worker().plugins[name]
    return task(data.shared, item)
