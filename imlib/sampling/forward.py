"""Forward worlds: one live-edge world grown from all candidates, and who reaches whom in it.

A world costs what the candidates reach, not what the graph holds. Patterns flow down its condensed
graph. Below a giant component they all contain the giant's pattern, which is held once: only what
each adds is kept. If the giant's pattern is long, a few of those additions, drawn by weight, stand
for all. That is unbiased, and they matter only if nobody who reaches the giant accepts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from imlib.arrays import Array, Ragged, frozen
from imlib.compiled import kernel, routine
from imlib.errors import InputError
from imlib.graph.influence import AS_STORED, Influence
from imlib.messages import mention
from imlib.model.audience import Values
from imlib.sampling.buffers import grown
from imlib.sampling.coins import draw, uniform
from imlib.sampling.condense import components, junctions
from imlib.sampling.organic import Organic
from imlib.sampling.patterns import Patterns, member_hash
from imlib.sampling.walk import Trace, Walk, WalkTask

# Below a giant component of more candidates than this, a few patterns stand for all. That is
# unbiased for any values: higher ones cost memory, and lower ones add variance.
LONG_PATTERN, _STAND_INS = 48, 4
# A world's patterns are rows of these, with their members in a pool.
_FROM, _TO, _WEIGHT, _BELOW_GIANT = range(4)


class WorldTooLargeError(InputError):
    """One forward world's patterns exceed the memory cap."""


@dataclass(frozen=True)
class ForwardWorlds(WalkTask[Patterns]):
    label = "Sampling forward worlds"
    direction = "forward"

    key: np.uint64
    blocked: Array
    candidates: Array  # sorted, and none of them blocked
    most_entries: int  # in one world's patterns
    values: Values = field(default_factory=Values)
    organic: Organic | None = None  # whom they reach does not count
    influence: Influence = AS_STORED

    @property
    def users_per_count(self) -> float:
        return 1 / self.values.mean

    @cached_property
    def walk(self) -> Walk:
        return Walk(self.key, self.blocked, keeps_arcs=True, influence=self.influence)

    def starts(self, samples: range) -> Ragged:
        starts = Ragged.repeating(self.candidates, len(samples))
        return starts.followed_by(self.organic.adopters(samples)) if self.organic else starts

    @cached_property
    def _with_source(self) -> tuple[Array, Array]:
        """Candidates and values with one more node, from which all organic adopters are reached."""
        values = self.values.by_node
        source = len(values) or (self.organic.num_nodes if self.organic else 0)
        return np.append(self.candidates, source), frozen(np.pad(values, (0, min(1, len(values)))))

    def summarise(self, samples: range, found: Trace) -> Patterns:
        candidates, values, arcs = self.candidates, self.values.by_node, found.kept
        if self.organic:
            candidates, values = self._with_source
            adopters = self.organic.adopters(samples)
            adopters = adopters.keeping(~np.isin(adopters.values, self.blocked))
            arcs = arcs.followed_by(
                Ragged(adopters.offsets, candidates[-1] << 32 | adopters.values)
            )
        fits, sizes, counts, members = _patterns_of_worlds(
            self.key, samples.start, candidates, values, *arcs, self.most_entries
        )
        if not fits:
            raise WorldTooLargeError(
                f"one forward world of this graph needs over {self.most_entries / 2**18:,.3g} "
                f"MiB; use {mention('sampler', 'reverse', of='Sampling')} or raise "
                f"{mention('memory', of='Sampling')}"
            )
        sets = Ragged.of_sizes(sizes, members)
        if self.organic:
            rows = np.flatnonzero(Ragged(sets.offsets, members == len(self.candidates)).sums() == 0)
            sets, counts = sets.take(rows), counts[rows]
        return Patterns.tally(len(self.candidates), sets, counts, int(found.sizes.sum()))

    def merge(self, parts: Sequence[Patterns]) -> Patterns:
        return Patterns.merge(parts)


@kernel
def _patterns_of_worlds(
    key: np.uint64,
    first: int,
    candidates: Array,
    values: Array,
    offsets: Array,
    arcs: Array,
    most_entries: int,
) -> tuple[bool, Array, Array, Array]:
    sizes, counts = np.empty(1024, np.int64), np.empty(1024, np.int64)
    members = np.empty(1024, np.int32)
    sets = entries = 0
    for world in range(len(offsets) - 1):
        live = arcs[offsets[world] : offsets[world + 1]]
        rows, pool, giant = _flow_down(candidates, values, live, most_entries)
        if giant < 0:
            return False, sizes, counts, members
        shared = pool[rows[giant, _FROM] : rows[giant, _TO]]
        if len(shared) > LONG_PATTERN:
            _keep_stand_ins(rows, pool, draw(draw(key, first + world), -1))
        sizes, counts = grown(sizes, sets + len(rows)), grown(counts, sets + len(rows))
        for row in range(len(rows)):
            if rows[row, _WEIGHT] == 0:
                continue
            own = pool[rows[row, _FROM] : rows[row, _TO]]
            size = len(own) + len(shared) * rows[row, _BELOW_GIANT]
            if entries + size > len(members):
                members = grown(members, entries + size)
            for i in range(size):
                members[entries + i] = own[i] if i < len(own) else shared[i - len(own)]
            sizes[sets], counts[sets] = size, rows[row, _WEIGHT]
            sets += 1
            entries += size
    return True, sizes[:sets], counts[:sets], members[:entries]


