"""Piles of rows in shared storage, which only the executors read."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.engines.seam import R
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.exchange import Post, gathered
from imlib.inputs.piles import Piles, piles_of
from imlib.storage.locations import Location


@dataclass(frozen=True)
class Dealer:
    """Runs on the executors. Columns hold numbers or large strings, and no nulls."""

    folder: Location
    count: int

    def dealt(self, rows: pa.Table, key: str) -> Post:
        piles = piles_of(rows[key].combine_chunks(), self.count)
        rows = rows.take(np.argsort(piles, kind="stable"))
        ends = np.cumsum(np.bincount(piles, minlength=self.count)).tolist()
        parts = (rows[start:end] for start, end in zip([0, *ends], ends, strict=False))
        return Post.of(
            self.folder,
            ({name: part[name].combine_chunks() for name in part.column_names} for part in parts),
        )


@dataclass(frozen=True)
class StoredPiles:
    cluster: Cluster
    dealer: Dealer
    posts: Sequence[Post]
    label: str
    knows_lines = False

    def map(self, digest: Callable[[pa.Table], R]) -> list[R]:
        """A digest may have a row for each user, so it comes back as a file, past the JVM."""
        posts, folder = self.posts, self.dealer.folder

        def work(pile: int) -> Post:
            found = digest(pa.concat_tables(pa.table(own[0]) for own in gathered(posts, pile)))
            return Post.of(folder, [{"pickled": np.frombuffer(pickle.dumps(found), np.uint8)}])

        def fetched(post: Post) -> Any:
            found = pickle.loads(post[0]["pickled"])
            post.file.discard()
            return found

        return [*map(fetched, results.each(self.cluster, self.label, self.dealer.count, work))]

    def dealt_anew(
        self, change: Callable[[pa.Table], tuple[R, pa.Table]], key: str
    ) -> tuple[list[R], Piles]:
        dealer = self.dealer

        def deal(pile: pa.Table) -> tuple[R, Post]:
            digest, rows = change(pile)
            return digest, dealer.dealt(rows, key)

        digests, posts = zip(*self.map(deal), strict=True)
        for post in self.posts:
            post.file.discard()
        return [*digests], StoredPiles(self.cluster, dealer, posts, self.label)
