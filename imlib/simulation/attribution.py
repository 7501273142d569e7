"""How many of the adopters who are already known the model credits to the campaign.

Only a chain of adopters from an accepted offer can carry credit. Along it, each gets the chance
that the campaign, and nothing else, was the cause. This is the model's word: `measure` tests it.
"""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import NOBODY, Array, is_in
from imlib.graph.influence import arcs_from
from imlib.model.learning import depths_from
from imlib.model.ledger import Ledger
from imlib.model.response import Response


@dataclass(frozen=True)
class Credit:
    caused: Array  # the adopters and their weight
    organic_rate: float  # of those still to come, once the uncredited adopters are taken off


def credit_so_far(ledger: Ledger) -> Credit:
    problem, watched = ledger.believed, ledger.watched
    rate = problem.assumptions.organic_rate
    if not len(watched) and not ledger.seen_through:
        return Credit(np.zeros(2), rate)
    shares = _shares(ledger, watched)
    users = len(problem.users) - len(problem.audience.customers)
    to_come = max(0.0, rate * users - (len(watched) - shares.sum())) / max(1, users - len(watched))
    is_over = ledger.done and ledger.seen_through == ledger.rounds > 0
    caused = np.array([shares.sum(), shares @ problem.audience.values.weights_of(watched)])
    return Credit(caused, 0.0 if is_over else min(rate, to_come))


def _shares(ledger: Ledger, watched: Array) -> Array:
    problem, won = ledger.believed, ledger.offers.take(ledger.offers.accepted(2))
    won = won.take(is_in(problem.neighbourhood.nodes[won.positions], watched))
    level = watched.searchsorted(problem.neighbourhood.nodes[won.positions])
    shares, is_done = np.zeros(len(watched)), np.zeros(len(watched), bool)
    shares[level] = 1 - Response(problem).would_buy_anyway(won.positions, won.amounts)
    parts = [(NOBODY, NOBODY, np.empty(0))]
    for arcs in arcs_from(problem.graph, watched if len(level) else NOBODY):
        sources, targets, chances = (each[is_in(arcs[1], watched) & (arcs[2] > 0)] for each in arcs)
        parts.append((watched.searchsorted(sources), watched.searchsorted(targets), chances))
    sources, targets, chances = map(np.concatenate, zip(*parts, strict=True))
    chances = np.minimum(chances * problem.assumptions.influence, 1)
    is_chained = depths_from(level, sources, targets, len(watched)) >= 0

    def any_of(arcs: Array, strengths: Array) -> Array:
        missing = np.ones(len(watched))
        np.multiply.at(missing, targets[arcs], 1 - chances[arcs] * strengths[sources[arcs]])
        return 1 - missing[level]

    while len(level):
        is_done[level] = True
        into = ~is_done[targets]
        level = np.unique(targets[into & is_done[sources]])
        earlier = into & (is_done | ~is_chained)[sources]
        campaign = any_of(earlier, shares)
        neither = (1 - problem.assumptions.organic_rate) * (1 - any_of(earlier, 1 - shares))
        shares[level] = campaign * neither / np.maximum(1 - (1 - campaign) * neither, 1e-300)
    return shares
