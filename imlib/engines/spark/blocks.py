"""A block of an edge list: its distinct ids, and arcs between their ranks."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from imlib.engines.spark.exchange import Post
from imlib.graph.listing import LOW_HALF, ArcListing, Totals
from imlib.inputs.declaration import Declaration
from imlib.inputs.rows import Rows
from imlib.storage.locations import Location

_ROWS = 1 << 23  # arcs in a block, which bounds a task's memory
# A bucket reads whole pages of ids. More waste less of that, but the driver holds a row for each.
_MOST_PAGES, _IDS_PER_PAGE = 256, 1 << 10


@dataclass(frozen=True)
class Block:
    """Its messages are pages of sorted ids, and last the arcs. The pages weigh about the same."""

    post: Post
    firsts: list[str]  # the first id of each page
    weights: list[int]  # a page's ids and their arcs
    totals: Totals
    tally: Counter[str]

    def pages(self, low: str, high: str | None) -> range:
        """Those that may hold ids from `low` up to `high`."""
        stop = len(self.firsts) if high is None else bisect_left(self.firsts, high)
        return range(min(stop, max(0, bisect_right(self.firsts, low) - 1)), stop)


@dataclass(frozen=True)
class Blocker:
    folder: Location
    declared: Declaration
    undirected: bool

    def blocks(self, batches: Iterable[Rows]) -> list[Block]:
        return [self._block(listing) for listing in self._listings(batches)]

    def _listings(self, batches: Iterable[Rows]) -> Iterator[ArcListing]:
        listing, size = ArcListing(self.declared, self.undirected), None
        for rows in batches:
            listing.add(rows)
            size = (size or 0) + len(rows) * (1 + self.undirected)
            if size >= _ROWS:
                yield listing
                listing, size = ArcListing(self.declared, self.undirected), None
        if size is not None:
            yield listing

    def _block(self, listing: ArcListing) -> Block:
        ids, arcs, totals = listing.finish()
        weights = 1 + np.bincount(arcs.keys >> 32, minlength=len(ids))
        weights += np.bincount(arcs.keys & LOW_HALF, minlength=len(ids))
        before = np.concatenate([[0], np.cumsum(weights)])
        pages = min(_MOST_PAGES, len(ids) // _IDS_PER_PAGE + 1)
        cuts = np.unique(before.searchsorted(np.arange(pages + 1) * before[-1] // pages))
        messages = [{"ids": ids[start:stop]} for start, stop in pairwise(cuts.tolist())]
        post = Post.of(self.folder, [*messages, vars(arcs)])
        firsts = ids.take(pa.array(cuts[:-1])).to_pylist()
        return Block(post, firsts, np.diff(before[cuts]).tolist(), totals, listing.tally)


def even_cuts(blocks: Sequence[Block], count: int) -> list[str]:
    """The first ids of up to `count` ranges that weigh about the same."""
    pages = sorted(page for b in blocks for page in zip(b.firsts, b.weights, strict=True))
    ends = np.cumsum([weight for _, weight in pages])
    chosen = ends.searchsorted(np.arange(count) * ends[-1] // count, "right")
    return sorted({pages[page][0] for page in chosen})