@routine
def _flow_down(
    candidates: Array, values: Array, arcs: Array, most_entries: int
) -> tuple[Array, Array, int]:
    """One world's patterns, their pool, and the giant's row, which is -1 if they do not fit."""
    nodes, weights, offsets, above = junctions(candidates, values, arcs)
    component, bounds, order = components(offsets, above)
    count = len(bounds) - 1
    giant = _largest(bounds, order, nodes)
    row_of = np.empty(count, np.int32)
    rows = np.zeros((count, 4), np.int64)
    pool = np.empty(4 * (count + len(candidates)), np.int32)
    taken_by = np.zeros(len(candidates), np.int32)  # the last union, plus one, with this candidate
    in_giant = np.zeros(len(candidates), np.bool_)
    giant_row, made, used = -1, 0, 0
    for here in range(count):
        inside = order[bounds[here] : bounds[here + 1]]
        below_giant, weight = False, 0
        for junction in inside:
            weight += weights[junction]
            for arc in range(offsets[junction], offsets[junction + 1]):
                if component[above[arc]] != here:
                    row = row_of[component[above[arc]]]
                    below_giant |= (row == giant_row) | (rows[row, _BELOW_GIANT] == 1)
        if used + len(candidates) > len(pool):
            pool = grown(pool, used + len(candidates))
        end, widest, widest_size = used, -1, -1
        for junction in inside:
            if junction < len(candidates):
                pool[end] = junction
                end += 1
            for arc in range(offsets[junction], offsets[junction + 1]):
                if component[above[arc]] == here:
                    continue
                row = row_of[component[above[arc]]]
                start = rows[row, _TO if row == giant_row else _FROM]
                for position in range(start, rows[row, _TO]):
                    member = pool[position]
                    if taken_by[member] != here + 1 and not (below_giant and in_giant[member]):
                        taken_by[member], pool[end] = here + 1, member
                        end += 1
                alike = below_giant == ((row == giant_row) | (rows[row, _BELOW_GIANT] == 1))
                if alike and rows[row, _TO] - start > widest_size:
                    widest, widest_size = row, rows[row, _TO] - start
        if end - used == widest_size and here != giant:  # the same pattern as a parent's
            row_of[here] = widest
        else:
            row_of[here] = made
            rows[made, _FROM], rows[made, _TO], rows[made, _BELOW_GIANT] = used, end, below_giant
            if here == giant:
                giant_row = made
                for position in range(used, end):
                    in_giant[pool[position]] = True
            made, used = made + 1, end
            if used > most_entries:
                return rows, pool, -1
        rows[row_of[here], _WEIGHT] += weight
    return rows[:made], pool, giant_row


@routine
def _largest(bounds: Array, order: Array, nodes: Array) -> int:
    """Ties go to the lowest node, since the components' own order depends on that of the arcs."""
    best = best_size = best_node = 0
    for here in range(len(bounds) - 1):
        size = bounds[here + 1] - bounds[here]
        for position in range(bounds[here], bounds[here + 1] if size >= best_size else 0):
            if size > best_size or nodes[order[position]] < best_node:
                best, best_size, best_node = here, size, nodes[order[position]]
    return best


@routine
def _keep_stand_ins(rows: Array, pool: Array, key: Any) -> None:
    """Move all weight below the giant to a few of its patterns, each drawn by its weight."""
    hashes = np.zeros(len(rows), np.uint64)
    weights = np.zeros(len(rows), np.int64)
    total = 0
    for row in range(len(rows)):
        if rows[row, _BELOW_GIANT]:
            for position in range(rows[row, _FROM], rows[row, _TO]):
                hashes[row] += member_hash(pool[position])
            weights[row], rows[row, _WEIGHT] = rows[row, _WEIGHT], 0
            total += weights[row]
    for pick in range(min(_STAND_INS, total)):
        # Bisect on the hash, which orders the patterns whatever the order of their rows.
        level = int(uniform(draw(key, pick)) * total)
        found = np.uint64(0)
        for bit in range(63, -1, -1):
            trial = found | np.uint64(1) << np.uint64(bit)
            before = 0
            for row in range(len(rows)):
                before += weights[row] * (hashes[row] < trial)
            if before <= level:
                found = trial
        for row in range(len(rows)):
            if weights[row] and hashes[row] == found:
                rows[row, _WEIGHT] += (total + _STAND_INS - 1 - pick) // _STAND_INS
                break
