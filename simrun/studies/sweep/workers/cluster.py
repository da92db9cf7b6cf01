"""Running a sweep's batches on a Dask cluster."""

import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from typing import Any

from simrun.blocks.core.registry import PLUGIN_MODULE_PREFIX
from simrun.common.errors import InputError, SimrunError, import_extra
from simrun.common.version import __version__
from simrun.studies.runs.batches import Batch, simulate
from simrun.studies.runs.rows import Rows

_PATIENCE = 30  # s to wait for a scheduler, and for it to have a worker
_PACKING = threading.Lock()


def _packed(batch: Batch) -> bytes:
    """With the logs and the plugins' classes in it, since a worker may have none of the client's files."""
    import cloudpickle

    def detached(diagram: Any) -> Any:
        return replace(diagram, loader=None)

    # cloudpickle has one list of such modules for the whole process, so ours are taken off it again.
    with _PACKING, ExitStack() as registered:
        for name, module in list(sys.modules.items()):
            if name.startswith(PLUGIN_MODULE_PREFIX) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(batch.changed(detached))


def simulate_packed(packed: bytes) -> Rows:
    return simulate(pickle.loads(packed))


def _remote_task() -> Callable[[str, bytes], Any]:
    """A nested function travels as code, so the scheduler, which unpacks each task, does not need simrun."""

    def simrun_batch(version: str, packed: bytes) -> Any:
        """The rows, or the worker's address and what it lacks."""
        from importlib import import_module

        from distributed import get_worker

        try:
            if (found := import_module("simrun.common.version").__version__) != version:
                return get_worker().address, f"has simrun {found}; install simrun {version}"
            return import_module("simrun.studies.sweep.workers.cluster").simulate_packed(packed)
        except ImportError as error:
            missing = (error.name or "simrun").partition(".")[0]
            wanted = f"simrun {version}" if missing == "simrun" else missing
            return get_worker().address, f"cannot import {missing}; install {wanted}"

    return simrun_batch


def _wait_for_a_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError as error:
        raise InputError(
            f"the scheduler at {address} has no workers; start one with `dask worker {address}`, "
            "and go on with --resume"
        ) from error


def _next_rows(client: Any, pending: Any, address: str) -> Rows:
    checked = time.monotonic()
    while not pending.has_ready():
        time.sleep(0.005)
        if time.monotonic() - checked > 1:  # Dask itself would wait for ever once the last worker is gone
            if client.status != "running":
                raise ConnectionError("the scheduler is gone")
            _wait_for_a_worker(client, address)
            checked = time.monotonic()
    _, answer = next(pending)
    if isinstance(answer, tuple):
        raise InputError(f"the Dask worker at {answer[0]} {answer[1]} on every worker, and go on with --resume")
    return answer


def on_cluster(
    prepare: Callable[[Sequence[int]], Batch], batches_for: Callable[[int], Iterator[Sequence[int]]], address: str
) -> Iterator[Rows]:
    """Each worker compiles for its own processor. Dask gives the batch of a worker that dies to another."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_PATIENCE / 3, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        _wait_for_a_worker(client, address)
        threads, task = max(1, sum(client.nthreads().values())), _remote_task()
        # A batch counts as ready only once its rows are here: to fetch them from a worker that has died never ends.
        batches, pending = batches_for(threads), distributed.as_completed(loop=client.loop, with_results=True)

        def submit(count: int) -> None:
            for runs in islice(batches, count):
                pending.add(client.submit(task, __version__, _packed(prepare(runs)), pure=False))

        try:
            submit(2 * threads)
            while not pending.is_empty():
                yield _next_rows(client, pending, address)
                submit(1)
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            cause = " ".join(str(error).split())
            raise SimrunError(
                f"the cluster could not run a batch ({cause}); mend that, and go on with --resume"
            ) from error
