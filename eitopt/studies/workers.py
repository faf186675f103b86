"""Jobs on local processes, on any executor, or on a Dask cluster."""

import signal
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from functools import partial
from typing import Any, TypeVar

import cloudpickle
import loky

from eitopt import registry
from eitopt.errors import EitError

Key = TypeVar("Key")
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class _Job:
    """A call that takes along the plugins registered at run time, and classes of a script."""

    def __init__(self, call: Callable[[], Any], plugins: tuple[object, ...]) -> None:
        self._call, self._plugins = call, plugins

    def __reduce__(self) -> tuple[Any, ...]:
        # Standard executors send a class by its name, which a script's or a notebook's lacks.
        shipped = partial(_with_plugins, self._call, self._plugins)
        return cloudpickle.loads, (cloudpickle.dumps(shipped),)

    def __call__(self) -> Any:
        return self._call()


def _with_plugins(call: Callable[[], Any], plugins: tuple[object, ...]) -> Any:
    for plugin in plugins:
        registry.register(plugin)
    return call()


def outcomes(
    jobs: Mapping[Key, Callable[[], Any]], executor: Any = None
) -> Iterator[tuple[Key, Any]]:
    """Yield each job's key as it finishes, with its value or the exception that ended it.

    `executor` is a `concurrent.futures` executor, a Dask client, or a number of local processes:
    by default one a core, and with 1 this process itself.
    """
    if executor is None:
        executor = min(loky.cpu_count(), len(jobs))
    if isinstance(executor, int) and executor <= 1:
        for key, call in jobs.items():
            try:
                value = call()
            except Exception as error:
                value = error
            yield key, value
    elif isinstance(executor, int):
        yield from _locally(jobs, executor)
    elif hasattr(executor, "get_executor"):
        yield from _submitted(jobs, executor.get_executor(pure=False))
    elif hasattr(executor, "submit"):
        yield from _submitted(jobs, executor)
    else:
        raise EitError(f"executor must be an Executor, a Dask client or a number, not {executor!r}")


def _locally(jobs: Mapping[Key, Callable[[], Any]], count: int) -> Iterator[tuple[Key, Any]]:
    """Run each job in a pool of one process, so that a process that dies loses only its job."""
    waiting, pools = iter(jobs.items()), list[Any]()
    running: dict[futures.Future[Any], tuple[Key, Any]] = {}

    def start(pool: Any) -> None:
        for key, call in waiting:
            if pool is None:
                pool = loky.ProcessPoolExecutor(1, initializer=_ignore_interrupts, env=_ONE_THREAD)
                pools.append(pool)
            running[_submit(pool, call)] = key, pool
            return

    try:
        for _ in range(count):
            start(None)
        while running:
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                start(None if isinstance(future.exception(), futures.BrokenExecutor) else pool)
                yield key, _value(future)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _submitted(jobs: Mapping[Key, Callable[[], Any]], executor: Any) -> Iterator[tuple[Key, Any]]:
    running = {_submit(executor, call): key for key, call in jobs.items()}
    try:
        for future in futures.as_completed(running):
            yield running[future], _value(future)
    finally:
        for future in running:
            future.cancel()


def _submit(executor: Any, call: Callable[[], Any]) -> futures.Future[Any]:
    try:
        return executor.submit(_run, _Job(call, registry.registered_at_run_time()))
    except Exception as error:  # a pool that is broken, or a job that cannot be sent
        failed = futures.Future[Any]()
        failed.set_exception(error)
        return failed


def _run(job: Callable[[], Any]) -> Any:
    return job()


def _value(future: futures.Future[Any]) -> Any:
    try:
        return future.result()
    except (Exception, futures.CancelledError, SystemExit) as error:
        return error if isinstance(error, Exception) else RuntimeError(repr(error))


def _ignore_interrupts() -> None:
    """Make a worker ignore Ctrl-C, which its parent handles."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
