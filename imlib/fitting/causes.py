"""Draws what caused each adoption: which arcs were live, and who would have adopted anyway.

Every adoption needs a cause, and friends who adopt in the same tick cannot merely be each other's.
Causes are drawn independently, and a circle that nothing leads into is drawn again. That gives the
exact conditional law: it is cluster popping (Gorodezky and Pak, 2014), in the depth-first order of
Guo and He (2020).
"""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, kernel
from imlib.fitting.adoptions import LAG_CLASSES, LAGS, Adoptions, Pairs
from imlib.sampling.coins import draw, uniform

_NEW, _EXPLAINED = -1, -2  # otherwise an adoption's state is its place on the stack


@dataclass(frozen=True)
class Causes:
    """The adoptions that a friend may have caused, and the arcs that may have done it.

    Arcs are tallied by *kind*: a class of weight and one of lag.
    """

    rows: Array  # among all adoptions
    offsets: Array
    sources: Array  # among `rows`, or -1 for one who is explained whatever is drawn
    kinds: Array
    weight_classes: Array  # these three are by kind
    lag_classes: Array
    arcs: Array  # including those to users who never adopted

    @classmethod
    def of(cls, seen: Adoptions, pairs: Pairs, is_given: Array) -> "Causes":
        """Return the possible causes of each adoption. `is_given` marks those that need none."""
        lags = seen.ticks[pairs.targets] - seen.ticks[pairs.sources]
        is_possible = (lags >= 0) & ~is_given[pairs.targets]
        lags, targets = lags[is_possible], pairs.targets[is_possible]
        cells = pairs.classes[is_possible].astype(np.int32) * LAGS + LAG_CLASSES[lags].astype(
            np.int32
        )
        arcs = pairs.unmet.ravel() + np.bincount(cells, minlength=pairs.unmet.size)
        counts = np.bincount(targets, minlength=len(is_given))
        rows, used = np.flatnonzero(counts), np.flatnonzero(arcs)
        numbers = np.where(counts > 0, np.cumsum(counts > 0) - 1, -1).astype(np.int32)
        return cls(
            rows,
            np.append(0, np.cumsum(counts[rows])),
            np.where(lags == 0, numbers[pairs.sources[is_possible]], np.int32(-1)),
            (np.cumsum(arcs > 0) - 1).astype(np.uint16)[cells],
            *np.divmod(used, LAGS),
            arcs[used],
        )

    def drawn(
        self, key: np.uint64, firing: Array, places: Array, anyway: Array
    ) -> tuple[Array, Array]:
        """The live arcs of each kind, and the organic adoptions in each place.

        An arc fires with `firing[kind]`, and adoption i is organic with `anyway[places[i]]`.
        """
        return _drawn(key, self.offsets, self.sources, self.kinds, firing, places, anyway)


@kernel
def _drawn(
    key: np.uint64,
    offsets: Array,
    sources: Array,
    kinds: Array,
    firing: Array,
    places: Array,
    anyway: Array,
) -> tuple[Array, Array]:
    count = len(places)
    is_live, is_organic = np.zeros(len(kinds), np.bool_), np.zeros(count, np.bool_)
    states = np.full(count, _NEW, np.int32)
    stack, circles = np.empty(count, np.int32), np.empty(count, np.int32)  # where each one starts
    path, cursors = np.empty(count, np.int32), np.empty(count, np.int64)
    coins = 0
    for start in range(count):
        height = depth = open_circles = 0
        entering = start if states[start] == _NEW else -1
        while entering >= 0 or depth:
            is_explained = False
            if entering >= 0:
                coins += 1
                arcs = offsets[entering], offsets[entering + 1]
                chance = anyway[places[entering]]
                is_explained = _some_cause(draw(key, coins), arcs, kinds, firing, chance, is_live)
                is_organic[entering] = is_explained
                states[entering], stack[height], circles[open_circles] = height, entering, height
                path[depth], cursors[depth] = entering, arcs[0]
                height, depth, open_circles, entering = height + 1, depth + 1, open_circles + 1, -1
            here, arc = path[depth - 1], cursors[depth - 1]
            while arc < offsets[here + 1] and entering < 0 and not is_explained:
                if is_live[arc]:
                    state = _EXPLAINED if sources[arc] < 0 else states[sources[arc]]
                    is_explained = state == _EXPLAINED
                    entering = sources[arc] if state == _NEW else -1
                    while state >= 0 and circles[open_circles - 1] > state:
                        open_circles -= 1
                arc += 1
            cursors[depth - 1] = arc
            if is_explained:  # and so are all who are waiting on this one
                for place in range(height):
                    states[stack[place]] = _EXPLAINED
                depth = 0
            elif entering < 0:
                depth -= 1
                if circles[open_circles - 1] == states[here]:
                    open_circles -= 1
                    for place in range(circles[open_circles], height):
                        states[stack[place]] = _NEW
                    height, entering = circles[open_circles], here
    live, organic = np.zeros(len(firing), np.int64), np.zeros(len(anyway), np.int64)
    for arc in range(len(kinds)):
        live[kinds[arc]] += is_live[arc]
    for row in range(count):
        organic[places[row]] += is_organic[row]
    return live, organic


@inline
def _some_cause(
    key: np.uint64,
    arcs: tuple[int, int],
    kinds: Array,
    firing: Array,
    anyway: float,
    is_live: Array,
) -> bool:
    """Draw one adoption's causes, given that it has one. Returns whether it is organic."""
    some = anyway
    for arc in range(arcs[0], arcs[1]):
        some += (1 - some) * firing[kinds[arc]]
    level, some = uniform(draw(key, -1)) * some, anyway
    is_organic = has_cause = level < some
    for arc in range(arcs[0], arcs[1]):
        if has_cause:
            is_live[arc] = uniform(draw(key, arc)) < firing[kinds[arc]]
        else:
            some += (1 - some) * firing[kinds[arc]]
            is_live[arc] = has_cause = level < some
    return is_organic
