"""Workers that are too small, paused or gone. They are threads of this process, so their memory is not watched."""

import logging

import pytest

from binacox_torch import InputError
from binacox_torch.estimator import tasks

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(monkeypatch, tmp_path):
    import dask

    monkeypatch.setattr(tasks, "_POLL", 0.05)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.worker.memory.monitor-interval": "1h", "temporary-directory": str(tmp_path)}),
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, memory_limit=0, **options) as cluster,
    ):
        plugins = set(cluster.scheduler.worker_plugins)
        yield cluster
        assert set(cluster.scheduler.worker_plugins) == plugins


def one_worker(cluster):
    cluster.scale(1)
    cluster.wait_for_workers(1)
    return next(iter(cluster.workers.values()))


def sums(cluster):
    return dict(tasks.run_tasks(lambda shared, item: shared + item, 10, {"a": 1, "b": 2}, cluster.scheduler_address))


def test_a_worker_that_would_pause_is_refused_with_a_size_that_works(cluster):
    memory = one_worker(cluster).memory_manager
    memory.memory_limit = 600_000_000
    with pytest.raises(InputError, match=r"pauses at 480 MB.*--memory-limit 2GB"):
        sums(cluster)
    memory.memory_limit = 2_000_000_000
    assert sums(cluster) == {"a": 11, "b": 12}


def test_a_worker_that_stays_paused_is_named_and_then_ends_the_wait(cluster, caplog):
    worker = one_worker(cluster)
    cluster.loop.add_callback(setattr, worker, "status", distributed.Status.paused)
    with distributed.Client(cluster) as client:
        while client.scheduler_info()["workers"][worker.address]["status"] != "paused":
            pass
    with pytest.raises(InputError, match=r"stays paused.*--memory-limit"):
        sums(cluster)
    assert f"waiting for the Dask worker {worker.address}, which has paused" in caplog.text


def test_the_lack_of_a_worker_is_said_and_one_that_comes_does_the_work(cluster, monkeypatch):
    said = []
    log = logging.getLogger(tasks.__name__)
    monkeypatch.setattr(log, "warning", lambda text: (said.append(text), cluster.scale(1)))
    assert sums(cluster) == {"a": 11, "b": 12}
    assert len(said) == 1
    assert "With 2 tasks left, waiting for a Dask worker" in said[0]
