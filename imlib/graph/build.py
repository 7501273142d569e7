"""Builds a graph in memory from an edge list: number the users, clean the arcs, lay them out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from imlib import progress
from imlib.arrays import Array, Ragged
from imlib.errors import InputError
from imlib.graph import sense
from imlib.graph.arcs import MOST_ARCS, MOST_NODES, Arcs, Direction, even_arcs, weighted_arcs
from imlib.graph.census import Census
from imlib.graph.misreadings import Degrees
from imlib.graph.network import Facts, Graph, InMemory
from imlib.graph.numbering import Ids, compact, numbered
from imlib.graph.probabilities import IN_DEGREE, WEIGHT, Rule, weight_exponent
from imlib.host import check_fits
from imlib.inputs.edges import EdgeList, Edges

_LOW_HALF = 2**32 - 1
_PEAK_BYTES_PER_ARC = 40  # at the least; text ids and probabilities take more


@dataclass
class _Listed:
    """The arcs as they were listed, without loops. Each step replaces the arrays, to free them."""

    ids: pa.Array
    keys: Array  # source << 32 | target
    given: Array | None  # probabilities or weights
    rows: int
    loops: int
    is_mutual: bool
    heaviest: float


def build_graph(table: EdgeList, undirected: bool, rule: Rule) -> Graph:
    tally: Counter[str] = Counter()
    arcs = _read(table, undirected, tally)
    ids, listed = arcs.ids, len(arcs.keys)
    check_size(table.name, len(ids), listed, arcs.loops)
    with progress.step("Building the graph"):
        conflict = _drop_repeats(arcs, add_up=rule.name == WEIGHT)
        if conflict is not None:
            source, target = ids.take([conflict >> 32, conflict & _LOW_HALF]).to_pylist()
            raise table.refuse_conflict(source, target, undirected)
        directions = _both_directions(arcs, rule)
    inward, outward = directions["reverse"].degrees(), directions["forward"].degrees()
    kept = len(directions["forward"].slots)
    facts = Facts(len(ids), kept, arcs.rows, arcs.loops, listed - kept, arcs.is_mutual, rule)
    shards = InMemory(ids, directions)

    def degrees_of(users: list[str]) -> Degrees:
        found = zip(users, Graph(table.name, facts, shards).nodes_of(users).tolist(), strict=True)
        return {user: (int(inward[n]), int(outward[n])) for user, n in found if n >= 0}

    census = Census.of(ids, inward, outward)
    checked = sense.checked(facts, sense.Reading.of(table), tally, census, degrees_of)
    return Graph(table.name, checked, shards)


def check_size(name: str, nodes: int, arcs: int, loops: int) -> None:
    if arcs == 0:
        raise InputError(f"{name}: there are no arcs" + (", only loops" if loops else ""))
    if nodes > MOST_NODES or arcs > MOST_ARCS:
        raise InputError(f"{name}: a graph has at most {MOST_NODES:,} users and {MOST_ARCS:,} arcs")


def _check_room(table: EdgeList, rows: int, undirected: bool) -> None:
    check_fits(
        f"{table.name}: a graph of some {rows:,} rows",
        rows * (1 + undirected) * _PEAK_BYTES_PER_ARC,
        "`imlib prepare --engine spark` builds it shard by shard",
    )


def _read(table: EdgeList, undirected: bool, tally: Counter[str]) -> _Listed:
    ends: list[Ids] = []
    lone: list[Ids] = []
    extras = []
    count = 0
    _check_room(table, sum(part.known_rows() for part in table.parts), undirected)
    with progress.step("Reading rows") as advance:
        for rows in table.batches():
            if "user" in rows.columns:
                lone.append(compact(rows.ids("user")))
                continue
            edges = Edges.of(rows, table.declared.missing)
            tally += edges.tally
            lone += map(compact, edges.lone)
            ends += [compact(edges.sources), compact(edges.targets)]
            extras.append((edges.given, np.ones(1, bool) if undirected else edges.mutual))
            advance(len(rows))
            count += len(edges.sources)
            _check_room(table, count, undirected)
    with progress.step("Numbering users"):
        ids, codes, positions = numbered(ends + lone)
        ends.clear()
        keys: list[Array] = [np.empty(0, np.int64)]
        given, loops = [], 0
        for values, mutual in extras:
            sources, targets = positions[codes.pop(0)], positions[codes.pop(0)]
            kept = sources != targets
            loops += len(kept) - int(kept.sum())
            for tails, heads, chosen in (
                (sources, targets, kept),
                (targets, sources, None if mutual is None else kept & mutual),
            ):
                if chosen is not None:
                    keys.append(_key(tails, heads)[chosen])
                    given.append(None if values is None else values[chosen])
    is_mutual = all(mutual is not None and mutual.all() for _, mutual in extras)
    heaviest = max((v.max(initial=0) for v, _ in extras if v is not None), default=0)
    return _Listed(ids, np.concatenate(keys), _joined(given), count, loops, is_mutual, heaviest)


def _joined(parts: Sequence[Array | None]) -> Array | None:
    present = [part for part in parts if part is not None]
    return np.concatenate(present) if present else None


def _key(rows: Array, neighbours: Array) -> Array:
    """One integer per arc, which sorts by row and then by neighbour."""
    keys = rows.astype(np.int64)
    keys <<= 32
    keys |= neighbours
    return keys


def _sorted(keys: Array, given: Array | None) -> tuple[Array, Array | None]:
    if given is None:
        keys.sort()
        return keys, None
    order = np.argsort(keys)
    return keys[order], given[order]


def _drop_repeats(arcs: _Listed, add_up: bool) -> int | None:
    """Sort, and merge repeats. Returns the first arc whose repeats differ in probability."""
    keys, given = arcs.keys, arcs.given = _sorted(arcs.keys, arcs.given)
    fresh = np.concatenate([[True], keys[1:] != keys[:-1]])
    if given is not None and add_up:
        whole = np.ceil(given * 2.0 ** weight_exponent(arcs.heaviest, arcs.rows)).astype(np.int64)
        arcs.given = np.add.reduceat(whole, np.flatnonzero(fresh))
    elif given is not None:
        for conflict in np.flatnonzero(~fresh[1:] & (given[1:] != given[:-1])):
            return int(keys[conflict])
        arcs.given = given[fresh]
    arcs.keys = keys if fresh.all() else keys[fresh]
    return None


def _both_directions(arcs: _Listed, rule: Rule) -> dict[Direction, Arcs]:
    count = len(arcs.ids)
    outward = _rows_of(arcs.keys, 0, count)
    sources, targets = (arcs.keys >> 32).astype(np.uint32), outward.values
    arcs.keys = np.empty(0, np.int64)
    if rule.name == IN_DEGREE:
        assert rule.alpha is not None
        reverse = lay_out(0, count, targets, sources, rule.alpha)
        del sources
        chances = (rule.alpha / np.maximum(reverse.degrees(), 1))[targets]
    else:
        if rule.name == WEIGHT and arcs.given is not None:
            totals = np.zeros(count, np.int64)
            np.add.at(totals, targets, arcs.given)
            arcs.given = arcs.given / np.maximum(totals, 1)[targets]
        chances = rule.of_arcs(sources, targets, arcs.given)
        reverse = lay_out(0, count, targets, sources, chances)
    return {"forward": weighted_arcs(0, outward, chances), "reverse": reverse}


def lay_out(
    first: int, count: int, nodes: Array, neighbours: Array, chances: Array | float
) -> Arcs:
    """One direction of a shard, from distinct arcs in any order. `chances` may be α instead."""
    keys, given = _sorted(_key(nodes, neighbours), None if isinstance(chances, float) else chances)
    rows = _rows_of(keys, first, count)
    del keys
    if given is None:
        return even_arcs(first, rows, float(chances))
    return weighted_arcs(first, rows, given)


def _rows_of(keys: Array, first: int, count: int) -> Ragged:
    offsets = np.searchsorted(keys, np.arange(first, first + count + 1, dtype=np.int64) << 32)
    return Ragged(offsets, keys.astype(np.uint32))
