"""Keep BLAS on one thread while the library works. The library has its own threads, which those of BLAS only hinder."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator. The limit is the whole process's, so the last of overlapping users lifts it."""
    global _users
    with _lock:
        if not _users:
            with suppress(ImportError):  # rosdep does not install it, and only speed depends on it
                from threadpoolctl import threadpool_limits

                _limit.enter_context(threadpool_limits(1, "blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
