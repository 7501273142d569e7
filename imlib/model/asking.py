"""What a request with `give` comes to: who counts as a customer, and what asks should bring."""

from dataclasses import replace
from itertools import product

import numpy as np

from imlib.arrays import NOBODY, Array, distinct
from imlib.model.audience import Audience, Values
from imlib.model.problem import Problem
from imlib.model.shopping import nodes_of_buyers
from imlib.model.users import KnownUsers
from imlib.request.fit import FittedAsks
from imlib.request.habits import USUAL_ZEAL
from imlib.request.request import Request
from imlib.response.asks import UNKNOWN_SHARE, Asks
from imlib.response.assumptions import Assumptions
from imlib.response.pair_rates import TIMINGS, PairRates

# Until codes are used, so many of three friends are taken to be among a contact's known ties.
TIED_AT_FIRST = (2.0, 1.0)


def worth_of_a_customer(request: Request) -> float:
    """A new one's, in revenue."""
    if request.default_value is not None:
        return request.default_value
    return request.orders.shop.first_order if request.orders else request.terms.price or 1


def new_customers(
    request: Request, users: KnownUsers, audience: Audience, contacts: Array
) -> Audience:
    """Only friends can be won. The contacts are customers, as are all who have ordered."""
    buyers = nodes_of_buyers(users, request.orders.users) if request.orders else NOBODY
    values = Values.of(len(users), NOBODY, np.empty(0), worth_of_a_customer(request))
    return Audience(distinct(audience.customers, contacts, buyers[buyers >= 0]), values, True)


def rates_of(fitted: FittedAsks) -> PairRates:
    return PairRates(*map(np.array, (fitted.amounts, fitted.mean, fitted.covariance)))


def assumed_of_asks(problem: Problem) -> Assumptions:
    """Word of mouth among new customers is taken as it is stated or fitted, and is not learned."""
    request, terms, around = problem.request, problem.terms, problem.neighbourhood
    fit, stored = problem.fit, problem.graph.facts.rule.alpha
    fitted, price = fit and fit.draws.asks, terms.price or 1
    pairs = sorted(product(terms.give or (), terms.get or (0.0,)), key=lambda own: (sum(own), own))
    anyway, share = _anyway(request), terms.referred_anyway
    rates = PairRates.unknown(np.array(pairs), price, anyway or 0)
    if fitted:
        rates = rates_of(fitted).carried_to(rates.amounts, price, anyway or 0)
        rates = rates.drifted() if terms.learn else replace(rates, covariance=0 * rates.covariance)
    asks = Asks(
        rates,
        terms.uses_of_a_code,
        terms.valid_days,
        anyway,
        UNKNOWN_SHARE if share is None else (share, share),
        *_zeal(problem),
        ties=around.friends.sizes(),
        known_share=fitted.known_share if fitted else TIED_AT_FIRST[0] / sum(TIED_AT_FIRST),
        timings=np.array(fitted.timings) if fitted else np.zeros(TIMINGS),
    )
    alpha = request.alpha or (fit.alpha.estimate if fit and fit.alpha else None)
    influence = alpha / stored if alpha and stored else float(stored != 1 and request.alpha != 0)
    return replace(problem.stated, influence=influence, asks=asks)


def _anyway(request: Request) -> float | None:
    """Earlier asks have hidden some of it from the orders, so a fit's rate counts too."""
    fitted = request.fit and request.fit.draws.asks
    known = [request.orders and request.orders.shop.referred, fitted and fitted.anyway]
    daily = max((each for each in known if each), default=None)
    is_known = daily and request.terms.referred_anyway is None
    return daily * request.terms.valid_days if daily and is_known else None


def _zeal(problem: Problem) -> tuple[Array, Array]:
    """By position, its mean and its shape, given each contact's past referrals."""
    habits, around = problem.request.orders, problem.neighbourhood
    brought, due = np.zeros((2, len(problem.users)))
    shape = habits.shop.zeal if habits else USUAL_ZEAL
    if habits:
        nodes = nodes_of_buyers(problem.users, habits.users)
        due += habits.referrals_due.max(initial=0)  # one with no order has been there all along
        brought[nodes[nodes >= 0]] = habits.referrals[nodes >= 0]
        due[nodes[nodes >= 0]] = habits.referrals_due[nodes >= 0]
    shapes = shape + brought[around.nodes]
    return shapes / (shape + due[around.nodes]) * around.is_accessible, shapes
