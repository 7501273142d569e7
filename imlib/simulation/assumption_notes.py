"""What a problem assumes, in sentences."""

from collections import Counter
from collections.abc import Mapping
from itertools import repeat

import numpy as np

from imlib.errors import counted
from imlib.graph.summary import graph_assumptions, reading_summary
from imlib.ledger.costs import Costs
from imlib.model.asking import worth_of_a_customer
from imlib.model.problem import CURVE, ORGANIC, Problem
from imlib.request.curves import DEFAULT, SHAPES, chance_table
from imlib.request.money import FULL
from imlib.response.asks import Asks
from imlib.response.calendar import MEDIAN
from imlib.response.chances import with_organic
from imlib.response.response import Asked
from imlib.simulation.planner import Planner
from imlib.wording import money, per_cent

_MOST_CURVES, _MOST_DISCOUNTS = 8, 4  # that one sentence lists, so that it can still be read
_RATES = {CURVE: "how many redeem", ORGANIC: "how many buy anyway"}


def method_of(planner: Planner) -> list[str]:
    problem, policy = planner.problem, planner.policy
    limit = f", in at most {policy.rounds} rounds" if policy.rounds else ""
    reports = " Its forecast assumes that adopters are reported after each round."
    graph = problem.graph
    return [
        f"The policy is {policy.name}{limit}, with the seed {planner.oracle.seed}."
        + (reports if planner.watches else ""),
        *([reading_summary(graph), *graph_assumptions(graph)] if graph.num_nodes else []),
        *(f"The fit's {c.name}: {c.verdict}" for c in (problem.fit.checks if problem.fit else ())),
    ]


def plain_assumptions(problem: Problem) -> list[str]:
    around = problem.neighbourhood
    friends = f", and can introduce {counted(len(around.all_friends), 'friend')}"
    friends *= bool(problem.graph.num_nodes)
    reach = f"{counted(len(around.accessible), 'user')} can be contacted{friends}."
    return [reach, *business_assumptions(problem)]


def _on_friends_who_come_anyway(asks: Asks) -> str:
    if asks.anyway is not None:
        return (
            f"With no ask, a hundred customers bring {100 * asks.anyway:.2g} friends in "
            f"{asks.valid_days} days, as the orders show. Those use the code too."
        )
    shares = " to ".join(dict.fromkeys(f"{each:.0%}" for each in asks.shares))
    return f"Of the referred friends, {shares} are assumed to have come anyway."


def _of_asks(problem: Problem, asks: Asks) -> list[str]:
    worth, margin = worth_of_a_customer(problem.request), problem.terms.margin
    return [
        f"A code works for {asks.valid_days} days, and up to {asks.max_uses} times. The shop must "
        "hold it to that.",
        "A few customers bring most of the friends. What each pair of amounts brings is learned.",
        _on_friends_who_come_anyway(asks),
        f"A new customer is worth {worth:,.2f}"
        + (f", of which {margin:.0%} is profit." if margin else "."),
        *[_word_of_mouth(problem)] * bool(problem.graph.num_arcs),
    ]


def business_assumptions(problem: Problem) -> list[str]:
    if problem.asks:
        return _of_asks(problem, problem.asks)
    return [*_behaviour(problem), *_calendar(problem), *_terms(problem), *_audience(problem)]


def _behaviour(problem: Problem) -> list[str]:
    assumed = problem.assumptions
    if problem.has_pilot:
        unknown = " and ".join(_RATES[rate] for rate in problem.missing)
        return [f"A pilot is to find {unknown}.", _word_of_mouth(problem)]
    anyway = "Nobody buys for any other reason."
    if assumed.organic:
        anyway = (
            f"{per_cent(assumed.organic)} of users buy anyway, and use a coupon if they have one "
            "then. The rates below include them."
        )
    if problem.shoppers and problem.has_repeats:
        anyway += (
            " Each has their own rate, from their past orders, and they may order again. For one "
            f"who orders anyway, {per_cent(max(0, problem.shoppers.mean_borrowed))} of an order "
            "that a coupon wins is only pulled forward."
        )
    said = [
        f"{_word_of_mouth(problem)} {anyway}",
        f"The share who redeem: {_rates(problem, assumed.curves, 2)}.",
    ]
    if problem.scores:
        said.append("Those are means. Each user has their own chances, from the scores.")
    said += _uncertainty(problem)
    if assumed.agent_curves:
        names = {**assumed.curves, **assumed.agent_curves}
        said.append(f"The share who agree to be agents: {_rates(problem, names, 1)}.")
    if assumed.introduce_rate < 1:
        said.append(f"An agent brings {per_cent(assumed.introduce_rate)} of their friends.")
    return said


def _word_of_mouth(problem: Problem) -> str:
    if problem.assumptions.influence:
        return "Each buyer gets one chance to win each friend."
    return "No word of mouth is counted."


