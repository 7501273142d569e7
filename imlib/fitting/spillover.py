"""Tests a fit's α against offers that were dealt at random, which likeness cannot imitate."""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.fitting.estimates import ONE_SIDED_Z95
from imlib.graph.influence import arcs_from
from imlib.graph.network import Graph
from imlib.records import Z95
from imlib.request.fit import Estimate, Finding

NAME = "randomization"


@dataclass(frozen=True)
class Coins:
    """Each of these nodes had an offer to adopt or none, by a coin that may differ by stratum."""

    nodes: Array
    has_offer: Array
    strata: Array


def randomization(
    graph: Graph, coins: Coins, adopters: Array, group_of: Array, alpha: Estimate
) -> Finding | None:
    """Return the check of α against the random offers, or None if no stratum has both arms.

    `group_of` has each node's group. An offer raises its user's chance of buying, and each friend's
    by that times the arc's probability. So the ratio of the two effects is α, whoever is alike.
    """
    count, strata = graph.num_nodes, np.unique(coins.strata, return_inverse=True)[1]
    shares = (np.bincount(strata, coins.has_offer) / np.bincount(strata))[strata]
    centred = np.bincount(coins.nodes, coins.has_offer - shares, count)
    if not centred.any():
        return None
    bought = np.isin(np.arange(count), adopters) * 1.0
    cells = 2 * group_of.astype(np.int64) + np.isin(np.arange(count), coins.nodes)
    usual = (np.bincount(cells, bought) / np.maximum(np.bincount(cells), 1))[cells]
    direct = centred @ (bought - usual) / (centred @ centred)
    errors = bought - usual - direct * centred
    # By each user: their friends' errors and their room to buy, weighed by the arcs under α = 1.
    nearby, room = np.zeros(count), np.zeros(count)
    for sources, targets, chances in arcs_from(graph, np.unique(coins.nodes)):
        weights = chances / (graph.facts.rule.alpha or 1)
        nearby += np.bincount(sources, weights * errors[targets], count)
        room += np.bincount(sources, weights**2 * (1 - usual[targets]), count)
    scale = direct * (centred**2 @ room)
    direct_error = np.linalg.norm(centred * errors) / (centred @ centred)
    if scale <= 0 or direct < Z95 * direct_error:
        return Finding(
            NAME, None, "Not possible: the random offers won too few buyers to show any."
        )
    found, error = centred @ nearby / scale, np.linalg.norm(centred * nearby) / scale
    low, high = np.clip([found - Z95 * error, found + Z95 * error], 0, 1).tolist()
    shows, agrees = found > ONE_SIDED_Z95 * error, high >= alpha.low
    said = "Friends of those who got an offer by chance bought more than other friends."
    if not shows:
        said = (
            "Friends of those who got an offer by chance bought no more than other friends, so "
            "the fit's α may be likeness."
        )
    elif not agrees:
        said += " But that shows less word of mouth than the fit, whose α is partly likeness."
    figures = {"alpha": float(np.clip(found, 0, 1)), "low": low, "high": high}
    verdict = f"{said} By the coins alone, α is {low:.2f} to {high:.2f}."
    return Finding(
        NAME, bool(shows and agrees), verdict, {n: round(v, 4) for n, v in figures.items()}
    )
