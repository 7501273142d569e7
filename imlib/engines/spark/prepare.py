"""Builds a store on the executors. The driver sees only counts, a sample of ids and the manifest.

Only each block's distinct ids travel as text. The arcs go as integers: to their target's bucket,
which drops repeats and knows the in-degree, and from there to their source's.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.engines.spark import buckets, results
from imlib.engines.spark.blocks import even_cuts
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.exchange import Post
from imlib.engines.spark.sources import Source, read_source
from imlib.errors import InputError
from imlib.graph import plausibility, store
from imlib.graph.build import check_size, check_some_row_counts, exponent_of, facts_of
from imlib.graph.census import Census
from imlib.graph.listing import Totals
from imlib.graph.misreadings import Degrees
from imlib.graph.network import Facts
from imlib.graph.reading import GraphOptions
from imlib.inputs.edges import two_probabilities
from imlib.storage.locations import Location

_ARCS_PER_BUCKET = (1 << 18, 1 << 23)  # worth a task, and about 1 GiB


def prepare_store(
    cluster: Cluster,
    given: Any,
    options: GraphOptions,
    folder: Location,
    shard_count: Callable[[int], int],
) -> str:
    """Returns the source's name. `shard_count` takes the number of arcs."""
    with _work_folder(cluster.scratch or folder) as work:
        steps = _Steps(cluster, work)
        with cluster.stage("Reading rows"):
            source = read_source(cluster, given, options, steps.folder("blocks"))
        facts, graph, counted = steps.counted(source, shard_count)
        census = sum((each.census for each in counted), Census())
        degrees = partial(steps.degrees, graph, [each.degrees for each in counted])
        facts = plausibility.checked(facts, source.reading, source.tally, census, degrees)
        parts = (part for bucket in counted for part in bucket.parts)
        shards = [[*own] for _, own in groupby(parts, attrgetter("share"))]
        place = store.begin(folder, work)
        writing = partial(graph.write_shard, store.within(folder, place), shards)
        entries = results.each(cluster, "Writing shards", len(shards), writing)
    store.finish(folder, place, facts, entries)
    return source.name


@contextmanager
def _work_folder(parent: Location) -> Iterator[Location]:
    was_there, work = parent.exists(), store.work_folder(parent)
    try:
        yield work
    finally:
        work.discard_folder()
        if not was_there and not parent.contents():
            parent.discard_folder()


class _Steps:
    def __init__(self, cluster: Cluster, work: Location) -> None:
        self._cluster, self._work = cluster, work

    def folder(self, name: str) -> Location:
        (self._work / name).make_folder()
        return self._work / name

    def _run(self, label: str, count: int, step: Callable[..., Any], *arguments: Any) -> list[Any]:
        work = partial(step, self.folder(step.__name__), *arguments)
        return results.each(self._cluster, label, count, work)

    def counted(
        self, source: Source, shard_count: Callable[[int], int]
    ) -> tuple[Facts, buckets.Buckets, list[buckets.Counted]]:
        blocks, rule = source.blocks, source.rule
        totals = sum((block.totals for block in blocks), Totals())
        check_some_row_counts(source.name, source.reading.declared, totals, source.tally)
        check_size(source.name, 0, totals.listed, totals.loops)
        most, fewest = (-(-totals.listed // size) for size in _ARCS_PER_BUCKET)
        cuts = even_cuts(blocks, max(fewest, min(most, self._cluster.slots)))
        found = self._run("Numbering users", len(cuts), buckets.number_users, blocks, cuts)
        users, bounds = [post for post, _ in found], np.cumsum([0, *(n for _, n in found)])
        check_size(source.name, bounds[-1], totals.listed, totals.loops)
        sent = self._run(
            "Sorting arcs", len(blocks), buckets.send_to_targets, blocks, users, bounds
        )
        (self._work / "blocks").discard_folder()
        cleaning = buckets.clean_arcs, sent, bounds, rule, exponent_of(rule, totals)
        cleaned = self._run("Cleaning arcs", len(cuts), *cleaning)
        if conflicts := [each for each in cleaned if isinstance(each, buckets.Conflict)]:
            raise _refusal(source, min(conflicts), users, bounds)
        (self._work / buckets.send_to_targets.__name__).discard_folder()
        counts = np.array([each.outward for each in cleaned])  # by target and source
        facts = facts_of(int(bounds[-1]), int(counts.sum()), totals, rule)
        weights = np.diff(bounds) + counts.sum(axis=0) + counts.sum(axis=1)
        sharing = np.cumsum(weights) - weights, store.share_size(facts, shard_count(facts.arcs))
        graph = buckets.Buckets(bounds, users, [each.post for each in cleaned], rule)
        return facts, graph, self._run("Counting arcs", len(cuts), graph.count_arcs, *sharing)

    def degrees(self, graph: buckets.Buckets, posts: Sequence[Post], wanted: list[str]) -> Degrees:
        looking = partial(graph.degrees_of, posts, wanted)
        found = results.each(self._cluster, "Checking the reading", len(posts), looking)
        return {user: degrees for own in found for user, degrees in own.items()}


def _refusal(
    source: Source, conflict: buckets.Conflict, users: Sequence[Post], bounds: Array
) -> InputError:
    def id_of(node: int) -> str:
        bucket = int(bounds.searchsorted(node, "right")) - 1
        return users[bucket][-1]["ids"][node - int(bounds[bucket])].as_py()

    ends, (low, high) = (id_of(conflict.source), id_of(conflict.target)), conflict.probabilities
    if source.files is not None:
        return source.files.conflict_error(*ends, source.undirected)
    return two_probabilities(source.name, *ends, low, high, "another row")
