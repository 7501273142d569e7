"""What callers and engines know of each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol, TypeVar

import pyarrow as pa

from imlib.graph.components import Components
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.opened import Table
from imlib.inputs.piles import OnePile, Piles
from imlib.inputs.sieve import Sifted
from imlib.storage.locations import Location

P = TypeVar("P")
R = TypeVar("R")


class Task(Protocol[R]):
    """Work on numbered samples. However a range is cut up, the merged result must be the same."""

    @property
    def label(self) -> str: ...

    def run(self, graph: Graph, samples: range) -> R: ...

    def merge(self, parts: Sequence[R]) -> R:
        """Join the results of consecutive ranges, given in order."""


class Engine(ABC):
    needs_store: ClassVar[bool] = False  # whether `open` stores an edge list first

    @abstractmethod
    def map(self, graph: Graph, task: Task[R], samples: range, piece: int = 1) -> R:
        """Run `task` on a range that is not empty. `piece` samples are known to be quick."""

    @abstractmethod
    def holds_whole(self, graph: Graph) -> bool:
        """Whether any task may walk the graph. If not, only a `WalkTask` can."""

    @abstractmethod
    def open(self, source: Any, options: GraphOptions) -> Graph:
        """The graph of an edge list or a store."""

    def adopt(self, graph: Graph) -> Graph:
        """A stored graph that is open already, as `open` would give it."""
        return graph

    @abstractmethod
    def prepare(
        self, source: Any, options: GraphOptions, folder: Location, shards: int | None
    ) -> Graph:
        """Store an edge list in a folder that may be overwritten, and open it."""

    @abstractmethod
    def components(self, graph: Graph) -> Components | None:
        """None if this engine cannot find them."""

    def read(self, table: Table, digest: Callable[[Sifted], P]) -> list[P]:
        """A large table, of which only each batch's digest is kept."""
        return [digest(sifted) for part in table.parts for sifted in part.batches()]

    def piled(
        self, table: Table, digest: Callable[[Sifted], tuple[P, pa.Table]], key: str
    ) -> tuple[list[P], Piles | None]:
        """As `read`, and the rows that `digest` gives stay with the engine. None has no batch."""
        found = Engine.read(self, table, digest)
        piles = OnePile(pa.concat_tables(rows for _, rows in found)) if found else None
        return [own for own, _ in found], piles

    def close(self) -> None:  # noqa: B027 (most engines hold nothing)
        """Release what the engine holds."""
