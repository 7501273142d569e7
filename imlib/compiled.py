"""The decorators that compile imlib's kernels, and the cache that keeps them.

numba's own cache lies beside the source, which may be read-only. It misses a change in a callee
from another file, and processes that race to fill it can cross its entries. So a module's cache is
named after its source and all that it imports, lies in a writable folder, and is filled under
a lock. It only saves time: what cannot be read from it is compiled again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import threading
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core import event

from imlib.host import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_one_thread = threading.RLock()


def kernel(function: F, **options: bool) -> F:
    """Compile on first call, without the GIL, and keep the machine code for later runs."""
    folder = _folder_of(function.__module__)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    finally:
        numba.config.CACHE_DIR = before
    if numba.config.DISABLE_JIT:
        return dispatcher
    _tolerate_damage(dispatcher._cache)
    load_or_compile = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with _one_thread, _lock(), event.install_listener("numba:compile", _ANNOUNCER):
            return load_or_compile(signature)

    dispatcher.compile = compile_alone
    return dispatcher


def leaf_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def routine(function: F) -> F:
    """A part of a kernel, which Python cannot call. It is cached inside its callers."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def leaf(function: F) -> F:
    """A routine that allocates nothing, and so need not count references to its arrays."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inline(function: F) -> F:
    """A routine so small or so hot that it must be inlined."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def _tolerate_damage(cache: Any) -> None:
    load, save = cache.load_overload, cache.save_overload

    def load_if_whole(signature: Any, context: Any) -> Any:
        try:
            return load(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or an index that stayed damaged
            save(signature, compiled)

    cache.load_overload, cache.save_overload = load_if_whole, save_if_possible


@functools.cache
def _lock() -> FileLock:
    return FileLock(cache_folder("kernels") / "lock")


def _unlock_in_child() -> None:
    _lock.cache_clear()  # a file lock belongs to the process that made it
    _one_thread.release()


if hasattr(os, "register_at_fork"):
    # No thread is compiling at a fork, since its locks would never be released in the child.
    os.register_at_fork(
        before=_one_thread.acquire,
        after_in_parent=_one_thread.release,
        after_in_child=_unlock_in_child,
    )


@functools.cache
def _folder_of(module: str) -> Path:
    digest = hashlib.sha256(numba.__version__.encode())
    waiting, seen = [module], {module}
    while waiting:
        source = _source(waiting.pop())
        digest.update(source.encode())
        imported = sorted(set(re.findall(r"^from (imlib\.[\w.]+) import", source, re.M)) - seen)
        waiting += imported
        seen.update(imported)
    return Path(_lock().lock_file).with_name(digest.hexdigest()[:16])


@functools.cache
def _source(module: str) -> str:
    parts = f"{module}.py".split(".", module.count("."))[1:]
    path = functools.reduce(lambda folder, part: folder / part, parts, resources.files("imlib"))
    return path.read_text(encoding="utf-8") if path.is_file() else ""


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once that kernels are being compiled. Loading from the cache raises no event."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger("imlib").info(
                "Compiling kernels for this machine. Later runs load them from the cache."
            )

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