def _calendar(problem: Problem) -> list[str]:
    calendar, belief = problem.calendar, problem.assumptions.belief
    if calendar is None:
        return []
    said = (
        f"Rounds go out every {counted(calendar.round_days, 'day')}, coupons work for "
        f"{calendar.valid_days}, and the rates are those of {calendar.period} days. "
    )
    if belief is None or belief.delay is None:
        return [f"{said}Everyone answers at once."]
    low, high = np.quantile(belief.delay.by_world[:, MEDIAN], [0.01, 0.99])
    span = " to ".join(dict.fromkeys(f"{days:.2g}" for days in (low, high)))
    return [f"{said}Half of those who redeem do so within {span} days."]


def _uncertainty(problem: Problem) -> list[str]:
    belief, alpha = problem.assumptions.belief, problem.graph.facts.rule.alpha
    said: list[str] = []
    if belief is None or not belief.has_uncertain_rates:
        return said
    if belief.influence and alpha and belief.mean_influence:
        low, high = (alpha * belief.influence.at(level) for level in (0.025, 0.975))
        said.append(
            f"The strength of word of mouth, α, is about {problem.alpha:.2f}, and may be "
            f"{low:.2f} to {high:.2f}."
        )
    source = "are guesses"
    if problem.fit or belief.stated:
        source = "come from a fit to past data" if problem.fit else "may be off by a factor of two"
    said.append(
        f"These figures {source}. Each simulated campaign draws its own, so the range "
        "of outcomes includes what is not known."
    )
    return said + ["After each round, the plan learns from the answers."] * problem.terms.learn


def _rates(problem: Problem, names: Mapping[str, str], stage: int) -> str:
    around, assumed = problem.neighbourhood, problem.assumptions
    users = problem.accessible if stage == 1 else around.ids
    levels = problem.pricing.levels(_MOST_DISCOUNTS)
    levels = levels if len(levels) <= _MOST_DISCOUNTS else levels[[0, len(levels) // 2, -1]]

    def described(name: str, count: int) -> str:
        curve = assumed.points.row_of(name)
        anyway = assumed.organic_rate * problem.response.coupon_share * (stage == 2)
        if problem.has_repeats and stage == 2:
            everyone = Asked.to_adopt(around.contacts, 0 * around.contacts)
            anyway = float(problem.response.using_anyway(everyone).mean())
        rates = with_organic(chance_table(curve, levels)[0], anyway)
        pairs = (
            f"{100 * r:.3g}% at {_off(problem, c)} off" for r, c in zip(rates, levels, strict=True)
        )
        is_built_in = name in (*SHAPES, DEFAULT) and name not in assumed.points.by_name
        source = ", built in" if is_built_in else ""
        return f"{', '.join(pairs)} ({name}{source}: {counted(count, 'user')})"

    used = Counter(map(names.get, users, repeat(DEFAULT)) if names else {DEFAULT: len(users)})
    return "; ".join(described(*each) for each in used.most_common(_MOST_CURVES))


def _off(problem: Problem, discount: int) -> str:
    pricing = problem.pricing
    return f"{pricing.amount_of(discount):,.2f}" if pricing.exact else per_cent(discount / FULL)


def _terms(problem: Problem) -> list[str]:
    terms, pricing, said = problem.terms, problem.pricing, []
    if habits := problem.request.orders:
        said.append(
            f"The mean order is {money(habits.shop.mean_order)}, and each user has their own usual "
            "one. Revenue is before discounts."
        )
    elif terms.price:
        said.append(f"The product costs {money(terms.price)}. Revenue is before discounts.")
    if terms.margin:
        said.append(f"The margin is {per_cent(terms.margin)} of revenue.")
    if pricing.menu:
        said.append(f"Discounts are one of {', '.join(_off(problem, c) for c in pricing.menu)}.")
    elif pricing.top < FULL:
        said.append(f"No discount exceeds {per_cent(pricing.top / FULL)}.")
    sentences = {
        str(Costs(terms)): True,
        f"Sending an offer costs {money(terms.contact_cost)}.": terms.contact_cost,
        f"Agents get {money(terms.agent_reward)} for each friend who redeems.": terms.agent_reward,
        "Those who can be contacted may get a coupon without an agent.": terms.direct
        and problem.graph.num_nodes,
        "A percentage is taken of each user's value.": problem.request.basket == "value",
        f"{per_cent(terms.holdout)} of the coupons are withheld at random.": terms.holdout,
        f"Nobody gets more than {counted(terms.max_offers or 0, 'offer')}.": terms.max_offers,
    }
    return said + [sentence for sentence, holds in sentences.items() if holds]


def _audience(problem: Problem) -> list[str]:
    values, customers, said = problem.audience.values, problem.audience.customers, []
    if not values.are_even and problem.request.values is not None:
        rest = f", and any other is worth {money(values.default * values.unit)}"
        rest = rest if len(values.nodes) < len(problem.users) else ""
        said.append(f"{counted(len(values.nodes), 'user')} have a value of their own{rest}.")
    if len(customers):
        said.append(
            f"Customers from before the campaign: {len(customers):,}. They get no offer to adopt, "
            "are not counted and pass nothing on."
        )
    if len(problem.excluded):
        said.append(f"Excluded from offers, but not from influence: {len(problem.excluded):,}.")
    return said
