"""A seeded network with heavy-tailed degrees and clustering, for demos and benchmarks.

Users join one by one, as in Holme and Kim (2002). A newcomer befriends someone, at random or in
proportion to their friends, and then mostly that person's friends, which closes triangles. The
number of friendships that a newcomer makes is itself skewed, so most users have few.
"""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel
from imlib.errors import InputError, check_whole
from imlib.graph.arcs import MOST_ARCS, MOST_NODES
from imlib.graph.mixes import dealt_curves
from imlib.host import check_fits
from imlib.messages import mention

# Chosen to look like a social network, and fitted to none. The first raises the clustering, and the
# second makes the degrees' tail heavier.
_CLOSING_TRIANGLES = 0.7
_BY_POPULARITY = 0.5
_MOST_MISSES = 20  # then a friend is picked at random, since in a dense graph most are taken
_BYTES_EACH = 20  # user or arc


@dataclass(frozen=True)
class Synthetic:
    sources: Array
    targets: Array
    accessible: Array
    curves: dict[int, str]  # of the accessible users and their friends


def generate(users: int, arcs: int, accessible: int, seed: int) -> Synthetic:
    """Return a network of exactly this size. Friendships are mutual, but one if `arcs` is odd."""
    check_whole(mention("users"), users, 2, MOST_NODES)
    check_whole(mention("arcs"), arcs, 1, MOST_ARCS // 2)
    check_whole(mention("contacts"), accessible, 1, users)
    if not 2 * (users - 1) <= arcs <= users * (users - 1):
        raise InputError(
            f"{mention('arcs')} must be from {2 * (users - 1):,} to {users * (users - 1):,} to "
            f"connect {users:,} users, not {arcs:,}"
        )
    check_fits(
        "this network",
        _BYTES_EACH * (users + arcs),
        f"lower {mention('users')} and {mention('arcs')}",
    )
    random = np.random.default_rng(check_whole("the seed", seed, 0))
    ends = _grow(_friendships_made(users, (arcs + 1) // 2, random), random)
    names = random.permutation(users).astype(np.int32)  # so that ids say nothing of degree
    sources, targets = names[ends][:arcs], names[ends.reshape(-1, 2)[:, ::-1]].reshape(-1)[:arcs]
    contacts = np.sort(random.choice(users, accessible, replace=False))
    near = np.union1d(contacts, targets[np.isin(sources, contacts)])
    shapes = dealt_curves("S1", random.random(len(near)))
    return Synthetic(sources, targets, contacts, dict(zip(near.tolist(), shapes, strict=True)))


def _friendships_made(users: int, total: int, random: np.random.Generator) -> Array:
    """How many earlier users each newcomer befriends: at least one, and at most all of them."""
    earlier = np.arange(users)
    made = np.minimum(earlier, 1)
    appetite = random.lognormal(0, 1, users)
    while missing := total - int(made.sum()):
        weights = appetite * (made < earlier)
        made = np.minimum(earlier, made + random.multinomial(missing, weights / weights.sum()))
    return made


@kernel
def _grow(made: Array, random: np.random.Generator) -> Array:
    """Both ends of each friendship, side by side."""
    ends = np.empty(2 * made.sum(), np.int32)
    first_end = np.zeros(len(made) + 1, np.int64)  # where each user's own friendships begin
    last_friend_of = np.zeros(len(made), np.int32)
    filled = 0
    for user in range(1, len(made)):
        first_end[user] = known = filled
        last_friend_of[user], anchor, newest, misses = user, -1, user, 0
        while filled < known + 2 * made[user]:
            if known == 0 or misses > _MOST_MISSES:
                friend = int(random.random() * user)
            elif anchor <= 0 or random.random() > _CLOSING_TRIANGLES:
                is_popular = random.random() < _BY_POPULARITY
                anchor = (
                    ends[int(random.random() * known)]
                    if is_popular
                    else int(random.random() * user)
                )
                friend, newest = anchor, last_friend_of[anchor]
            elif last_friend_of[newest] != user:  # always taking older friends would inflate hubs
                friend = newest
            else:
                friend = ends[first_end[anchor] + 2 * int(random.random() * made[anchor]) + 1]
            misses += 1
            if last_friend_of[friend] != user:
                last_friend_of[friend], misses = user, 0
                ends[filled], ends[filled + 1] = user, friend
                filled += 2
    return ends
