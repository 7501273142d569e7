"""What a user should be told about a plan, beyond its offers."""

from imlib.coverage.oracle import Oracle
from imlib.coverage.settings import Sampling
from imlib.coverage.stopping import Quality
from imlib.errors import counted
from imlib.ledger.ledger import Ledger
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.planner.shortlist import candidates
from imlib.request.money import FULL
from imlib.simulation.planner import Planner
from imlib.simulation.spread import Returns

_MOSTLY_IDLE = 0.5  # of the budget; a plan that spends less gets a note
_NEAR_ENOUGH = 1.1  # times the precision, since the stopping rule goes by a slightly different mean


def advice(planner: Planner, ledger: Ledger) -> list[str]:
    notes = [*planner.problem.notes]
    notes += () if planner.problem.asks else _on_the_budget(planner, ledger)
    if planner.problem.split is not None and not planner.policy.rules.two_stage:
        notes.append(f"The split does not apply to {planner.policy.name}, which has one stage.")
    return notes


def sampling_advice(oracle: Oracle) -> list[str]:
    notes = (note for each in oracle.qualities for note in _on_the_index(each, oracle.settings))
    return [*notes, *sorted(oracle.warnings)]


def precision_advice(
    returns: Returns, runs: int | None, precision: float, has_organic: bool
) -> list[str]:
    if runs is not None:
        return []
    spread, revenue = returns.spread, returns.revenue
    if has_organic:  # then the stopping rule goes by those whom the offers cause
        spread, revenue = returns.incremental, returns.incremental.revenue
    both = (each for each in (spread, revenue) if each and each.mean)
    reached = max((each.high / each.mean - 1 for each in both), default=0)
    if reached <= _NEAR_ENOUGH * precision:
        return []
    return [
        f"The forecast stopped at its cap of {spread.runs:,} runs, at a precision of "
        f"±{reached:.1%}. Ask for more with {mention('runs')}."
    ]


def idle_money_advice(planner: Planner, spent: float) -> list[str]:
    """Where few redeem, reserving every open offer's whole discount leaves the budget idle."""
    problem = planner.problem
    terms, is_idle = problem.terms, 0 < spent < _MOSTLY_IDLE * problem.budget
    if not is_idle or terms.charge != "redeemed" or terms.overspend_risk or terms.margin:
        return []
    return [
        f"Only about {spent / problem.budget:.0%} of the budget gets used. Every open offer "
        f"reserves its whole discount, and {mention('overspend_risk', 0.01)} would let more go "
        "out."
    ]


def caveats(problem: Problem) -> tuple[str, ...]:
    """Return the defaults that a forecast rests on. Each can flatter it many times over."""
    if asks := problem.asks:
        low, high = asks.shares
        said = f"{low:.0%} to {high:.0%} of the referred friends would have come anyway"
        return (said,) * (asks.anyway is None and low < high)
    assumed, points = problem.assumptions, problem.assumptions.points
    built_in = {*map(points.meant_by, problem.curve_names[2][0])} - points.by_name.keys()
    is_alpha_default = problem.graph.facts.rule.alpha == 1 and assumed.alpha is None
    is_alpha_default &= assumed.influence == 1 and not (assumed.belief and assumed.belief.influence)
    holds = {
        "the built-in curves, by which everyone takes a free product": built_in,
        "the default α, which is the strongest word of mouth": is_alpha_default,
        "no organic rate, so that nobody buys anyway": assumed.organic is None,
    }
    return tuple(caveat for caveat, does_hold in holds.items() if does_hold)


def _on_the_budget(planner: Planner, ledger: Ledger) -> list[str]:
    problem, policy = planner.problem, planner.policy
    around, two_stage = problem.neighbourhood, policy.rules.two_stage
    budgets = ledger.budgets
    money, top = problem.pricing.money, problem.pricing.top
    if two_stage and not len(around.all_friends) and not problem.terms.direct:
        return [
            "The accessible users have no friends to introduce, so nothing is spent. "
            f"{mention('policy', 'cd')} offers them discounts directly. If the file lists each "
            f"friendship once, add {mention('undirected', True)}."
        ]
    if not two_stage and around.is_customer[around.accessible].all():
        return [
            f"Every accessible user is a customer already, so {policy.name} has nobody to offer "
            "a discount. A two-stage policy reaches their friends."
        ]
    if not ledger.rounds and not ledger.done:
        return []
    if not ledger.rounds and problem.has_pilot:
        return ["A fifth of this budget pays for no pilot. Raise it, or state the rates."]
    if not ledger.rounds and problem.terms.margin:
        return ["No offer would return more than it costs, so nothing is spent."]
    if not ledger.rounds:
        shares = (
            f"{money(budgets[1]):,g} to recruit and " if two_stage and not ledger.is_pooled else ""
        )
        amount = problem.budget if ledger.is_pooled else money(budgets[2])
        return [
            f"With {shares}{amount:,g} to offer, {policy.name} can gain nothing, "
            "so nothing is spent."
        ]
    notes = []
    if policy.adaptive and not problem.terms.margin:
        reachable = len(candidates(problem, two_stage))
        if (sum(budgets.values()) if ledger.is_pooled else budgets[2]) > reachable * top:
            notes.append(
                f"The budget is too large to spend: at most {counted(reachable, 'user')} can get "
                "an offer to adopt. The rest stays unspent."
            )
        return notes
    if ledger.is_amended or problem.terms.margin:
        return notes
    first_round = ledger.offers.rounds == 1
    unspent = budgets[1 if two_stage else 2] - int(ledger.charges.most[first_round].sum())
    if unspent >= FULL // 100:
        share = "recruiting budget" if two_stage else "budget"
        least = top if policy.full_discounts else min(problem.pricing.menu, default=0)
        cause = "is less than one discount" if unspent < least else "would gain nothing"
        notes.append(f"{money(unspent):,g} of the {share} stays unspent: it {cause}.")
    reachable = len(around.friends_of(ledger.offers.positions[first_round]))
    if two_stage and budgets[2] > reachable * top:
        notes.append(
            f"The budget is too large to spend: stage 2 has {money(budgets[2]):,g}, but can "
            f"reach at most {reachable:,} of the agents' friends. The rest stays unspent."
        )
    return notes


def _on_the_index(quality: Quality, settings: Sampling) -> list[str]:
    notes = []
    if quality.shortlisted < quality.candidates:
        notes.append(
            f"To stay within {mention('memory', of='Sampling')}, overlaps were sampled for the "
            f"best {quality.shortlisted:,} of {quality.candidates:,} candidates."
        )
    if quality.capped and (quality.precision > settings.precision or settings.theta):
        notes.append(
            f"Sampling stopped at the memory cap after {quality.samples:,} samples, at a "
            f"precision of ±{quality.precision:.1%}. Raise {mention('memory', of='Sampling')} for "
            "more."
        )
    elif quality.precision > settings.precision:
        cause = (
            f"{mention('theta', of='Sampling')} is small"
            if settings.theta
            else "rare, large cascades dominate"
        )
        notes.append(
            f"The plan rests on estimates good to ±{quality.precision:.1%}, since {cause}."
        )
    return notes
