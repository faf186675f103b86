"""One thread for small matrices, where waking more costs more than it saves, and more for large.

No work takes more threads than BLAS was allowed before, as by `OMP_NUM_THREADS` or threadpoolctl.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import RLock
from typing import Any

from threadpoolctl import LibController, ThreadpoolController

_WORTH_THREADS = 2e8  # multiplications: some 10 ms
_MOST_THREADS = 8

_controller = cache(ThreadpoolController)
_lock = RLock()
_users = 0
_before: dict[LibController, int] = {}


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread until the last user leaves. Also a decorator."""
    global _users
    with _lock:
        # `ThreadpoolController.limit` would take as long as a small mesh's assembly.
        for library in () if _users else _controller().lib_controllers:
            if (threads := library.num_threads) != 1:
                _before[library] = threads
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while _before and not _users:
                library, threads = _before.popitem()
                library.set_num_threads(threads)


@contextmanager
def threads_for(work: float) -> Iterator[None]:
    """Give BLAS its threads back for dense algebra of this many multiplications, if that pays."""
    with one_thread():
        freed = [each for each in _blas() if work > _WORTH_THREADS and each.num_threads == 1]
        for library in freed:
            library.set_num_threads(min(_before[library], _MOST_THREADS))
        try:
            yield
        finally:
            for library in freed:
                library.set_num_threads(1)


def in_parallel(function: Callable[[Any], Any], items: Sequence[Any], work: float) -> Iterator[Any]:
    """`map`, on several threads if its multiplications are worth them."""
    with one_thread():
        threads = min([_before[each] for each in _blas()], default=1)
        if min(threads, len(items)) < 2 or work < _WORTH_THREADS / 4:
            yield from map(function, items)
            return
        pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
        try:
            yield from pool.map(function, items)
        finally:
            pool.shutdown(cancel_futures=True)


def _blas() -> list[LibController]:
    """List the libraries whose threads `one_thread` limits."""
    return [each for each in list(_before) if each.user_api == "blas"]
