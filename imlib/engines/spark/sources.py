"""Reads an edge list on the executors, by the very rules of `imlib.inputs`."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from imlib.engines.spark.blocks import Block, Blocker
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.tables import digest_files, digest_frame
from imlib.graph.plausibility import Reading
from imlib.graph.probabilities import Rule
from imlib.graph.reading import GraphOptions, needs_spark
from imlib.inputs.conditions import RowCondition
from imlib.inputs.edges import EdgeList, no_column_for
from imlib.inputs.first_rows import ROWS, FirstRows, as_cells
from imlib.inputs.graph_columns import is_graphframe
from imlib.inputs.guess.names import names_a_referrer
from imlib.inputs.guess.roles import describe, header_roles
from imlib.storage import catalog
from imlib.storage.locations import Location


@dataclass(frozen=True)
class Source:
    """An edge list that was read without fault."""

    reading: Reading
    blocks: list[Block]
    undirected: bool
    rule: Rule
    files: EdgeList | None = None

    @property
    def name(self) -> str:
        return self.reading.name

    @property
    def tally(self) -> Counter[str]:
        return sum((block.tally for block in self.blocks), Counter[str]())


def read_source(cluster: Cluster, given: Any, options: GraphOptions, folder: Location) -> Source:
    if is_graphframe(given):
        return _read_frame("the GraphFrame", given.edges, given.vertices, options, folder)
    if needs_spark(given):
        name = given if isinstance(given, str) else "the DataFrame"
        return _read_frame(name, catalog.frame_of(given, cluster.session), None, options, folder)
    files = EdgeList.open(given, options.kind)
    rule = options.rule_for(files.name, files.has_probabilities)
    undirected = options.undirected or files.is_symmetric
    blocks = digest_files(cluster, files.parts, Blocker(folder, files.declared, undirected).blocks)
    return Source(Reading.of(files), blocks, undirected, rule, files)


def _read_frame(
    name: str, arcs: DataFrame, vertices: DataFrame | None, options: GraphOptions, folder: Location
) -> Source:
    header = arcs.columns
    options.declared.refuse_layout(name, "a Spark table")
    # Two plain columns leave nothing to settle, and a sample would compute them once more.
    is_open = len(header) > 2 or any(map(names_a_referrer, header))
    with catalog.explained(name, "read"):
        sample = as_cells(zip(*arcs.limit(ROWS).collect(), strict=True)) if is_open else []
    roles = header_roles(options.kind, header, name, sample)
    for condition in map(RowCondition.of, options.declared.conditions):
        if condition.role not in roles:
            raise no_column_for(condition, name)
    rule = options.rule_for(name, "probability" in roles)
    blocker = Blocker(folder, options.declared, bool(options.undirected))
    blocks = digest_frame(name, arcs, roles, blocker.blocks)
    if vertices is not None:
        blocks += digest_frame(name, vertices.select("id"), {"user": 0}, blocker.blocks)
    preview = FirstRows(tuple(header), roles, sample, f"{name}, row 1")
    reading = Reading(name, options.declared, [preview], describe(options.kind, header, roles))
    return Source(reading, blocks, bool(options.undirected), rule)
