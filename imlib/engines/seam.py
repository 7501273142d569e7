"""What callers and engines know of each other."""

from collections.abc import Sequence
from typing import Protocol, TypeVar, runtime_checkable

from imlib.graph.network import Graph

R = TypeVar("R")


class Task(Protocol[R]):
    """Work on numbered samples. However a range is cut up, the merged result must be the same."""

    @property
    def label(self) -> str: ...

    def run(self, graph: Graph, samples: range) -> R: ...

    def merge(self, parts: Sequence[R]) -> R:
        """Join the results of consecutive ranges, given in order."""


@runtime_checkable
class Engine(Protocol):
    def map(self, graph: Graph, task: Task[R], samples: range) -> R:
        """Run `task` on a range that is not empty."""
