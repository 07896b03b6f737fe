"""How kernels are compiled, cached and spread over the cores.

Kernels release the GIL and run on plain Python threads. numba's own thread pools are avoided on
purpose: its OpenMP layer aborts in a forked worker, and its default layer aborts when two threads
call it at once.
"""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import caching, event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
MOST_THREADS = numba.config.NUMBA_NUM_THREADS

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _ForgivingCache(caching.FunctionCache):
    """A damaged or full cache costs a compilation, and nothing more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compiled on first use, and cached on disk wherever numba finds a place to write."""
    compiled = numba.njit(function, **_OPTIONS, **options)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        compiled._cache = _ForgivingCache(function)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. It skips reference counts, which threads fight over."""
    return kernel(function, _nrt=False)


def inner(function: Function) -> Function:
    """Compiled, and as bare, where a kernel calls it. Elsewhere it is plain Python."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For a long function with one caller, which is so compiled once, and not again inside it."""
    return numba.njit(function, inline="always", _nrt=False, **_OPTIONS)


def spread(function: Callable[..., Any], tasks: int, *arguments: Any) -> None:
    """Run `function(first, stride, *arguments)` so that the threads share the tasks."""
    threads = max(1, min(_thread_limit.get() or MOST_THREADS, tasks))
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
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="fdopt")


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
