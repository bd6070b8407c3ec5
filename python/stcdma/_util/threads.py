"""Keeping BLAS on one thread while we run.

Our matrices are too small to gain from BLAS threads, which spin between calls and take the
cores from GNU Radio's scheduler and from other workers.
"""

import threading
from typing import Any

try:
    from threadpoolctl import ThreadpoolController
except ImportError:  # Without it everything works, more slowly.
    ThreadpoolController = None


class _SingleThread:
    """A context that any number of threads may hold. The last to leave restores the setting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._controller: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders and ThreadpoolController is not None:
                # Finding the libraries takes milliseconds, so it is done once.
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders and self._limit is not None:
                self._limit.restore_original_limits()


single_threaded_blas = _SingleThread()
