"""Spreads a job over Dask workers. Dask is an optional extra, which only this module and `queueing` import."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import islice
from typing import Any
from unittest.mock import patch

from penguin_ipm.batch.jobs import Entry, Job, Spec
from penguin_ipm.batch.queueing import Queue, start_scheduler
from penguin_ipm.config.cluster import Cluster
from penguin_ipm.core import runtime
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.progress import current
from penguin_ipm.core.version import __version__

PARCEL = 4  # fits in one Dask task on CPUs
DEVICE_PARCEL = 256
IN_FLIGHT = 1000
PAUSE = 0.1  # seconds between looks at the work
FETCHING = 10.0  # seconds to wait for finished fits, before looking at the queue again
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


def _connect(stack: ExitStack, where: str | Cluster) -> tuple[Any, Queue | None]:
    try:
        with patch("signal.signal"):  # on import it would make Ctrl-C exit as if all had gone well
            import dask_jobqueue  # noqa: F401
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs Dask. In the project\'s folder, run: pip install ".[cluster]"') from None

    if isinstance(where, str):
        try:
            return stack.enter_context(Client(where, timeout=15)), None
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {where} ({error}). Check the address.") from None
    try:
        cluster = stack.enter_context(start_scheduler(where))
    except ValueError as error:
        raise InputError(f"cluster: {error}. Correct it.") from None
    queue = stack.enter_context(closing(Queue(where, cluster)))
    return stack.enter_context(Client(cluster, timeout=15)), queue


def _device(where: str | Cluster, device: str | None) -> str | None:
    if isinstance(where, str):
        return device
    if device and where.gpu != (device == "gpu"):
        asked = "asks the queue for GPUs, which will be idle" if where.gpu else "asks for no GPU: add `gpu: true`"
        current().note(f"Warning: the device is {device}, but the `cluster` section {asked}.")
    return device or ("gpu" if where.gpu else None)


def _fetch(future: Any, queue: Queue | None) -> list[Entry]:
    """A worker may go before it hands over its fits. They are then done again, so it must be replaced meanwhile."""
    while queue and future.status != "error":
        with suppress(TimeoutError):
            return list(future.result(timeout=FETCHING))
        queue.tend(has_progressed=False)
    return list(future.result())


def spread(
    spec: Spec, numbers: Sequence[int], where: str | Cluster, device: str | None, vectorise: bool | None
) -> Iterator[Entry]:
    """Entries as they finish. Dask gives a dead worker's fits to another."""
    with ExitStack() as stack:
        (client, queue), device = _connect(stack, where), _device(where, device)
        from distributed import KilledWorker, as_completed

        if not queue and not client.nthreads():
            current().note(f"The scheduler at {where} has no workers yet. Waiting for one; Ctrl-C stops.")
        size = DEVICE_PARCEL if vectorise or device not in (None, "cpu") else PARCEL
        shared = client.submit(lambda own: own[0], (spec,))  # a task, so that it outlives any one worker
        parcels = (list(numbers[begin : begin + size]) for begin in range(0, len(numbers), size))
        futures = (client.submit(_work, shared, own, __version__, device, vectorise, pure=False) for own in parcels)
        running = as_completed(islice(futures, IN_FLIGHT))
        while not running.is_empty():
            time.sleep(PAUSE)
            for future in (ready := running.next_batch(block=False)):
                with suppress(KilledWorker):  # those fits stay unfinished, and the batch says so
                    yield from _fetch(future, queue)
                running.update(islice(futures, 1))
            if queue and not running.is_empty():
                queue.tend(has_progressed=bool(ready))
