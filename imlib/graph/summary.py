"""What a graph holds and how it was read: in sentences, as a result, and as one hash."""

import hashlib
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.errors import counted
from imlib.graph.arcs import COINS
from imlib.graph.components import Components
from imlib.graph.network import Graph
from imlib.graph.probabilities import WEIGHT
from imlib.records import OPTIONAL, Names, Shown


@dataclass(frozen=True)
class Dropped:
    loops: int
    repeats: int


@dataclass(frozen=True, repr=False)
class GraphSummary(Shown):
    _headline: ClassVar[Names] = ("nodes", "arcs", "undirected", "alpha", "notes")

    nodes: int
    arcs: int
    rows: int
    dropped: Dropped
    undirected: bool
    alpha: float | None
    probabilities: str
    shards: int
    mean_degree: float
    assumed: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Paradox:
    """The friendship paradox: friends have more friends than the users who name them."""

    users: int
    skipped: int
    without_friends: int
    mean_degree: float | None
    friends: int
    friends_mean_degree: float | None


@dataclass(frozen=True, repr=False)
class Check(GraphSummary):
    components: Components | None
    accessible: Paradox | None = field(default=None, kw_only=True, metadata=OPTIONAL)


@dataclass(frozen=True, repr=False)
class Prepared(GraphSummary):
    store: str


def summary_of(graph: Graph) -> GraphSummary:
    facts = graph.facts
    return GraphSummary(
        nodes=facts.nodes,
        arcs=facts.arcs,
        rows=facts.rows,
        dropped=Dropped(facts.loops, facts.repeats),
        undirected=facts.undirected,
        alpha=facts.rule.alpha,
        probabilities=facts.rule.name,
        shards=len(graph.shards.bounds) - 1,
        mean_degree=facts.arcs / facts.nodes,
        assumed=graph_assumptions(graph),
        notes=[*facts.doubts],
    )


def graph_assumptions(graph: Graph) -> list[str]:
    facts = graph.facts
    if not facts.nodes:
        return []
    direction = "Each row is a friendship both ways." if facts.undirected else "Rows are directed."
    said = [*facts.notes, direction, str(facts.rule)]
    if facts.rule.name == WEIGHT and facts.repeats:
        said.append("The weights of a repeated arc are added up.")
    return said


def reading_summary(graph: Graph) -> str:
    facts = graph.facts
    if not facts.nodes:
        return "There is no graph, so no word of mouth is counted."
    kept = f"{counted(facts.nodes, 'user')} and {counted(facts.arcs, 'arc')}"
    summary = f"{graph.name}: read {counted(facts.rows, 'row')}; kept {kept}"
    dropped = [
        counted(count, what)
        for count, what in ((facts.loops, "loop"), (facts.repeats, "repeated arc"))
        if count
    ]
    return summary + (f"; dropped {' and '.join(dropped)}." if dropped else ".")


def graph_hash(graph: Graph) -> str:
    """Return a hash of the ids, arcs and probabilities, however they are cut into shards."""
    streams = [hashlib.sha256() for _ in range(5)]
    for shard, ids in enumerate(graph.ids_by_shard() if graph.num_nodes else ()):
        arcs = graph.shards.arcs("forward", shard)
        ends = np.frombuffer(ids.buffers()[1], np.int64)[[ids.offset, ids.offset + len(ids)]]
        letters = (ids.buffers()[2] or pa.py_buffer(b""))[ends[0] : ends[1]]
        lengths = np.asarray(pc.binary_length(ids))
        parts = (lengths, arcs.degrees(), arcs.nodes[:-1, COINS:], arcs.slots)
        for stream, part in zip(
            streams, (letters, *(np.ascontiguousarray(each).data for each in parts)), strict=True
        ):
            stream.update(part)
    return hashlib.sha256(b"".join(stream.digest() for stream in streams)).hexdigest()
