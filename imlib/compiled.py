"""The decorators that compile imlib's kernels, and the cache that keeps them.

numba's own cache lies beside the source, which may be read-only. It misses a change in a callee
from another file, and processes that race to fill it can cross its entries. So the cache is named
after all the kernels' source, lies in a writable folder, and is filled under a lock.
"""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core import event

from imlib.host import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_one_thread = threading.RLock()


def kernel(function: F) -> F:
    """Compile on first call, without the GIL, and keep the machine code for later runs."""
    folder, lock = _cache()
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before
    if numba.config.DISABLE_JIT:
        return dispatcher
    load_or_compile = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with _one_thread, lock, event.install_listener("numba:compile", _ANNOUNCER):
            return load_or_compile(signature)

    dispatcher.compile = compile_alone
    return dispatcher


def routine(function: F) -> F:
    """A part of a kernel, which Python cannot call. It is cached inside its callers."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: F) -> F:
    """A routine so small or so hot that it must be inlined."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


@functools.cache
def _cache() -> tuple[Path, FileLock]:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"imlib.compiled" in source or b"numba.extending" in source:
            digest.update(source)
    folder = cache_folder(f"kernels/{digest.hexdigest()[:16]}")
    return folder, FileLock(folder / "lock")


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
