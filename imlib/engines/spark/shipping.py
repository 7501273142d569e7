"""Sends a task, with any index that it holds, to the executors once."""

import hashlib
import io
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyspark import cloudpickle

from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.engines.spark.cluster import Cluster
from imlib.graph.network import Graph

_INLINE_BYTES = 1 << 18  # a quarter of the task size at which Spark warns

_last_opened: dict[str, Any] = {}  # Spark reuses a Python worker for many tasks


class _Packer(cloudpickle.CloudPickler):
    """Leaves out the graph, which executors map for themselves, and the driver's engine."""

    def persistent_id(self, thing: Any) -> str | None:
        if isinstance(thing, Graph):
            return "graph"
        return "engine" if isinstance(thing, Engine) else None


class _Unpacker(pickle.Unpickler):
    graph: Graph

    def persistent_load(self, name: str) -> Any:
        return self.graph if name == "graph" else EmbeddedEngine(1)


@dataclass(frozen=True)
class Parcel:
    digest: str
    content: Any  # bytes, a broadcast of them, or None for an artifact named by the digest

    def open(self, graph: Graph) -> Any:
        if self.digest not in _last_opened:
            unpacker = _Unpacker(io.BytesIO(self._bytes()))
            unpacker.graph = graph
            _last_opened.clear()
            _last_opened[self.digest] = unpacker.load()
        return _last_opened[self.digest]

    def _bytes(self) -> bytes:
        if self.content is None:
            from pyspark import SparkFiles  # absent from the Connect-only client

            return Path(SparkFiles.get(self.digest)).read_bytes()
        return self.content if isinstance(self.content, bytes) else self.content.value


@contextmanager
def shipped(cluster: Cluster, thing: Any, graph_key: str) -> Iterator[Parcel]:
    buffer = io.BytesIO()
    _Packer(buffer).dump(thing)  # type: ignore[no-untyped-call]
    content = buffer.getvalue()
    digest = "imlib-" + hashlib.sha256(graph_key.encode() + content).hexdigest()
    if len(content) <= _INLINE_BYTES:
        yield Parcel(digest, content)
    elif cluster.is_connect:
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / digest).write_bytes(content)
            if digest not in cluster.artifacts:
                cluster.session.addArtifacts(str(Path(folder) / digest), file=True)
                cluster.artifacts.add(digest)
        yield Parcel(digest, None)
    else:
        broadcast = cluster.session.sparkContext.broadcast(content)
        try:
            yield Parcel(digest, broadcast)
        finally:
            broadcast.destroy()
