"""Worker processes on this machine: forked where that is safe, and otherwise fresh interpreters.

multiprocessing's own spawning would run the user's script again in each worker, which fails without a `__main__`
guard and for a script read from standard input. Its pools also stop at 61 workers on Windows.
"""

import io
import multiprocessing
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import IO, Any

from simrun.blocks.core.registry import Registry, module_from_source
from simrun.common.errors import SimrunError

Job = Callable[[Any], Any]
_READY = b"simrun worker ready\n"
_MOST_STARTING = 8  # at a time, so that a short sweep ends without loading simrun once for each of many cores
_BOOTSTRAP = """
import pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = pickle.load(sys.stdin.buffer)
from simrun.studies.sweep.workers.processes import serve_parent
serve_parent()
"""


class CannotStart(Exception):
    """No worker could be given the job."""


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _sendable(error: Exception) -> Exception:
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = SimrunError(f"a worker failed: {type(error).__name__}: {error}")
    copy.add_note("In a worker:\n" + "".join(traceback.format_exception(error)))
    return copy


def _serve(job: Job, requests: IO[bytes], answers: IO[bytes]) -> None:
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """In a thread of its own, so that the worker ends with its parent even in the middle of a task."""
        try:
            while True:
                tasks.put(pickle.load(requests))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            answer = job(tasks.get())
        except Exception as error:
            answer = _sendable(error)
        with suppress(AttributeError, OSError, ValueError):  # what a plugin printed, if there is anywhere to print
            sys.stdout.flush()
        try:
            _send(answers, answer)
        except OSError:
            os._exit(1)


def serve_parent() -> None:
    """The main function of a fresh worker. It moves its pipes out of the way of a plugin that prints."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    answers.write(_READY)
    answers.flush()
    packed = pickle.load(requests)
    try:
        job = pickle.loads(packed)
    except Exception as error:
        _send(answers, f"{type(error).__name__}: {error}")
    else:
        _send(answers, None)
        _serve(job, requests, answers)


def _packed(job: Job, registry: Registry) -> bytes:
    """With the source of each plugin file as it was loaded, and the classes of a script or a notebook."""
    import cloudpickle

    files = {file.module.__name__: file for file in registry.files}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, Registry):
                return Registry, (value.plugin_types,)
            if isinstance(value, ModuleType) and (file := files.get(value.__name__)):
                return module_from_source, (file.path, file.source)
            if isinstance(value, type | FunctionType) and (file := files.get(value.__module__)):
                is_top_level = getattr(file.module, value.__name__, None) is value
                return (getattr, (file.module, value.__name__)) if is_top_level else super().reducer_override(value)
            return super().reducer_override(value)

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(job)
    except Exception as error:
        raise CannotStart(f"{type(error).__name__}: {error}") from error
    return buffer.getvalue()


class _Worker:
    requests: IO[bytes]
    answers: IO[bytes]

    def get_ready(self) -> None:
        pass

    def kill(self) -> None:
        raise NotImplementedError

    def do(self, task: Any) -> Any:
        try:
            _send(self.requests, task)
            return pickle.load(self.answers)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise SimrunError(
                "a worker was killed, perhaps for lack of memory; go on with --resume and fewer --workers"
            ) from error

    def close_pipes(self) -> None:
        for pipe in (self.requests, self.answers):
            with suppress(OSError):
                pipe.close()


class _Forked(_Worker):
    def __init__(self, job: Job, siblings: list[_Worker]) -> None:
        (requests, to_worker), (from_worker, answers) = os.pipe(), os.pipe()
        self.requests, self.answers = os.fdopen(to_worker, "wb"), os.fdopen(from_worker, "rb")

        def main() -> None:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            for worker in (self, *siblings):  # or they would not see their parent die
                worker.close_pipes()
            _serve(job, os.fdopen(requests, "rb"), os.fdopen(answers, "wb"))

        self._process = multiprocessing.get_context("fork").Process(target=main)
        try:
            self._process.start()
        finally:
            os.close(requests)
            os.close(answers)

    def kill(self) -> None:
        self._process.kill()
        self._process.join()


class _Fresh(_Worker):
    def __init__(self, packed: bytes) -> None:
        self._packed = packed
        self._process: subprocess.Popen[bytes] | None = None
        self._is_killed, self._lock = False, threading.Lock()
        self.requests = self.answers = io.BytesIO()

    def _launch(self) -> None:
        with self._lock:
            if not self._is_killed:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _BOOTSTRAP],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=None if sys.__stderr__ else subprocess.DEVNULL,
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
                assert self._process.stdin and self._process.stdout
                self.requests, self.answers = self._process.stdin, self._process.stdout

    def get_ready(self) -> None:
        try:
            self._launch()
            _send(self.requests, sys.path)
            # Whatever printed as Python started comes first.
            is_up = any(line.endswith(_READY) for line in self.answers)
            failure = self.do(self._packed) if is_up else "Python could not import simrun"
        except OSError as error:
            failure = str(error)
        except SimrunError:
            failure = "a worker ended as it started"
        if failure:
            raise CannotStart(failure)

    def kill(self) -> None:
        with self._lock:
            self._is_killed = True
        if self._process:
            self._process.kill()
            self._process.wait()


def _can_fork() -> bool:
    """Not beside other threads: a lock that one of them holds would stay locked in the child for ever."""
    return (
        sys.platform == "linux"
        and "fork" in multiprocessing.get_all_start_methods()
        and multiprocessing.get_context("fork").get_start_method() == "fork"
        and threading.active_count() == 1
        and not multiprocessing.current_process().daemon
    )


def _start(workers: list[_Worker], count: int, job: Job, registry: Registry) -> None:
    is_forked = _can_fork()
    if not is_forked and (not sys.executable or getattr(sys, "frozen", False)):
        raise CannotStart("this program has no Python interpreter to start")
    packed = b"" if is_forked else _packed(job, registry)
    try:
        while len(workers) < count:
            workers.append(_Forked(job, workers) if is_forked else _Fresh(packed))
    except OSError as error:
        if not workers:  # otherwise those that the system allows do the work
            raise CannotStart(str(error)) from error


def in_processes(job: Job, tasks: list[Any], count: int, registry: Registry) -> Iterator[Any]:
    """The answers as they come. Processes and not threads, because for short runs much of the time is Python's."""
    waiting, answers = deque(tasks), queue.SimpleQueue[Any]()
    starting = threading.Semaphore(_MOST_STARTING)
    workers: list[_Worker] = []
    feeders: list[threading.Thread] = []

    def feed(worker: _Worker) -> None:
        try:
            with starting:
                if waiting:
                    worker.get_ready()
            with suppress(IndexError):
                while True:
                    answers.put(worker.do(waiting.popleft()))
        except Exception as error:
            answers.put(error)

    try:
        _start(workers, min(count, len(tasks)), job, registry)
        for worker in workers:
            feeder = threading.Thread(target=feed, args=(worker,), daemon=True)
            feeder.start()
            feeders.append(feeder)
        for _ in tasks:
            if isinstance(answer := _next(answers), Exception):
                raise answer
            yield answer
    finally:
        waiting.clear()
        for worker in workers:
            worker.kill()
        for feeder, worker in zip(feeders, workers):
            feeder.join(1)  # it stays blocked if a plugin's own child still has the pipe
            if not feeder.is_alive():
                worker.close_pipes()


def _next(answers: "queue.SimpleQueue[Any]") -> Any:
    while True:
        with suppress(queue.Empty):
            return answers.get(timeout=0.2)  # on Windows, Ctrl-C does not end a wait
