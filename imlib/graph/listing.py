"""An edge list as integers: one key for each arc. Both engines clean arcs by these steps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from imlib.arrays import Array, Ragged
from imlib.graph.numbering import Ids, compact, numbered
from imlib.inputs.declaration import Declaration
from imlib.inputs.edges import Edges
from imlib.inputs.rows import Rows

LOW_HALF = 2**32 - 1


@dataclass(frozen=True)
class Totals:
    """Of the rows that are arcs."""

    rows: int = 0
    loops: int = 0
    listed: int = 0  # arcs, with repeats and without loops
    is_mutual: bool = True
    heaviest: float = 0.0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            *(self.rows + other.rows, self.loops + other.loops, self.listed + other.listed),
            *(self.is_mutual and other.is_mutual, max(self.heaviest, other.heaviest)),
        )


@dataclass
class Keyed:
    """Each step replaces the arrays, to free them."""

    keys: Array
    given: Array | None  # probabilities or weights

    def sort(self) -> None:
        if self.given is None:
            self.keys.sort()
        else:
            order = np.argsort(self.keys)
            self.keys, self.given = self.keys[order], self.given[order]

    def drop_repeats(self, weight_exponent: int | None) -> Array:
        """Sort, and merge repeats. Weights add up, as whole numbers.

        If the probabilities of repeats differ, nothing is merged, and their places are returned.
        """
        self.sort()
        keys, given = self.keys, self.given
        fresh = np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)]
        if given is not None and weight_exponent is not None:
            whole = np.ceil(given * 2.0**weight_exponent).astype(np.int64)
            self.given = np.add.reduceat(whole, np.flatnonzero(fresh))
        elif given is not None:
            if len(conflicts := np.flatnonzero(~fresh[1:] & (given[1:] != given[:-1]))):
                return conflicts
            self.given = given[fresh]
        self.keys = keys if fresh.all() else keys[fresh]
        return np.empty(0, np.int64)

    def rows(self, first: int, count: int) -> Ragged:
        """Of sorted keys: the low halves, for each high half from `first` on."""
        starts = np.arange(first, first + count + 1, dtype=np.int64) << 32
        return Ragged(np.searchsorted(self.keys, starts), self.keys.astype(np.uint32))


def key_of(rows: Array, neighbours: Array) -> Array:
    """One integer per arc, which sorts by row and then by neighbour."""
    keys = rows.astype(np.int64)
    keys <<= 32
    keys |= neighbours
    return keys


class ArcListing:
    """Takes batches of rows, and then numbers their users."""

    def __init__(self, declared: Declaration, undirected: bool) -> None:
        self.tally: Counter[str] = Counter()
        self.rows = 0  # that are arcs
        self._declared, self._undirected = declared, undirected
        self._ends: list[Ids] = []
        self._lone: list[Ids] = []
        self._extras: list[tuple[Array | None, Array | None]] = []

    def add(self, rows: Rows) -> None:
        if "user" in rows.columns:
            self._lone.append(compact(rows.ids("user")))
            return
        edges = Edges.of(rows, self._declared)
        self.tally += edges.tally
        self.rows += len(edges.sources)
        self._lone += map(compact, edges.lone)
        self._ends += [compact(edges.sources), compact(edges.targets)]
        self._extras.append((edges.given, np.ones(1, bool) if self._undirected else edges.mutual))

    def finish(self) -> tuple[pa.Array, Keyed, Totals]:
        """The sorted ids, and the arcs but for loops, as source << 32 | target."""
        ids, codes, positions = numbered(self._ends + self._lone)
        extras, self._ends, self._lone, self._extras = self._extras, [], [], []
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
                    keys.append(key_of(tails, heads)[chosen])
                    given += [] if values is None else [values[chosen]]
        is_mutual = all(mutual is not None and mutual.all() for _, mutual in extras)
        heaviest = max((v.max(initial=0) for v, _ in extras if v is not None), default=0)
        arcs = Keyed(np.concatenate(keys), np.concatenate(given) if given else None)
        return ids, arcs, Totals(self.rows, loops, len(arcs.keys), is_mutual, float(heaviest))
