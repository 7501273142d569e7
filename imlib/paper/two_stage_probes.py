"""`ada-cd`, `ada-gs` and `ada-mgs` (Algorithms 3 to 6).

Probe for an agent. One who is won for d gets a share of (B2/B1)·d, which is spent at once on their
newly reached friends. The three differ only in how they spend it.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.paper.lazy import LazyGains, Options
from imlib.paper.levels import enumerated_levels, greedy_levels
from imlib.paper.one_stage_descent import PUBLISHED_PAIRS, descend_for_each
from imlib.paper.probing import best_probe, probe_rates
from imlib.policies.policy import ONE_OFFER_AT_A_TIME, Policy
from imlib.request.curves import chances
from imlib.request.money import FULL

# (problem, oracle, shares, index, positions) -> a row of amounts for each share
Spend = Callable[[Problem, Oracle, Array, Index, Array], Array]


def probes_with_descent(paper: bool) -> Policy:
    return _policy("ada-cd", partial(descend_for_each, PUBLISHED_PAIRS if paper else None), paper)


def probes_with_greedy(paper: bool) -> Policy:
    return _policy("ada-gs", _by_greedy, paper)


def probes_with_enumeration(paper: bool) -> Policy:
    return _policy("ada-mgs", _by_enumeration, paper)


def _policy(name: str, spend: Spend, paper: bool) -> Policy:
    rules = Rules(two_stage=True, probes=True)
    return Policy(name, partial(_decide, spend, paper), rules, paper, run_cost=ONE_OFFER_AT_A_TIME)


def _by_greedy(problem: Problem, _: Oracle, shares: Array, index: Index, positions: Array) -> Array:
    return greedy_levels(
        index, problem.response.curves.rows[positions], problem.pricing.levels(2), shares
    )


def _by_enumeration(
    problem: Problem, oracle: Oracle, shares: Array, index: Index, positions: Array
) -> Array:
    curves, discounts = problem.response.curves.rows[positions], problem.pricing.levels(2)
    amounts, was_cut_short = enumerated_levels(index, curves, discounts, shares)
    if was_cut_short:
        oracle.warnings.add(
            "An agent has so many similar friends that the enumeration hit its cap on work. "
            "That share was allocated at least as well as ada-gs would."
        )
    return amounts


def _decide(
    spend: Spend, paper: bool, problem: Problem, history: History, oracle: Oracle
) -> Decision:
    first, second, rates = history.budgets[1], history.budgets[2], probe_rates(problem)

    def gains_by_rate(agent: int, index: Index, friends: Array) -> list[float]:
        """Return the agent's gain at each rate.

        Money that was carried over is left out, so that old gains stay upper bounds.
        """
        higher = rates[rates > history.highest[1, agent]].tolist()  # no other is ever offered
        if not len(friends) or not higher:
            return [0.0] * len(rates)
        shares = [min(second * rate // first, FULL * len(friends)) for rate in higher]
        distinct = list(dict.fromkeys(shares))
        amounts = spend(problem, oracle, np.array(distinct), index, friends)
        curves = problem.response.curves.rows[friends][None].repeat(len(distinct), axis=0)
        accepting = chances(curves.reshape(amounts.size, -1), amounts.ravel() / FULL)
        spreads = dict(zip(distinct, index.spreads(accepting.reshape(amounts.shape)), strict=True))
        return [0.0] * (len(rates) - len(higher)) + [spreads[share] for share in shares]

    options = Options(
        positions=history.recruitable,
        pool=problem.neighbourhood.all_friends,
        are_agents=True,
        gains=gains_by_rate,
    )
    gains = LazyGains(problem, history, oracle, options)
    batches = [*_for_new_agents(spend, paper, problem, history, oracle, gains)] if first else []
    return Decision(batches) if batches else best_probe(history, 1, rates, gains)


def _for_new_agents(
    spend: Spend, paper: bool, problem: Problem, history: History, oracle: Oracle, gains: LazyGains
) -> Iterator[Batch]:
    """Yield the offers to the friends of each agent who was won in the last round.

    A round has one probe, but a late or corrected answer may win another agent beside it.
    """
    first, second, offers = history.budgets[1], history.budgets[2], history.offers
    won, left = offers.accepted(1), history.money_left[2]
    won = won[offers.answered_in[won] == history.rounds]
    not_earned = second - second * (first - history.money_left[1]) // first
    for agent, number in dict(zip(offers.positions[won].tolist(), won, strict=True)).items():
        is_plain = paper or number != won[-1]
        share = second * int(offers.amounts[number]) // first if is_plain else left - not_earned
        share = max(0, min(share, left))  # an amendment may have moved both
        friends = np.flatnonzero(history.can_seed & (history.via == agent))
        if len(friends):
            index = gains.sample(agent, friends)
            amounts = spend(problem, oracle, np.array([share]), index, friends)[0]
            if amounts.any():
                left -= int(amounts.sum())
                added = index.gains(chances(problem.response.curves.rows[friends], amounts / FULL))
                yield Batch.of_allocation(2, friends, amounts, added)
