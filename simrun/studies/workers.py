"""Spreading a sweep's batches over this process, a pool of processes, or a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from itertools import islice
from typing import Any

from simrun.blocks.core.registry import PLUGIN_MODULE_PREFIX
from simrun.common.errors import InputError, SimrunError, import_extra
from simrun.common.version import __version__
from simrun.studies.batches import Batch, Row, simulate

Prepare = Callable[[Sequence[int]], Batch]
_PATIENCE = 30  # s to wait for a scheduler, and for it to have a worker
_inherited: dict[str, Prepare] = {}


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_process(prepare: Prepare, batches: Iterator[list[int]]) -> Iterator[list[Row]]:
    return (simulate(prepare(runs)) for runs in batches)


def _start_worker(prepare: Prepare) -> None:
    _inherited["prepare"] = prepare
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _work(runs: list[int]) -> list[Row]:
    return simulate(_inherited["prepare"](runs))


def in_processes(prepare: Prepare, batches: Iterator[list[int]], workers: int) -> Iterator[list[Row]]:
    """Processes and not threads, because for short runs much of the time is Python's. Forked where that is safe."""
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, _start_worker, (prepare,))
    try:
        pending = {pool.submit(_work, runs) for runs in islice(batches, 2 * workers)}
        while pending:
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            pending |= {pool.submit(_work, runs) for runs in islice(batches, len(done))}
            yield from (future.result() for future in done)
        pool.shutdown()
    except BrokenProcessPool as error:
        raise SimrunError(
            "a worker was killed, perhaps for lack of memory; go on with --resume and fewer --workers"
        ) from error
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        pool.shutdown(cancel_futures=True)


def _packed(batch: Batch) -> bytes:
    """With the logs and the plugins' classes in it, since a worker may have none of the client's files."""
    import cloudpickle

    for name, module in list(sys.modules.items()):
        if name.startswith(PLUGIN_MODULE_PREFIX):
            cloudpickle.register_pickle_by_value(module)

    def detached(diagram: Any) -> Any:
        return replace(diagram, loader=None)

    diagrams = {run: detached(diagram) for run, diagram in batch.diagrams.items()}
    return cloudpickle.dumps(batch._replace(diagrams=diagrams, contrasts=list(map(detached, batch.contrasts))))


def _work_remotely(version: str, packed: bytes) -> list[Row]:
    if version != __version__:
        raise InputError(f"a worker has simrun {__version__}, and the client {version}; install the same on all")
    return simulate(pickle.loads(packed))


def on_cluster(
    prepare: Prepare, batches_for: Callable[[int], Iterator[list[int]]], address: str
) -> Iterator[list[Row]]:
    """Each worker compiles for its own processor. Dask gives the batch of a worker that dies to another."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_PATIENCE / 3, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError as error:
            raise InputError(
                f"the scheduler at {address} has no workers; start one with `dask worker {address}`"
            ) from error
        threads = sum(client.nthreads().values())
        batches, pending = batches_for(threads), distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for runs in islice(batches, count):
                pending.add(client.submit(_work_remotely, __version__, _packed(prepare(runs)), pure=False))

        submit(2 * threads)
        for future in pending:
            submit(1)
            try:
                yield future.result()
            except (distributed.KilledWorker, ImportError) as error:
                raise SimrunError(
                    f"the cluster could not run a batch ({error}); mend that, and go on with --resume"
                ) from error
