"""BLAS on one thread: at our matrix sizes, waking and joining more costs more than it saves."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import RLock

from threadpoolctl import LibController, ThreadpoolController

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
