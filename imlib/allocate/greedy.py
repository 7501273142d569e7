"""Greedy seeds (Kempe et al., 2003), with lazy evaluation: a gain can only have fallen."""

import heapq

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel
from imlib.coverage.index import Cover, Index, change, gain, new_state, reset


def greedy_seeds(index: Index, count: int, chances: Array | None = None) -> Array:
    """Up to `count` positions in `index`, in the order picked. A seed accepts with their chance."""
    return _greedy(index.cover, np.ones(len(index)) if chances is None else chances, count)


@kernel
def _greedy(cover: Cover, chances: Array, count: int) -> Array:
    state = new_state(cover)
    reset(cover, state, np.zeros(len(chances)))
    heap = [(-chances[user] * gain(cover, state, user, 0.0), user) for user in range(len(chances))]
    heapq.heapify(heap)
    seeds = np.empty(min(count, len(chances)), np.int64)
    picked = 0
    while picked < len(seeds):
        _, user = heapq.heappop(heap)
        entry = (-chances[user] * gain(cover, state, user, 0.0), user)
        if len(heap) and entry > heap[0]:
            heapq.heappush(heap, entry)
        elif entry[0] < 0:
            change(cover, state, user, 0.0, chances[user])
            seeds[picked] = user
            picked += 1
        else:
            break
    return seeds[:picked]
