"""What a user should be told about a plan, beyond its offers."""

from imlib.coverage.oracle import Oracle
from imlib.coverage.settings import Sampling
from imlib.coverage.stopping import Quality
from imlib.model.ledger import Ledger
from imlib.model.money import FULL
from imlib.simulation.planner import Planner


def advice(planner: Planner, ledger: Ledger) -> list[str]:
    notes = [*planner.problem.notes, *_on_the_budget(planner, ledger)]
    if planner.problem.split is not None and not planner.policy.terms.two_stage:
        notes.append(f"The split does not apply to {planner.policy.name}, which has one stage.")
    return notes + sampling_advice(planner.oracle)


def sampling_advice(oracle: Oracle) -> list[str]:
    notes = (note for each in oracle.qualities for note in _on_the_index(each, oracle.settings))
    return [*notes, *sorted(oracle.warnings)]


def _on_the_budget(planner: Planner, ledger: Ledger) -> list[str]:
    problem, policy = planner.problem, planner.policy
    around, two_stage = problem.neighbourhood, policy.terms.two_stage
    budgets = ledger.budgets
    money, top = problem.pricing.money, problem.pricing.top
    if two_stage and not len(around.all_friends):
        return [
            "The accessible users have no friends to introduce, so nothing is spent. "
            "--policy cd offers them discounts directly. If the file lists each friendship "
            "once, add --undirected."
        ]
    if not two_stage and around.is_customer[around.accessible].all():
        return [
            f"Every accessible user is a customer already, so {policy.name} has nobody to offer "
            "a discount. A two-stage policy reaches their friends."
        ]
    if not ledger.rounds and not ledger.done:
        return []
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
    if policy.adaptive:
        reachable = len(around.all_friends if two_stage else around.accessible)
        if (sum(budgets.values()) if ledger.is_pooled else budgets[2]) > reachable * top:
            notes.append(
                f"The budget is too large to spend: at most {reachable:,} users can get an offer "
                "to adopt. The rest stays unspent."
            )
        return notes
    first = 1 if two_stage else 2
    unspent = budgets[first] - int(ledger.rounds[0].amounts.sum())
    if unspent >= FULL // 100:
        share = "recruiting budget" if two_stage else "budget"
        least = top if policy.full_discounts else min(problem.pricing.menu, default=0)
        cause = "is less than one discount" if unspent < least else "would gain nothing"
        notes.append(f"{money(unspent):,g} of the {share} stays unspent: it {cause}.")
    friends = len(around.friends_of(ledger.rounds[0].positions))
    if two_stage and budgets[2] > friends * top:
        notes.append(
            f"The budget is too large to spend: stage 2 has {money(budgets[2]):,g}, but can "
            f"reach at most {friends:,} of the agents' friends. The rest stays unspent."
        )
    return notes


def _on_the_index(quality: Quality, settings: Sampling) -> list[str]:
    notes = []
    if quality.shortlisted < quality.candidates:
        notes.append(
            f"To stay within --memory, overlaps were sampled for the best {quality.shortlisted:,} "
            f"of {quality.candidates:,} candidates."
        )
    if quality.capped and (quality.precision > settings.precision or settings.theta):
        notes.append(
            f"Sampling stopped at the memory cap after {quality.samples:,} samples, at a "
            f"precision of ±{quality.precision:.1%}. Raise --memory for more."
        )
    elif quality.precision > settings.precision:
        cause = "--theta is small" if settings.theta else "rare, large cascades dominate"
        notes.append(
            f"The plan rests on estimates good to ±{quality.precision:.1%}, since {cause}."
        )
    return notes
