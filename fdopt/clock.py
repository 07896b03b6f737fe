"""The clock that time limits run on. It stands still while kernels compile."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_turn = threading.RLock()  # numba compiles one function at a time too
_lost = 0.0
_stopped_at: float | None = None


def now() -> float:
    """Seconds from an arbitrary start."""
    return time.perf_counter() - _lost if _stopped_at is None else _stopped_at


@contextmanager
def paused() -> Iterator[None]:
    global _lost, _stopped_at
    with _turn:
        outer, _stopped_at = _stopped_at, now()
        try:
            yield
        finally:
            _lost, _stopped_at = time.perf_counter() - _stopped_at, outer
