"""The decorators that compile imlib's kernels, and the cache that keeps them.

numba's own cache is tied to the source's path and date. It misses a change in a callee from another
file, and processes that race to fill it can cross its entries. So a module's cache is named after
its source and all that it imports, lies in a writable folder, and is filled under a lock. numba
keys each entry by the processor. It only saves time: what cannot be read from it is compiled again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core import caching, event, registry

from imlib.host import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

BUNDLE = Path(sys.prefix, "share", "imlib", "kernels")  # read, but written only by `imlib warm`
KERNELS: dict[str, Any] = {}  # of the modules that are loaded
UNSAVED: list[Exception] = []  # why kernels were compiled but not kept
ON_FIRST_COMPILE: list[Callable[[], None]] = []

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_one_thread = threading.RLock()


def kernel(function: F, **options: bool) -> F:
    """Compile on first call, without the GIL, and keep the machine code for later runs."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher: Any = _Kernel(function, {}, {"nopython": True, **_OPTIONS, **options})
    dispatcher._cache = _Cache(function)
    KERNELS[f"{function.__module__}.{function.__name__}"] = dispatcher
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


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        with _one_thread, self._cache.lock(), event.install_listener("numba:compile", _ANNOUNCER):
            return super().compile(signature)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Run the kernel. The exception of a Ctrl-C meanwhile is raised once it has returned.

        numba calls Python functions to compile a kernel and to convert its result, and does not
        expect them to raise. A KeyboardInterrupt there is lost, or becomes a SystemError or a
        crash. Only the first Ctrl-C is held back, so a second one can end a long compilation.
        """
        is_main = threading.current_thread() is threading.main_thread()  # no other runs handlers
        if not is_main or not callable(handler := signal.getsignal(signal.SIGINT)):
            return super().__call__(*arguments, **keywords)
        held: list[BaseException] = []

        def hold_back(number: int, frame: FrameType | None) -> None:
            signal.signal(signal.SIGINT, handler)
            try:
                handler(number, frame)
            except BaseException as error:
                held.append(error)

        signal.signal(signal.SIGINT, hold_back)
        try:
            return super().__call__(*arguments, **keywords)
        finally:
            signal.signal(signal.SIGINT, handler)
            if held:
                raise held[0]


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_func, self._name = function, function.__name__
        self._impl = caching.CompileResultCacheImpl.__new__(caching.CompileResultCacheImpl)
        self.own_name = Path(_digest_of(function.__module__), function.__name__)

    def _file(self, base: Path) -> Any:
        place = base / self.own_name
        return caching.IndexDataCacheFile(str(place.parent), place.name, source_stamp=None)

    def lock(self) -> FileLock:
        """One for each kernel, so that processes can share the work."""
        return FileLock(own_folder() / f"{'-'.join(self.own_name.parts)}.lock")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        key = self._index_key(signature, context.codegen())
        for base in (own_folder(), BUNDLE):
            try:
                if (found := self._file(base).load(key)) is not None:
                    return self._impl.rebuild(context, found)
            except Exception:  # unpickling a damaged file can raise anything
                with contextlib.suppress(OSError):
                    self._file(own_folder()).flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            (own_folder() / self.own_name).parent.mkdir(exist_ok=True)
            key = self._index_key(signature, compiled.codegen)
            self._file(own_folder()).save(key, self._impl.reduce(compiled))
        except Exception as error:  # a full disk, or an index that stayed damaged
            UNSAVED.append(error)


@functools.cache
def own_folder() -> Path:
    return cache_folder("kernels")


def has_cache(module: str) -> bool:
    """Whether any of a module's kernels was kept, for whichever processor."""
    return any((base / _digest_of(module)).exists() for base in (own_folder(), BUNDLE))


if hasattr(os, "register_at_fork"):
    # No thread is compiling at a fork, since its locks would never be released in the child.
    os.register_at_fork(
        before=_one_thread.acquire,
        after_in_parent=_one_thread.release,
        after_in_child=_one_thread.release,
    )


@functools.cache
def _digest_of(module: str) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {sys.implementation.cache_tag}".encode())
    waiting, seen = [module], {module}
    while waiting:
        source = _source(waiting.pop())
        digest.update(source.encode())
        imported = sorted(set(re.findall(r"^from (imlib\.[\w.]+) import", source, re.M)) - seen)
        waiting += imported
        seen.update(imported)
    return digest.hexdigest()[:16]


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
            for callback in ON_FIRST_COMPILE:
                callback()

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
