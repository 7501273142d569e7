"""Opens a graph from an edge list or a store, under the options that apply to each."""

from dataclasses import dataclass
from typing import Any

from imlib.errors import InputError, check_number
from imlib.graph import store
from imlib.graph.build import build_graph
from imlib.graph.mapped import open_store
from imlib.graph.network import Graph
from imlib.inputs.columns import EDGES, Kind
from imlib.inputs.edges import EdgeFiles
from imlib.inputs.locations import Location, PathLike, locate

TABLE_PREFIX = "table:"


@dataclass(frozen=True)
class GraphOptions:
    undirected: bool = False
    alpha: float | None = None  # None if it was not given
    source_column: str | None = None
    target_column: str | None = None
    probability_column: str | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            check_number("alpha", self.alpha, 0, 1)

    @property
    def kind(self) -> Kind:
        return EDGES.choosing(
            source=self.source_column,
            target=self.target_column,
            probability=self.probability_column,
        )

    def alpha_for(self, name: str, has_probabilities: bool) -> float | None:
        if not has_probabilities:
            return 1.0 if self.alpha is None else float(self.alpha)
        if self.alpha is not None:
            raise InputError(f"{name}: --alpha does not apply, since it has its own probabilities")
        return None


def read_graph(
    path: PathLike,
    undirected: bool = False,
    alpha: float | None = None,
    *,
    source_column: str | None = None,
    target_column: str | None = None,
    probability_column: str | None = None,
) -> Graph:
    """Read an edge list, a folder of part files or a prepared store.

    An arc's probability comes from a `probability` column, or else is `alpha` / in-degree,
    with 1 for `alpha` by default.
    A store keeps the direction and probabilities with which it was prepared.
    """
    given = None if alpha == 1 and not as_store(path) else alpha  # it spells out the default
    options = GraphOptions(undirected, given, source_column, target_column, probability_column)
    return open_graph(path, options)


def needs_spark(source: Any) -> bool:
    """Whether this is a catalog table, a Spark DataFrame or a GraphFrame."""
    if isinstance(source, str):
        return source.startswith(TABLE_PREFIX)
    return type(source).__module__.startswith("pyspark.") or is_graphframe(source)


def is_graphframe(source: Any) -> bool:
    return type(source).__module__.startswith("graphframes.")


def as_store(source: Any) -> Location | None:
    return None if needs_spark(source) or not store.is_store(locate(source)) else locate(source)


def open_graph(source: Any, options: GraphOptions) -> Graph:
    if needs_spark(source):
        raise InputError("a Spark table is read by --engine spark, or by imlib.prepare from Python")
    if folder := as_store(source):
        return _checked_against(open_store(folder), options)
    files = EdgeFiles.open(locate(source), options.kind)
    alpha = options.alpha_for(files.name, files.has_probabilities)
    return build_graph(files, options.undirected or files.is_symmetric, alpha)


def _checked_against(graph: Graph, options: GraphOptions) -> Graph:
    facts = graph.facts
    for role in options.kind.chosen:
        raise InputError(f"{graph.name}: --{role}-column does not apply to a store")
    if options.undirected and not facts.undirected:
        raise InputError(
            f"{graph.name}: --undirected does not apply, since the store was prepared as directed"
        )
    if options.alpha is not None and options.alpha != facts.alpha:
        prepared = "its own probabilities" if facts.alpha is None else f"--alpha {facts.alpha:g}"
        raise InputError(
            f"{graph.name}: --alpha {options.alpha:g} does not apply, "
            f"since the store was prepared with {prepared}"
        )
    return graph
