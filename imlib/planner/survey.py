"""Each friend's gain after all that has happened, and the price of money on those gains.

With a margin, money has a floor under its price: the gain at which it only returns itself.
"""

import numpy as np

from imlib.arrays import Array, is_in
from imlib.coverage.index import Index
from imlib.planner.ladders import Ladders
from imlib.planner.offer_table import OfferTable
from imlib.planner.pooled_round import PooledRound
from imlib.planner.shadow_price import CLOSED, REACHED, Friends, Prices, Prospects, shadow_prices

# These two save time. Without either, the spread on wiki-Vote and ca-CondMat moves by under 1 %,
# and without the second a forecast takes a third longer.
_WORTH_A_LOOK = 0.3  # of the price: a friend who gains less is not sampled again
_WITHIN_REACH = 0.02  # nor is one whom the probes bring with a lower chance
_SAMPLED_FOR_A_PRICE = 10_000  # friends; their price only sets where the search starts
_NOTICEABLE_OVERLAP = 0.02  # of the open friends' gains; less is within their sampling error


def survey(view: PooledRound, prospects: Prospects) -> tuple[Index, Prices]:
    """Return an index of the shortlist that allows for the adopters so far, and its prices."""
    history, first, nodes = view.history, view.shortlist.index, view.problem.neighbourhood.nodes
    won = history.offers.positions[history.offers.accepted(2)]
    index = first.given(nodes[won][is_in(nodes[won], first.nodes)]) if len(won) else first
    expected, gains = _priced(view, prospects, index, first.gains_alone)
    has_no_news = len(history.adopters) <= len(won) == len(history.unwatched)
    # Where people order again, most buyers are regulars, whom the first index allows for.
    if has_no_news or not view.oracle.has_influence or view.problem.has_repeats:
        return index, expected
    unwatched = history.unwatched[is_in(history.unwatched, first.nodes)]
    unwatched = unwatched[is_in(unwatched, np.sort(nodes[won]))]
    if len(unwatched) == len(history.adopters) or not _is_worth_resampling(view, index, won):
        return index, expected
    fresh = _resampled(view, expected, gains, unwatched)
    if fresh is None:
        return index, expected
    return fresh, _priced(view, prospects, fresh, fresh.gains_alone)[0]


def _is_worth_resampling(view: PooledRound, expected: Index, won: Array) -> bool:
    """Return whether the cascades so far may have changed the gains enough for a new index."""
    first = view.shortlist.index
    # Adopters whom the accepted offers do not explain may have taken any friend's gain.
    if len(view.history.adopters) > 2 * first.spread(np.isin(view.shortlist.positions, won)):
        return True
    if view.rounds_left > view.waves:
        return False
    before, after = (each.gains_alone[view.standing == REACHED].sum() for each in (first, expected))
    return bool(before - after > _NOTICEABLE_OVERLAP * before)


def _resampled(view: PooledRound, expected: Prices, gains: Array, unwatched: Array) -> Index | None:
    """Return a new index, given the cascades that were seen to finish.

    The cascades of the `unwatched` adopters count at their expected size.
    """
    history, first = view.history, view.shortlist.index
    is_open = (view.standing != CLOSED) & (expected.reaching > _WITHIN_REACH)
    watched = np.setdiff1d(history.adopters, history.unwatched)
    spreading = np.setdiff1d(history.unwatched, unwatched)
    slight = _WORTH_A_LOOK * (expected.price + view.problem.least_gain)
    kept = np.union1d(first.nodes[is_open & (gains >= slight)], unwatched)
    fresh = view.oracle.paired_index(first, np.setdiff1d(kept, watched), watched, spreading)
    if fresh is None:
        return None
    return fresh.given(unwatched).widened(first.nodes, np.clip(gains, 0, slight))


def _priced(
    view: PooledRound, prospects: Prospects, index: Index, alone: Array
) -> tuple[Prices, Array]:
    """Return the prices, and each friend's marginal gain given the others' chances.

    The search starts from the gains `alone`, which ignore overlap and so are upper bounds.
    """
    found = _prices(view, prospects, alone, guess=0.0)
    gains = index.gains(found.accepting)
    overlap = ((alone - gains) * found.accepting).sum()
    if overlap <= _NOTICEABLE_OVERLAP * (alone * found.accepting).sum():
        return found, gains
    return _prices(view, prospects, gains, guess=found.price), gains


def _prices(view: PooledRound, prospects: Prospects, gains: Array, guess: float) -> Prices:
    friends, budgets = Friends(gains, view.standing, view.staying_unreached), view.budgets
    table = view.coupons.table(view.shortlist.positions, view.held)
    fees = view.costs.of(1, view.probes.levels).sending

    def at(fees: Array) -> Prices:
        ladders = view.probes.ladders(fees)
        start = guess or _rough_price(prospects, ladders, friends, table, budgets)
        return shadow_prices(prospects, ladders, friends, table, budgets, start)

    if not view.held or not view.costs.refusals_are_free:
        return at(fees)
    if table.floor and (found := at(fees)).price < table.floor:
        return found
    return at(fees + view.held * view.probes.levels)  # probes and offers compete for the reserve


def _rough_price(
    prospects: Prospects, ladders: Ladders, friends: Friends, table: OfferTable, budgets: Array
) -> float:
    """Return a first guess at the price, from a sample of friends with its share of the money.

    It is 0, for no guess, unless very many are reached and the budget is pooled.
    """
    reached = np.flatnonzero(friends.standing == REACHED)
    step = len(reached) // _SAMPLED_FOR_A_PRICE
    if step < 2 or len(budgets) > 1:
        return 0.0
    some, nobody = reached[::step], prospects._replace(ladder=prospects.ladder[:0])
    friends = Friends(*(column[some] for column in friends))
    table = table._replace(kinds=table.kinds[some])
    return shadow_prices(nobody, ladders, friends, table, budgets // step, 0.0).price
