"""Scores and orders say who buys with no offer. This takes out those whom a friend wins."""

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel
from imlib.graph.influence import arcs_from
from imlib.graph.network import Graph
from imlib.response.chances import NEARLY_SURE, Groups

_MOST_ARCS_TO_PROPAGATE = 1 << 24  # belief propagation holds every arc in memory
# With more distinct organic rates than this, they are rounded to steps of half a per cent.
_MOST_GROUPS, _GROUP_STEP = 2048, 0.005
# Of belief propagation. On ca-CondMat with 5 % buying, the mean rate is then within 0.1 % of that
# after 50 sweeps up to α = 0.6, and within 4 % at α = 1. With none it is 26 % too high at α = 0.6.
_SWEEPS = 6
# The least share of a user's buying that is organic, since word of mouth must start from someone.
# At 0, the mean rate in the same trial moves by under 1 %.
_LEAST_OWN = 0.02


def organic_rates(
    buying: Array, graph: Graph, customers: Array, influence: float
) -> tuple[float, Groups]:
    """Return the mean organic rate, and each user's as a multiple of it.

    `buying` has each node's chance of buying with no offer, word of mouth included.
    """
    buying = buying.copy()
    buying[customers] = 0
    rates = without_word_of_mouth(buying, graph, influence) if influence else buying
    rates[customers] = 0
    mean = float(rates.sum()) / max(1, len(rates) - len(customers))
    return round(mean, 12), _grouped(rates / (mean or 1))


def _grouped(ratios: Array) -> Groups:
    distinct = np.unique(ratios[: 16 * _MOST_GROUPS].round(9))  # it spares a sort of millions
    if len(distinct) <= _MOST_GROUPS:
        distinct, groups = np.unique(ratios.round(9), return_inverse=True)
    if len(distinct) > _MOST_GROUPS:
        steps = np.round(np.log(np.maximum(ratios, 1e-3)) / _GROUP_STEP).astype(np.int32)
        steps -= steps.min()
        groups = (np.cumsum(np.bincount(steps) > 0) - 1)[steps]
        distinct = np.bincount(groups, ratios) / np.bincount(groups)
    return Groups(distinct[None, :], groups.astype(np.int32)) if len(distinct) > 1 else Groups()


def without_word_of_mouth(buying: Array, graph: Graph, influence: float) -> Array:
    """The organic rates under which about these shares buy, once their influence has spread."""
    escaping, arcs = np.ones(len(buying)), []
    for sources, targets, chances in arcs_from(graph, np.arange(graph.num_nodes)):
        chances = np.minimum(chances * influence, 1) * NEARLY_SURE
        _multiply(escaping, targets, 1 - chances * buying[sources])
        if graph.num_arcs <= _MOST_ARCS_TO_PROPAGATE:
            arcs.append((sources, targets, chances))
    rates = 1 - (1 - buying) / np.maximum(escaping, 1e-13)
    # Some are won by friends more often than their score says. The others make up for them.
    own = np.maximum(rates, _LEAST_OWN * buying)
    if arcs:
        return _scaled_to_total(own, buying, *map(np.concatenate, zip(*arcs, strict=True)))
    return own * min(1, max(rates.sum(), _LEAST_OWN * buying.sum()) / max(own.sum(), 1e-300))


def _scaled_to_total(
    rates: Array, buying: Array, sources: Array, targets: Array, chances: Array
) -> Array:
    """Return the rates, scaled until as many buy in all as `buying` says.

    A friend who bought because of a user cannot also have won them. So each arc carries the chance
    that its source buys without its target's help, as in belief propagation.
    """
    from scipy.sparse import csr_matrix  # slow to load

    count = len(buying)
    numbers = csr_matrix((np.arange(1, len(sources) + 1), (sources, targets)), (count, count))
    back = np.asarray(numbers[targets, sources]).ravel()  # the reverse arc's number, or 0
    has_friends = np.bincount(targets, minlength=count) > 0
    missing = np.append(1, 1 - chances * buying[sources])  # by the arcs' numbers
    for _ in range(_SWEEPS):
        escaping = np.ones(count)
        _multiply(escaping, targets, missing[1:])
        shortfall = buying.sum() - (1 - (1 - rates) * escaping).sum()
        factor = 1 + shortfall / max(rates[has_friends].sum(), 1e-300)
        rates = np.where(has_friends, (rates * factor).clip(_LEAST_OWN * buying, buying), rates)
        missing = _missing((1 - rates) * escaping, sources, chances, back, missing)
    return rates


@kernel
def _multiply(products: Array, rows: Array, factors: Array) -> None:
    for place in range(len(rows)):
        products[rows[place]] *= factors[place]


@kernel
def _missing(not_buying: Array, sources: Array, chances: Array, back: Array, old: Array) -> Array:
    """Return each arc's chance of not winning its target, after one more sweep."""
    new = np.ones(len(old))
    for arc in range(len(sources)):
        new[arc + 1] = 1 - chances[arc] * (1 - not_buying[sources[arc]] / old[back[arc]])
    return new
