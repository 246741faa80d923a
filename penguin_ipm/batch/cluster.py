"""Spreads a job over Dask workers. Dask is an optional extra, and only this module imports it."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

from penguin_ipm.batch.jobs import Entry, Job, Spec
from penguin_ipm.config.cluster import Cluster
from penguin_ipm.core import runtime
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.version import __version__

PARCEL = 4  # fits in one Dask task on CPUs
DEVICE_PARCEL = 256
IN_FLIGHT = 1000
_latest: dict[str, Job] = {}
_lock = threading.Lock()


def _work(spec: Spec, numbers: list[int], version: str, device: str | None, vectorise: bool | None) -> list[Entry]:
    """Runs on a worker, which keeps its latest job so that it compiles once."""
    if version != __version__:
        raise InputError(
            f"A worker has penguin-ipm {__version__}, and this machine {version}. Install the same on all."
        )
    with runtime.on_device(device):
        with _lock:
            if (key := f"{spec.digest}{spec.guide}") not in _latest:
                _latest.clear()
                _latest[key] = spec.job(spec)
            job = _latest[key]
        return list(job.run(numbers, vectorise=vectorise, threads=1))


def start_cluster(options: Cluster) -> Any:
    """The scheduler listens on loopback unless the config names an interface. No dashboard is served beyond it."""
    import dask_jobqueue

    listening = {"interface": options.interface} if options.interface else {"host": "127.0.0.1"}
    account = {"account": options.account} if options.account else {}
    return {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}[options.kind](
        cores=options.cores, processes=1, memory=options.memory, walltime=options.walltime, queue=options.queue,
        job_name="penguin-ipm", interface=options.interface, **account,
        scheduler_options=listening | {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )  # fmt: skip


def spread(
    spec: Spec, numbers: Sequence[int], where: str | Cluster, device: str | None, vectorise: bool | None
) -> Iterator[Entry]:
    """Entries as they finish. Dask gives a dead worker's fits to another."""
    try:
        import dask_jobqueue  # noqa: F401
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("A cluster needs Dask. In the project's folder, run: pip install '.[cluster]'") from None

    with ExitStack() as stack:
        if isinstance(where, Cluster):
            cluster = stack.enter_context(start_cluster(where))
            cluster.scale(jobs=where.jobs)
        try:
            client = stack.enter_context(Client(where if isinstance(where, str) else cluster, timeout=15))
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {where} ({error}). Check the address.") from None
        size = DEVICE_PARCEL if vectorise or device not in (None, "cpu") else PARCEL
        shared = client.submit(lambda own: own[0], (spec,))  # a task, so that it outlives any one worker
        futures = (
            client.submit(
                _work, shared, list(numbers[begin : begin + size]), __version__, device, vectorise, pure=False
            )
            for begin in range(0, len(numbers), size)
        )
        running = as_completed(islice(futures, IN_FLIGHT))
        for future in running:
            try:
                yield from future.result()
            except KilledWorker:
                continue  # those fits stay unfinished, and the batch says so
            finally:
                running.update(islice(futures, 1))
