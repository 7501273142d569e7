"""Builds a graph in memory from an edge list: number the users, clean the arcs, lay them out."""

from collections import Counter

import numpy as np

from imlib import progress
from imlib.arrays import NOBODY, Array
from imlib.errors import InputError, quoted
from imlib.graph import plausibility
from imlib.graph.arcs import MOST_ARCS, MOST_NODES, Arcs, Direction, even_arcs, weighted_arcs
from imlib.graph.census import Census
from imlib.graph.listing import LOW_HALF, ArcListing, Keyed, Totals, key_of
from imlib.graph.misreadings import Degrees
from imlib.graph.network import Facts, Graph, InMemory
from imlib.graph.probabilities import IN_DEGREE, WEIGHT, Rule, weight_exponent
from imlib.host import check_fits
from imlib.inputs.declaration import Declaration
from imlib.inputs.edges import EdgeList
from imlib.inputs.rows import LEFT_OUT
from imlib.messages import mention_call

_PEAK_BYTES_PER_ARC = 40  # at the least; text ids and probabilities take more


def build_graph(table: EdgeList, undirected: bool, rule: Rule) -> Graph:
    listing = _read(table, undirected)
    with progress.step("Numbering users"):
        ids, arcs, totals = listing.finish()
    check_some_row_counts(table.name, table.declared, totals, listing.tally)
    check_size(table.name, len(ids), totals.listed, totals.loops)
    with progress.step("Building the graph"):
        for key in arcs.drop_repeats(exponent_of(rule, totals))[:1]:
            ends = divmod(int(arcs.keys[key]), LOW_HALF + 1)
            source, target = ids.take([*ends]).to_pylist()
            raise table.conflict_error(source, target, undirected)
        directions = _both_directions(arcs, len(ids), rule)
    inward, outward = directions["reverse"].degrees(), directions["forward"].degrees()
    facts = facts_of(len(ids), len(directions["forward"].slots), totals, rule)
    shards = InMemory(ids, directions)

    def degrees_of(users: list[str]) -> Degrees:
        found = zip(users, Graph(table.name, facts, shards).nodes_of(users).tolist(), strict=True)
        return {user: (int(inward[n]), int(outward[n])) for user, n in found if n >= 0}

    census = Census.of(ids, inward, outward)
    checked = plausibility.checked(
        facts, plausibility.Reading.of(table), listing.tally, census, degrees_of
    )
    return Graph(table.name, checked, shards)


def exponent_of(rule: Rule, totals: Totals) -> int | None:
    return weight_exponent(totals.heaviest, totals.rows) if rule.name == WEIGHT else None


def facts_of(nodes: int, arcs: int, totals: Totals, rule: Rule) -> Facts:
    return Facts(
        nodes, arcs, totals.rows, totals.loops, totals.listed - arcs, totals.is_mutual, rule
    )


def check_some_row_counts(
    name: str, declared: Declaration, totals: Totals, tally: Counter[str]
) -> None:
    if tally[LEFT_OUT] and not totals.rows:
        conditions = " and ".join(map(quoted, declared.conditions))
        raise InputError(f"{name}: no arc meets {conditions}. Is that spelled as in the table?")


def check_size(name: str, nodes: int, arcs: int, loops: int) -> None:
    if arcs == 0:
        raise InputError(f"{name}: there are no arcs" + (", only loops" if loops else ""))
    if nodes > MOST_NODES or arcs > MOST_ARCS:
        raise InputError(f"{name}: a graph has at most {MOST_NODES:,} users and {MOST_ARCS:,} arcs")


def _check_room(table: EdgeList, rows: int, undirected: bool) -> None:
    check_fits(
        f"{table.name}: a graph of some {rows:,} rows",
        rows * (1 + undirected) * _PEAK_BYTES_PER_ARC,
        f"{mention_call('prepare', engine='spark')} builds it shard by shard",
    )


def _read(table: EdgeList, undirected: bool) -> ArcListing:
    listing = ArcListing(table.declared, undirected)
    _check_room(table, sum(part.known_rows() for part in table.parts), undirected)
    with progress.step("Reading rows") as advance:
        for rows in table.batches():
            listing.add(rows)
            advance(len(rows))
            _check_room(table, listing.rows, undirected)
    return listing


def _both_directions(arcs: Keyed, count: int, rule: Rule) -> dict[Direction, Arcs]:
    outward = arcs.rows(0, count)
    sources, targets = (arcs.keys >> 32).astype(np.uint32), outward.values
    arcs.keys = np.empty(0, np.int64)
    if rule.name == IN_DEGREE:
        assert rule.alpha is not None
        reverse = _laid_out(count, targets, sources, rule.alpha)
        del sources  # this rule does not need them, and memory is at its peak
        chances = rule.of_arcs(NOBODY, targets, None)
    else:
        chances = arcs.given = rule.of_arcs(sources, targets, arcs.given)
        reverse = _laid_out(count, targets, sources, chances)
    return {"forward": weighted_arcs(0, outward, chances), "reverse": reverse}


def _laid_out(count: int, nodes: Array, neighbours: Array, chances: Array | float) -> Arcs:
    """Return the table of these distinct arcs, given in any order. `chances` may be α instead."""
    arcs = Keyed(key_of(nodes, neighbours), None if isinstance(chances, float) else chances)
    arcs.sort()
    rows, given = arcs.rows(0, count), arcs.given
    del arcs
    return even_arcs(0, rows, float(chances)) if given is None else weighted_arcs(0, rows, given)
