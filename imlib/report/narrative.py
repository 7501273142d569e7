"""What a result means, in sentences for whoever signs the budget."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from imlib.campaign.state import State
from imlib.errors import counted
from imlib.model.curves import DEFAULT, SHAPES
from imlib.model.money import FULL
from imlib.model.problem import Problem
from imlib.report.results import Result, graph_assumptions, reading_summary
from imlib.report.wording import estimate, money, per_cent, roughly
from imlib.simulation.planner import Planner

_MOST_AGENTS = 30
_FRIENDS_NAMED = 3
_SHAPES = {"concave": "2c − c²", "linear": "c", "quadratic": "c²"}


def money_unit(result: Result) -> str:
    return "money" if result["price"] else "full-price products"


def decision(result: Result) -> str:
    offers, spread = result["offers"], result["spread"]
    if result["done"] and not result["round"]:
        return "Make no offers: nothing here can be gained with this budget."
    so_far = counted(result["adopters"], "known adopter")
    if result["done"]:
        action = f"The campaign is over, with {so_far}"
    elif not offers:
        action = f"Issue the next round, with {so_far} so far"
    else:
        stages = Counter(offer["stage"] for offer in offers)
        parts = [
            f"{counted(stages[stage], 'offer')} to {purpose}"
            for stage, purpose in ((1, "recruit agents"), (2, "win adopters"))
            if stages[stage]
        ]
        action = f"Send {' and '.join(parts)} now"
    if not spread:
        return action + "."
    revenue = f" and {roughly(result['revenue']['mean'])} in revenue" if result["revenue"] else ""
    cost = roughly(result["expected"]["spent"]) + (
        "" if result["price"] else " full-price products"
    )
    if result["baseline"] and not result["spent"] and not result["adopters"]:
        ours, theirs = (measured(result, each) for each in (result, result["baseline"]))
        if ours["high"] < theirs["low"]:
            return (
                "Give coupons to the best-connected users instead (--policy degree): they bring "
                f"about {roughly(theirs['mean'])} {_what(result)}, and this plan "
                f"{roughly(ours['mean'])}."
            )
    return (
        f"{action}: expect about {roughly(spread['mean'])} adopters{revenue} in the end, for "
        f"{cost} in discounts over the whole campaign."
    )


def measured(result: Result, forecast: Result) -> Result:
    """The part of a forecast that the campaign of `result` maximizes."""
    return forecast["revenue" if result["measure"] == "revenue" else "spread"]


def _what(result: Result) -> str:
    return "in revenue" if result["measure"] == "revenue" else "adopters"


def lift(result: Result) -> str | None:
    if not result["spread"] or not result["baseline"]:
        return None
    ours, theirs = (measured(result, each) for each in (result, result["baseline"]))
    alternative = "coupons for the best-connected accessible users"
    if not result["baseline"]["expected"]["rounds"]:
        return (
            f"There is no comparison with {alternative}: the budget buys none, or all of those "
            "users are customers already."
        )
    gain = ours["mean"] - theirs["mean"]
    margin = np.hypot(*(each["high"] - each["mean"] for each in (ours, theirs)))
    what = _what(result)
    spent, their_spent = (each["expected"]["spent"] for each in (result, result["baseline"]))
    uneven = f" Those would use {estimate(their_spent)} of it, and this campaign {estimate(spent)}."
    uneven *= abs(spent - their_spent) > 0.02 * result["budget"]
    if abs(gain) <= margin or not theirs["mean"]:
        brings = f"{estimate(theirs['mean'])} {what}"
        return f"The same budget in {alternative} would bring {brings}.{uneven}"
    return (
        f"That is {ours['mean'] / theirs['mean']:.1f} times what the same budget brings in "
        f"{alternative}: {estimate(abs(gain))} ± {estimate(margin)} "
        f"{'more' if gain > 0 else 'less'} {what}.{uneven}"
    ).replace("less adopters", "fewer adopters")


def uses_of_money(result: Result) -> dict[str, float]:
    """The last is what stays unspent."""
    if not result["expected"] or result["spent"]:
        uses = {"Spent": result["spent"], "Held for open offers": result["reserved"]}
        return uses | {"Left": result["remaining"]}
    spent, recruiting = result["expected"]["spent"], result["expected"]["recruiting"]
    uses = {"Recruiting agents": recruiting, "Discounts to adopt": spent - recruiting}
    return uses | {"Unspent": max(0.0, result["budget"] - spent)}


@dataclass(frozen=True)
class Agent:
    user: str
    is_recruited: bool
    reach: int  # the friends whom they bring, or would
    offered: int
    adopted: int  # of those offered
    friends: list[str]  # a few: those with an offer, and then the best-connected


def introductions(state: State, offers: list[Result]) -> list[Agent]:
    """The agents with the most offers, and then the prospects of the highest gain."""
    around, ledger = state.planner.problem.neighbourhood, state.ledger
    history, has_accepted = ledger.history(), np.zeros(len(around.nodes), bool)
    for issued in ledger.rounds:
        has_accepted[issued.adopting] = True

    def described(position: int, is_recruited: bool) -> Agent:
        friends = around.friends.row(position)
        own = (
            friends[history.via[friends] == position]
            if is_recruited
            else history.new_among(friends)
        )
        has_offer = history.highest[2, own] > 0
        named = own[np.lexsort((-around.degrees[own], ~has_offer))[:_FRIENDS_NAMED]]
        counts = len(own), int(has_offer.sum()), int(has_accepted[own].sum())
        return Agent(around.ids[position], is_recruited, *counts, [around.ids[f] for f in named])

    agents = [described(position, True) for position in ledger.agents]
    agents.sort(key=lambda agent: (-agent.offered, -agent.reach))
    asked = sorted((o for o in offers if o["stage"] == 1), key=lambda offer: -offer["gain"])
    prospects = [
        described(around.positions[offer["user"]], False) for offer in asked[:_MOST_AGENTS]
    ]
    return (agents + prospects)[:_MOST_AGENTS]


def assumptions(planner: Planner) -> list[str]:
    problem, policy = planner.problem, planner.policy
    around = problem.neighbourhood
    limit = f", in at most {policy.rounds} rounds" if policy.rounds else ""
    return [
        "Each adopter gets one chance to win each friend. Nobody adopts for any other reason.",
        *business_assumptions(problem),
        f"{counted(len(around.accessible), 'user')} can be contacted, and can introduce "
        f"{counted(len(around.all_friends), 'friend')}.",
        f"The policy is {policy.name}{limit}, with the seed {planner.oracle.seed}."
        + " Its forecast assumes that adopters are reported after each round." * policy.adaptive,
        reading_summary(problem.graph),
        *graph_assumptions(problem.graph),
    ]


def business_assumptions(problem: Problem) -> list[str]:
    pricing, audience = problem.pricing, problem.audience
    said = [_curves(problem)]
    if pricing.price:
        said.append(f"The product costs {money(pricing.price)}. Revenue is before discounts.")
    if pricing.menu:
        said.append(f"Discounts are one of {', '.join(per_cent(c / FULL) for c in pricing.menu)}.")
    elif pricing.top < FULL:
        said.append(f"No discount exceeds {per_cent(pricing.top / FULL)}.")
    said.append(
        "An offer costs its discount only if it is accepted."
        if pricing.charge == "redeemed"
        else "An offer costs its discount, accepted or not. Only a probe, which a higher offer may "
        "follow, is free when refused."
    )
    if not audience.values.are_even:
        others = audience.values.default * audience.values.unit
        rest = f", and any other is worth {money(others)}"
        said.append(
            f"{counted(len(audience.values.nodes), 'user')} have a value of their own"
            f"{rest * (len(audience.values.nodes) < problem.graph.num_nodes)}."
        )
    if len(audience.customers):
        said.append(
            f"Customers from before the campaign: {len(audience.customers):,}. They get no offer "
            "to adopt, are not counted and pass nothing on."
        )
    if len(problem.excluded):
        said.append(f"Excluded from offers, but not from influence: {len(problem.excluded):,}.")
    return said


def _curves(problem: Problem) -> str:
    used = Counter(problem.curve_names.get(user, DEFAULT) for user in problem.neighbourhood.ids)

    def described(name: str) -> str:
        points = problem.curve_points.by_name.get(name)
        if points is None:
            return _SHAPES[name if name in SHAPES else "concave"]
        shown = points if len(points) <= 4 else [points[0], points[len(points) // 2], points[-1]]
        return ", ".join(f"{chance:.0%} at {per_cent(discount)} off" for discount, chance in shown)

    curves = (
        f"{name} ({counted(n, 'user')}): {described(name)}" for name, n in used.most_common(8)
    )
    return f"The chance of accepting a discount c, by curve. {'; '.join(curves)}."
