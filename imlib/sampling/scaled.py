"""Cascades in a world where influence is weaker or stronger than the graph says."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from imlib.graph.derived import scaled
from imlib.graph.network import Graph


@dataclass(frozen=True)
class _OnScaledGraph:
    """The graph is scaled where the task runs, so a driver never needs to hold it."""

    task: Any
    factor: float
    label = "Running cascades"

    def run(self, graph: Graph, samples: range) -> Any:
        return self.task.run(scaled(graph, self.factor), samples)

    def merge(self, parts: Sequence[Any]) -> Any:
        return self.task.merge(parts)


def on_scaled_graph(task: Any, factor: float) -> Any:
    return task if factor == 1 else _OnScaledGraph(task, factor)
