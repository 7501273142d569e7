"""Turns the `engine=` argument into an engine."""

from typing import Any

from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError, lacking
from imlib.graph.reading import needs_spark
from imlib.inputs.graph_columns import is_graphframe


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
