"""The engine for one machine: threads, which the kernels let run without the GIL."""

import functools
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, Generic

from imlib import progress
from imlib.engines.seam import Engine, R, Task
from imlib.errors import check_whole
from imlib.graph import store
from imlib.graph.components import Components, components
from imlib.graph.mapped import open_store
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions, open_graph
from imlib.host import usable_cores
from imlib.storage.locations import Location

_PIECE_SECONDS = 0.04  # short enough for Ctrl-C and for balance, long enough to hide Python
_LARGEST_PIECE = 1 << 18  # samples, in case the first were misleadingly quick
_STRETCH = 1 << 21  # samples whose pieces are merged before more are drawn, to bound memory
_ALONE_SECONDS = 0.002  # of work before other threads are woken


@dataclass(frozen=True)
class EmbeddedEngine(Engine):
    """Samples on `threads` threads: by default, one for each core that the process may use."""

    threads: int = field(default_factory=usable_cores)

    def __post_init__(self) -> None:
        check_whole("threads", self.threads, 1, 4096)

    def map(self, graph: Graph, task: Task[R], samples: range, piece: int = 1) -> R:
        with progress.step(task.label, len(samples)) as advance:
            stretches = (samples[at : at + _STRETCH] for at in range(0, len(samples), _STRETCH))
            works = (_Work(graph, task, own, self.threads, advance, piece) for own in stretches)
            return _merged(task, [_merged(task, self._parts_of(work)) for work in works])

    def _parts_of(self, work: "_Work[R]") -> list[R]:
        # Waking threads costs more than a small task does.
        work.run(until=time.perf_counter() + _ALONE_SECONDS if self.threads > 1 else None)
        if work.remaining:
            self._share(work.run, work.cancel)
        return [work.results.pop(start) for start in sorted(work.results)]

    def holds_whole(self, graph: Graph) -> bool:
        return True

    def open(self, source: Any, options: GraphOptions) -> Graph:
        return open_graph(source, options)

    def prepare(
        self, source: Any, options: GraphOptions, folder: Location, shards: int | None
    ) -> Graph:
        graph = open_graph(source, options)
        store.write_store(graph, folder, shards or store.default_shard_count(graph.num_arcs))
        return Graph(graph.name, graph.facts, open_store(folder).shards)

    def components(self, graph: Graph) -> Components:
        return components(graph)

    def _share(self, run: Callable[[], None], cancel: Callable[[], None]) -> None:
        futures = [_pool(self.threads).submit(run) for _ in range(self.threads)]
        try:
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            cancel()


def _merged(task: Task[R], parts: list[R]) -> R:
    return parts[0] if len(parts) == 1 else task.merge(parts)


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Threads are kept, since each has a workspace the size of the graph."""
    return ThreadPoolExecutor(threads, thread_name_prefix="imlib")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


class _Work(Generic[R]):
    """Hands out pieces of a range. Their size follows the clock, which changes no result."""

    def __init__(
        self,
        graph: Graph,
        task: Task[R],
        samples: range,
        threads: int,
        advance: progress.Advance,
        size: int,
    ) -> None:
        self.remaining = samples
        self.results: dict[int, R] = {}
        self._graph, self._task, self._threads, self._advance = graph, task, threads, advance
        self.size = size
        self._lock = threading.Lock()

    def cancel(self) -> None:
        with self._lock:
            self.remaining = range(0)

    def run(self, until: float | None = None) -> None:
        while (until is None or time.perf_counter() < until) and (piece := self._take()):
            started = time.perf_counter()
            self.results[piece.start] = self._task.run(self._graph, piece)
            fitting = len(piece) * _PIECE_SECONDS / (time.perf_counter() - started + 1e-9)
            self.size = max(1, min(int(fitting), 8 * len(piece), _LARGEST_PIECE))
            self._advance(len(piece))

    def _take(self) -> range:
        with self._lock:
            # Smaller towards the end, so that the threads finish together.
            size = min(self.size, max(self.size // 4, len(self.remaining) // self._threads, 1))
            piece, self.remaining = self.remaining[:size], self.remaining[size:]
        return piece
