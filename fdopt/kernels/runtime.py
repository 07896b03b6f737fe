"""How kernels are compiled, cached and spread over the cores.

Kernels release the GIL and run on plain Python threads. numba's own thread pools are avoided on
purpose: its OpenMP layer aborts in a forked worker, and its default layer aborts when two threads
call it at once.
"""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numba
from numba.core import event

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and cache on disk wherever numba finds a place to write."""
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(function, **options)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. It skips reference counts, which threads fight over."""
    return kernel(function, _nrt=False)


def spread(function: Callable[..., Any], tasks: int, *arguments: Any) -> None:
    """Run `function(first, stride, *arguments)` so that the threads share the tasks."""
    threads = max(1, min(_thread_limit.get() or numba.config.NUMBA_NUM_THREADS, tasks))
    others = [_pool().submit(function, first, threads, *arguments) for first in range(1, threads)]
    function(0, threads, *arguments)
    for other in others:
        other.result()


@contextmanager
def single_threaded() -> Iterator[None]:
    """For workers, which already have one core each."""
    token = _thread_limit.set(1)
    try:
        yield
    finally:
        _thread_limit.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="fdopt")


class _CompileNotice(event.Listener):
    """Explains the pause. numba raises this event when it compiles, not when it loads."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if not self.said and module.startswith("fdopt."):
            self.said = True
            print("fdopt: compiling kernels; later runs load them from the cache", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork
