"""Turns the `engine=` argument into an engine, and prepares a store on it."""

from collections.abc import Sequence
from typing import Any

from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole, lacking
from imlib.graph import store
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions, needs_spark
from imlib.inputs.graph_columns import is_graphframe
from imlib.inputs.settling import of_graph
from imlib.messages import mention
from imlib.storage.locations import PathLike, locate


def spark_engine(session: Any = None, **options: Any) -> Engine:
    try:
        from imlib.engines.spark.engine import SparkEngine
    except ModuleNotFoundError as error:
        raise lacking(f"the Spark engine needs {error.name}") from None
    return SparkEngine(session, **options)


def _session_of(source: Any) -> Any:
    if isinstance(source, str):
        return None
    return (source.edges if is_graphframe(source) else source).sparkSession


def chosen_engine(engine: Engine | str | None, graph: Any = None) -> Engine:
    """Spark is the default for a `graph` that is one of its tables."""
    if engine in (None, "spark") and needs_spark(graph):
        return spark_engine(_session_of(graph))
    if isinstance(engine, Engine):
        return engine
    if engine is None or engine == "embedded":
        return EmbeddedEngine()
    if engine == "spark":
        return spark_engine()
    raise InputError(f"engine must be 'embedded', 'spark' or an engine, not {engine!r}")


def prepare(
    source: Any,
    out: PathLike,
    *,
    undirected: bool | None = None,
    alpha: float | None = None,
    probabilities: str | float | None = None,
    source_column: str | None = None,
    target_column: str | None = None,
    probability_column: str | None = None,
    weight_column: str | None = None,
    shards: int | None = None,
    overwrite: bool = False,
    engine: Engine | str | None = None,
    format: str | None = None,
    header: bool | None = None,
    missing: str | None = None,
    encoding: str | None = None,
    where: Sequence[str] | None = None,
    ignore: Sequence[str] | None = None,
) -> Graph:
    """Store a graph in the folder `out`, and open it. For the same `shards`, the engines agree.

    `source` is whatever `read_graph` takes, but on Spark no store. It may also be a Spark
    DataFrame, a GraphFrame or "table:NAME", and for those Spark is the default engine.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> imlib.prepare(arcs, "store").num_nodes
    3
    """
    options = GraphOptions.of(of_graph(locals(), source))
    if shards is not None:
        check_whole(mention("shards"), shards, 1, 99_999)
    folder = locate(out)
    folder.check_platform()
    store.check_writable(folder, overwrite)
    return chosen_engine(engine, source).prepare(source, options, folder, shards)
