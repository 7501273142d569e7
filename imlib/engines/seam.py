"""What callers and engines know of each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from imlib.graph.components import Components
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.columns import Kind
from imlib.inputs.formats import notes_on, open_parts
from imlib.inputs.rows import Rows
from imlib.storage.locations import Location
from imlib.surface import Exported

P = TypeVar("P")
R = TypeVar("R")


class Task(Protocol[R]):
    """Work on numbered samples. However a range is cut up, the merged result must be the same."""

    @property
    def label(self) -> str: ...

    def run(self, graph: Graph, samples: range) -> R: ...

    def merge(self, parts: Sequence[R]) -> R:
        """Join the results of consecutive ranges, given in order."""


@dataclass(frozen=True)
class TableReader(Generic[P, R]):
    """`join` gets the table's name, the notes on its columns, and each batch's `digest`."""

    name: str  # of a data frame
    kind: Kind
    digest: Callable[[Rows], P]
    join: Callable[[str, Sequence[str], Sequence[P]], R]


class Engine(Exported, ABC):
    _public: ClassVar[tuple[str, ...]] = ("close",)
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

    @abstractmethod
    def prepare(
        self, source: Any, options: GraphOptions, folder: Location, shards: int | None
    ) -> Graph:
        """Store an edge list in a folder that may be overwritten, and open it."""

    @abstractmethod
    def components(self, graph: Graph) -> Components | None:
        """None if this engine cannot find them."""

    def read(self, source: Any, reader: TableReader[P, R]) -> R:
        """A large table, of which only the digested batches are kept."""
        name, parts = open_parts(source, reader.kind, reader.name)
        digests = [reader.digest(rows) for part in parts for rows in part.batches()]
        return reader.join(name, notes_on(parts), digests)

    def close(self) -> None:
        """Release what the engine holds."""
