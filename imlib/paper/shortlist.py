"""The few of very many users who are worth weighing."""

import heapq

import numpy as np

from imlib.arrays import Array, Ragged

_BEST_FRIENDS = 3  # a user is ranked by so many, since an agent's money pays for few offers
# The share of a friend's gain that counts for the next user who brings them. At 1 all picks may
# bring the same hub, and at 0 nobody stands in for a pick who refuses.
_LEFT_AFTER_A_PICK = 0.7


def shortlist(brought: Ragged, gains: Array, count: int) -> Array:
    """Up to `count` rows of `brought`, ascending, by the `gains` of their best few.

    Thousands may bring the same hub, of whom one will be needed. So each further one counts less.
    """
    sizes, owners = brought.sizes(), brought.owners()
    rows = np.flatnonzero(sizes)
    if count >= len(rows):
        return rows
    best_first = brought.values[np.lexsort((-gains[brought.values], owners))]
    ranks = np.arange(len(owners)) - brought.offsets[owners]
    friends = np.full((len(sizes), _BEST_FRIENDS), len(gains))
    is_best = ranks < _BEST_FRIENDS
    friends[owners[is_best], ranks[is_best]] = best_first[is_best]
    left = np.append(gains, 0)
    heap = list(zip((-left[friends[rows]].sum(axis=1)).tolist(), rows.tolist(), strict=True))
    heapq.heapify(heap)
    picked: list[int] = []
    while len(picked) < count:
        _, row = heapq.heappop(heap)
        entry = -float(left[friends[row]].sum()), row
        if entry > heap[0]:
            heapq.heappush(heap, entry)
        else:
            picked.append(row)
            left[friends[row]] *= _LEFT_AFTER_A_PICK
    return np.sort(picked)
