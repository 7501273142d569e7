"""How many of the adopters who are already known the model credits to the campaign.

Only a chain of adopters from an accepted offer can carry credit. Along it, each gets the chance
that the campaign, and nothing else, was the cause. This is the model's word: `measure` tests it.
"""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import NOBODY, Array, is_in
from imlib.graph.influence import arcs_from
from imlib.ledger.learning import depths_from
from imlib.ledger.ledger import Ledger
from imlib.response.shoppers import chances_of_ordering
from imlib.simulation.outcomes import Repricing


@dataclass(frozen=True)
class Credit:
    caused: Array  # the adopters and their weight
    organic_rate: float  # of those still to come, once the uncredited adopters are taken off
    spreading: Array  # the nodes of the adopters whose cascades go on
    unprompted: Array  # for each of them, the chance that the campaign was not the cause
    repricing: Repricing


def credit_so_far(ledger: Ledger) -> Credit:
    problem, adopters = ledger.believed, ledger.adopters
    rate = problem.assumptions.organic_rate
    shares, is_watched = _shares(ledger, adopters), ~is_in(adopters, ledger.unwatched)
    users = len(problem.users) - len(problem.audience.customers)
    to_come = max(0.0, rate * users - (1 - shares).sum()) / max(1, users - len(adopters))
    is_over = ledger.done and ledger.seen_through == ledger.rounds > 0
    if is_over and not len(ledger.pending_offers):
        to_come = 0.0
    weights = problem.audience.values.weights_of(adopters)
    caused = np.array([shares[is_watched].sum(), (shares * weights)[is_watched].sum()])
    has_reports = len(ledger.reported.everyone) or ledger.seen_through
    rate = min(rate, to_come) if has_reports else rate
    repricing = Repricing(*np.add(_repricing(ledger, shares), _of_orders(ledger, shares)).tolist())
    return Credit(caused, rate, adopters[~is_watched], 1 - shares[~is_watched], repricing)


def _of_orders(ledger: Ledger, shares: Array) -> Repricing:
    """What orders bring beyond one basket for each buyer: those that come anyway, and those won."""
    problem, numbers = ledger.believed, ledger.offers.accepted(2)
    shoppers, repeats = problem.shoppers, problem.assumptions.repeats
    if shoppers is None or repeats is None:
        return Repricing()
    values, response = problem.audience.values, problem.response
    further = repeats.orders - chances_of_ordering(repeats.orders)
    further[problem.audience.customers] = 0
    anyway = float(further @ values.weights_of(np.arange(len(further)))) * values.unit
    numbers = numbers[is_in(ledger.nodes_of(numbers), ledger.adopters)]
    nodes, asked = ledger.nodes_of(numbers), ledger.offers.take(numbers).asked
    persuaded = response.persuading(asked) / np.maximum(response.accepting(asked), 1e-300)
    added = persuaded * (1 - shoppers.mean_borrowed * response.buying_anyway(asked))
    counted = shares[ledger.adopters.searchsorted(nodes)]
    more = float((added - counted) @ values.weights_of(nodes)) * values.unit
    return Repricing(anyway + more, more, more * (problem.terms.margin or 0))


def _repricing(ledger: Ledger, shares: Array) -> Repricing:
    if ledger.sales is None:
        return Repricing()
    (revenues, margins), values = ledger.sales, ledger.problem.audience.values
    today = values.weights_of(ledger.adopters) * values.unit
    earned = revenues * margins - today * (ledger.problem.terms.margin or 0)
    return Repricing(
        *map(float, ((revenues - today).sum(), shares @ (revenues - today), shares @ earned))
    )


def _shares(ledger: Ledger, adopters: Array) -> Array:
    problem, won = ledger.believed, ledger.offers.take(ledger.offers.accepted(2))
    won = won.take(is_in(problem.neighbourhood.nodes[won.positions], adopters))
    level = adopters.searchsorted(problem.neighbourhood.nodes[won.positions])
    shares, is_done = np.zeros(len(adopters)), np.zeros(len(adopters), bool)
    shares[level] = 1 - problem.response.would_buy_anyway(won.asked)
    parts = [(NOBODY, NOBODY, np.empty(0))]
    has_chains = 0 < len(level) < len(adopters) and problem.assumptions.influence
    in_graph = adopters[adopters < problem.graph.num_nodes] if has_chains else NOBODY
    for arcs in arcs_from(problem.graph, in_graph):
        is_to_an_adopter = is_in(arcs[1], adopters) & (arcs[2] > 0)
        sources, targets, chances = (each[is_to_an_adopter] for each in arcs)
        parts.append((adopters.searchsorted(sources), adopters.searchsorted(targets), chances))
    sources, targets, chances = map(np.concatenate, zip(*parts, strict=True))
    chances = np.minimum(chances * problem.assumptions.influence, 1)
    is_chained = depths_from(level, sources, targets, len(adopters)) >= 0

    def any_of(arcs: Array, strengths: Array) -> Array:
        missing = np.ones(len(adopters))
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
