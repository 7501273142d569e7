"""Past campaigns and logs from simulated worlds. They share no code with imlib."""

import heapq

import numpy as np
import pyarrow as pa

from tests.market import Market, Network

DISCOUNTS = (0.1, 0.25, 0.5)


def network_of(folder, alpha):
    """Of a folder that `imlib generate` made."""
    ends = np.loadtxt(folder / "edges.csv", str, delimiter=",", skiprows=1)
    return Network(ends[:, 0], ends[:, 1], alpha)


def towns(count, size, alpha, seed=0):
    """Separate towns of mutual friends: a table of arcs, the network, and each node's town."""
    random = np.random.default_rng(seed)
    pairs = (
        random.integers(size, size=(count, 3 * size, 2)) + size * np.arange(count)[:, None, None]
    )
    pairs = pairs.reshape(-1, 2)
    pairs = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
    sources, targets = pairs[pairs[:, 0] != pairs[:, 1]].astype(str).T
    network = Network(sources, targets, alpha)
    return (
        pa.table({"source": sources, "target": targets}),
        network,
        network.ids.astype(int) // size,
    )


def past_campaign(network, seed, count, organic, persuading=lambda discount: 0.6 * discount):
    """`count` offers to users at random, and all who had adopted in the end."""
    world = Market(network, seed, persuading, organic=organic)
    random = np.random.default_rng([seed, 1])
    users = random.choice(network.ids, count, replace=False).tolist()
    discounts = random.choice(DISCOUNTS, count).tolist()
    answers = [world.accepts(u, 2, c) for u, c in zip(users, discounts, strict=True)]
    seeds = [user for user, is_yes in zip(users, answers, strict=True) if is_yes]
    offers = pa.table({"user": users, "discount": discounts, "accepted": answers})
    return {"offers": offers, "adopted": network.ids[world.buyers(seeds)].tolist()}


def dated_adoptions(network, seed, rates, days=90, weights=None):
    """One item. Node i buys anyway with `rates[i]`, on any day, or on days drawn by `weights`.

    A live arc acts after one to four days, which is not the delay that imlib assumes.
    """
    random, users = np.random.default_rng(seed), len(network.ids)
    is_live = random.random(len(network.sources)) < network.chances
    friends = {}
    for source, target in zip(network.sources[is_live], network.targets[is_live], strict=True):
        friends.setdefault(source, []).append(target)
    organic = np.flatnonzero(random.random(users) < rates)
    waiting = sorted(
        zip(random.choice(days, len(organic), p=weights).tolist(), organic, strict=True)
    )
    adopted = {}
    while waiting:
        day, node = heapq.heappop(waiting)
        if node not in adopted and day < days:
            adopted[node] = day
            for friend in friends.get(node, ()):
                heapq.heappush(waiting, (day + int(random.integers(1, 5)), friend))
    return pa.table({"user": network.ids[[*adopted]], "time": [*adopted.values()]})


def log_of_items(network, count, rates, **options):
    parts = (dated_adoptions(network, item, rates, **options) for item in range(count))
    return pa.concat_tables(
        part.append_column("item", pa.array([item] * len(part))) for item, part in enumerate(parts)
    )
