"""A graph's columns as the flags see them: the roles that they choose, and the titles to name."""

from collections.abc import Mapping, Sequence
from typing import Any

from imlib.inputs.columns import Kind, edge_kind
from imlib.inputs.declaration import ADJACENCY, MATRIX, Declaration
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.formats import Part, is_path, open_parts, open_some_parts
from imlib.inputs.in_memory import frame_titles, is_frame
from imlib.inputs.networks import is_network
from imlib.storage import catalog
from imlib.storage.locations import locate

STORE_MANIFEST = "graph.json"  # a folder that has it is a prepared store
_COLUMN_OF_RULE = {"given": "probability", "weight": "weight"}


def graph_kind(options: Mapping[str, Any]) -> Kind:
    """The kind of edge list that these keywords of `read_graph` describe."""
    given = options.get
    declared = Declaration(
        format=given("format"),
        header=given("header"),
        missing=given("missing"),
        encoding=given("encoding"),
        is_directed=given("undirected") is False,
        conditions=tuple(given("where") or ()),
        ignored=tuple(given("ignore") or ()),
    )
    amounts = [role for role in _COLUMN_OF_RULE.values() if given(f"{role}_column")]
    needed = amounts[0] if amounts else _COLUMN_OF_RULE.get(str(given("probabilities")))
    kind = edge_kind(needed, takes_probabilities=not amounts and given("probabilities") is None)
    roles = ("source", "target", *_COLUMN_OF_RULE.values())
    return kind.declaring(declared).choosing(**{role: given(f"{role}_column") for role in roles})


def is_graphframe(source: Any) -> bool:
    return type(source).__module__.startswith("graphframes.")


def graph_titles(graph: Any, options: Mapping[str, Any]) -> Sequence[str]:
    """The titles of a graph's own columns. A matrix, a store and a `Graph` have none."""
    kind = graph_kind({**options, "where": None, "ignore": None})
    if kind.declared.format in (MATRIX, ADJACENCY):
        return ()
    if is_graphframe(graph):
        return [*graph.edges.columns]
    if catalog.is_spark_table(graph):
        return [*catalog.frame_of(graph).columns]
    if is_frame(graph):
        return frame_titles(graph)
    if is_network(graph):
        return open_parts(graph, kind)[1][0].preview.header
    if not is_path(graph):
        return ()
    location = locate(graph)
    if location.is_folder() and (location / STORE_MANIFEST).exists():
        return ()
    parts = open_some_parts(location, kind)
    return list(dict.fromkeys(title for part in parts for title in _titles_of(part)))


def _titles_of(part: Part) -> Sequence[str]:
    if part.preview.format in (MATRIX, ADJACENCY):
        return ()
    in_comment = part.layout.header_in_comment if isinstance(part, DelimitedFile) else ()
    return part.preview.header or in_comment
