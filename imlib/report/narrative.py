"""What a campaign's plan or status means, in sentences for whoever signs the budget.

The terminal and the page share them. A function returns None where it has nothing to say.
"""

from collections import Counter
from collections.abc import Sequence

from imlib.campaign.referrals import Referrals
from imlib.campaign.standing import Plan, Standing
from imlib.errors import counted
from imlib.ledger.offers import Offer
from imlib.planner.own_list import OWN_LIST
from imlib.policies.listing import DEFAULT_POLICY
from imlib.report.phrases import likely, pair, risk, with_interval
from imlib.simulation.forecast import Forecast
from imlib.simulation.spread import Spread
from imlib.simulation.verdict import COUPON, NOTHING, RUN, TEST, Coupon, Verdict
from imlib.wording import money, per_cent, roughly

UNITS = {"adopters": "extra buyers", "revenue": "in extra revenue", "profit": "in profit"}
PAIR_TITLES = (
    *("Pair", "contacts asked", "friends who came"),
    *("extra customers per 100 asked", "profit per 100 asked"),
)
_CHOICES = {RUN: "this campaign", COUPON: "the simple plan", NOTHING: "doing nothing"}
_RATES = {"curve": "how many redeem", "organic": "how many buy anyway"}
_BREAK_EVEN_STEP = 5  # per cent; it rests on a few runs, so finer steps would only show noise
_BEST_PROFIT_DIGITS = 2  # the curve of budgets is good to about a tenth; see docs/benchmarks.md


def objective(result: Plan) -> str:
    """What the campaign is judged by: "profit", "revenue" or "adopters"."""
    return "profit" if result.profit else result.measure


def judged(figures: Plan | Forecast | Coupon, measure: str) -> Spread:
    """The part of a forecast that holds this measure."""
    found = figures.profit if measure == "profit" else figures.incremental
    found = found.revenue if found and measure == "revenue" else found
    assert found is not None
    return found


def coupons_or_codes(result: Standing) -> str:
    """What the campaign hands out. A referral campaign has no coupons, but codes to share."""
    return "codes" if result.referrals else "coupons"


def purpose(offer: Offer) -> str:
    if offer.stage == 1:
        return "recruit as an agent"
    return "refer a friend" if offer.kind == "ask" else "coupon"


def discount(offer: Offer, result: Standing) -> str:
    """The offer's discount as its menu has it: a pair of amounts, a sum or a percentage."""
    if offer.give is not None:
        return pair(offer.give, offer.get)
    return f"{offer.amount:,.2f}" if result.has_sums else per_cent(offer.discount)


def headline(result: Plan) -> str:
    """The verdict in one sentence, or without one, where the campaign stands."""
    if result.verdict is None:
        return _standing(result)
    said = _decision(result, result.verdict)
    if result.price:
        return said
    return f"In the paper's model, which gives no business advice: {said[0].lower()}{said[1:]}"


def _decision(result: Plan, verdict: Verdict) -> str:
    if verdict.choice == TEST:
        return _test_first(result, verdict)
    if result.expected is None:
        return _standing(result)
    if verdict.choice == RUN:
        verb = "Go on with" if result.has_begun else "Run"
        brings = _brings(result, result, result.expected.spent)
        return f"{verb} this campaign: it should bring {brings}."
    if verdict.choice == COUPON and verdict.coupon:
        what = "a plain coupon" if verdict.coupon.policy == "coupon" else "a simple list"
        what = "one pair of amounts" if result.referrals else what
        brings = _brings(result, verdict.coupon, verdict.coupon.spent)
        return f"Send {what} instead: {_simple_plan(verdict.coupon)} should bring {brings}."
    if result.has_begun:
        return "Stop here: more offers would not earn what they cost."
    if result.referrals:
        return "Do nothing: no pair of these amounts would earn what it costs."
    if verdict.measure == "profit":
        return "Do nothing: neither this campaign nor a plain coupon would earn what it costs."
    return "Do nothing: no offer within this budget would win anyone."


def _sum(result: Standing, value: float) -> str:
    return roughly(value) + ("" if result.price else " full-price products")


def _brings(result: Plan, figures: Plan | Forecast | Coupon, spent: float) -> str:
    assert figures.incremental is not None
    said = f"about {roughly(figures.incremental.mean)} extra buyers"
    if figures.profit:
        mean = figures.profit.mean
        return f"{said} and a {'profit' if mean >= 0 else 'loss'} of {_sum(result, abs(mean))}"
    if result.measure == "revenue":
        said += f" worth {roughly(judged(figures, 'revenue').mean)}"
    return f"{said} for {_sum(result, spent)} in costs"


def _simple_plan(coupon: Coupon) -> str:
    users = "contact" if coupon.users == 1 else f"{coupon.users:,} contacts"
    if coupon.give is not None:
        return f"{pair(coupon.give, coupon.get)} for {users}"
    if coupon.policy == OWN_LIST:
        return f"your own list, of {counted(coupon.users, 'contact')}"
    if coupon.policy == "uplift":
        return f"the discount that pays best for each of about {users}"
    return f"{per_cent(coupon.discount)} off for the best {users}"


def _lacks_rates(verdict: Verdict) -> bool:
    """Whether the verdict is a pilot. The other kind of test is one of word of mouth."""
    return verdict.choice == TEST and verdict.reason != ["likeness"]


def _test_first(result: Plan, verdict: Verdict) -> str:
    if not _lacks_rates(verdict):
        return (
            "Test first: this campaign pays only by word of mouth, and your data cannot tell that "
            "from friends who are merely alike. It keeps a holdout, which will tell them apart."
        )
    unknown = " or ".join(_RATES[rate] for rate in verdict.reason or ())
    unknown = "what each pair of amounts brings" if result.referrals else unknown
    return f"Test first: nothing here says {unknown}, so there is no forecast of buyers or profit."


def _standing(result: Standing) -> str:
    if result.done and not result.round:
        return "Make no offers: nothing here can be gained with this budget."
    buyers = counted(result.adopters, "new customer" if result.referrals else "known buyer")
    so_far = f"{money(result.spent - result.sending)} spent and {buyers}"
    if result.done and result.next_date:
        return f"All rounds are out, with {so_far}. {last_expiry(result)}"
    if result.done:
        return f"The campaign is over, with {so_far}."
    if not result.offers and result.next_date:
        return f"The next round is due on {result.next_date}, with {so_far} so far."
    if not result.offers:
        return f"Issue the next round, with {so_far} so far."
    stages = Counter(result.offers.table()["stage"].to_pylist())
    aims = ((1, "recruit agents"), (2, "refer friends" if result.referrals else "win buyers"))
    parts = [f"{counted(stages[stage], 'offer')} to {aim}" for stage, aim in aims if stages[stage]]
    return f"Round {result.round} is open, with {' and '.join(parts)}."


def last_expiry(result: Standing) -> str:
    return f"The last {coupons_or_codes(result)} expire on {result.next_date}."


def lead(result: Plan) -> str | None:
    """What follows the headline: a pilot's terms, or how wrong the assumptions may be."""
    verdict = result.verdict
    if verdict is None:
        return None
    if verdict.advantage and not verdict.coupon and result.has_begun:
        return _going_on(result, verdict, verdict.advantage)
    if not result.price:
        return " ".join(filter(None, [_break_even(verdict), "For a real campaign, give --price."]))
    if not _lacks_rates(verdict):
        return _break_even(verdict)
    return _pilot_of_asks(verdict) if result.referrals else _pilot_of_coupons(result, verdict)


def _pilot_of_coupons(result: Plan, verdict: Verdict) -> str:
    if verdict.reason == ["curve"]:
        tells = "It tells how many redeem each discount."
        instead = "If you know that, state it with --curve-points, or give a past test's --fit."
    else:
        tells = (
            "With the list of buyers, it tells how many redeem each discount and how many buy "
            "anyway."
        )
        instead = "If you know the rates, state them with --curve-points and --organic."
    if (pilot := verdict.pilot) is None:
        return instead
    arms = f"{counted(pilot.offers, 'contact')} get a random discount"
    if pilot.control:
        arms += f", and {pilot.control:,} more get nothing, to compare with"
    cost = f"It costs at most {money(pilot.most_cost)}"
    if result.overspend_risk:
        cost += f", with a risk of {per_cent(result.overspend_risk)} that it costs more"
    if pilot.results_by:
        tells += f" First results come on {pilot.first_results}, and all by {pilot.results_by}."
    return (
        f"Round 1 is a pilot: {arms}. {cost}. {tells} `imlib status` then gives the forecast and "
        f"a verdict. {instead}"
    )


def _pilot_of_asks(verdict: Verdict) -> str:
    instead = "With a --fit of earlier referral campaigns, no pilot is needed."
    if (pilot := verdict.pilot) is None:
        return instead
    return (
        f"Round 1 is a pilot: {counted(pilot.offers, 'contact')} are asked to refer a friend, each "
        f"with a random pair of amounts. It should cost up to {money(pilot.most_cost)}. With the "
        f"orders up to {pilot.first_results}, `imlib status` gives the forecast and a verdict. "
        f"{instead}"
    )


def _going_on(result: Plan, verdict: Verdict, advantage: Spread) -> str:
    if verdict.choice == NOTHING:
        return (
            "Send no more offers, not even those that are open. "
            f"The {coupons_or_codes(result)} that were sent still work."
        )
    return (
        f"Compared with stopping now, going on should add {roughly(advantage.mean)} "
        f"{UNITS[verdict.measure]}, and {likely(advantage)}."
    )


def _break_even(verdict: Verdict) -> str | None:
    """How far redemption, and word of mouth, may fall before another choice does better."""
    found = verdict.break_even
    if not found:
        return None
    said = (
        _turning_point("redemption", found.redemption, found.redemption_verdict)
        or "The verdict holds even at a tenth of the assumed redemption."
    )
    if not found.counts_influence:
        return said
    on_influence = (
        _turning_point("word of mouth", found.influence, found.influence_verdict)
        or "The verdict holds even with no word of mouth."
    )
    return f"{said} {on_influence}"


def _turning_point(assumption: str, share: float | None, better: str | None) -> str | None:
    if share is None or better is None:
        return None
    fall = _BREAK_EVEN_STEP * round(100 / _BREAK_EVEN_STEP * (1 - share))
    extremes = {0: "any lower than assumed", 100: "close to nothing"}
    lower = extremes.get(fall, f"about {fall}% lower than assumed")
    return f"If {assumption} is {lower}, {_CHOICES[better]} does better."


def pair_rows(referrals: Referrals) -> list[tuple[str, ...]]:
    """A row for each pair of amounts, under `PAIR_TITLES`."""
    return [
        (
            pair(each.give, each.get),
            f"{each.asked:,}",
            f"{each.friends:,}",
            with_interval(each.customers),
            with_interval(each.profit),
        )
        for each in referrals.pairs
    ]


def referred(referrals: Referrals) -> str:
    """The new customers and the rewards so far."""
    friends = counted(referrals.friends, "new customer")
    said = f"{friends} so far, and {money(referrals.rewards)} in rewards."
    if referrals.unrewarded:
        uses = counted(referrals.unrewarded, "use")
        said += f" {uses} of a code by contacts, earlier customers or guests earned no reward."
    return said


def against_rivals(result: Plan) -> list[str]:
    """How the plan compares with the best simple plan, and with the team's own list."""
    verdict = result.verdict
    if verdict is None:
        return []
    said = _against_the_simple_plan(result, verdict)
    if verdict.own_list and verdict.own_list != verdict.coupon:
        theirs = roughly(judged(verdict.own_list, verdict.measure).mean)
        said.append(f"Your own list would bring {theirs} {UNITS[verdict.measure]}.")
    return said


def _against_the_simple_plan(result: Plan, verdict: Verdict) -> list[str]:
    simple, advantage, unit = verdict.coupon, verdict.advantage, UNITS[verdict.measure]
    if advantage is None:
        return []
    if verdict.choice == NOTHING and result.done and result.price:
        return ["So the campaign that is kept makes no offer."]
    if simple is None:
        what = "single pair of amounts" if result.referrals else "plain coupon"
        does = "pays for itself" if verdict.measure == "profit" else "can win anyone"
        return [] if result.has_begun else [f"No {what} {does} within this budget."]
    if advantage.low == advantage.high and not advantage.mean:  # the two made the same offers
        if result.policy == DEFAULT_POLICY and result.arcs:
            return ["The network adds nothing here: this is the best simple plan itself."]
        return ["This campaign is itself the best simple plan."]
    flag = "" if simple.policy == OWN_LIST else f" (--policy {simple.policy})"
    theirs = roughly(judged(simple, verdict.measure).mean)
    said = [f"The best simple plan{flag} is {_simple_plan(simple)}: {theirs} {unit}."]
    subject, gap = "The network" if result.arcs else "This campaign", roughly(advantage.mean)
    error = ""
    if advantage.runs > 1:
        error = f", give or take {roughly(advantage.high - advantage.mean)}"
    if advantage.low > 0 or (advantage.runs == 1 and advantage.mean > 0):
        said.append(f"{subject} adds {gap} {unit} over the simple plan{error}.")
    else:
        said.append(f"{subject} adds nothing over the simple plan: the difference is {gap}{error}.")
    if verdict.choice == COUPON and result.policy == simple.policy:
        said.append("So that simple plan is the campaign that is kept, and these are its offers.")
    elif verdict.choice == COUPON:
        said.append("The offers here are not that simple plan's.")
    if verdict.direct_would_win:
        said.append(
            "Add --direct, and the campaign may send such coupons itself, beside its agents."
        )
    return said


def best_budget(result: Plan) -> str | None:
    """The budget beyond which more money earns nothing."""
    if not result.by_budget or not result.best_budget or not result.profit:
        return None
    best = _sum(result, result.best_budget)
    if result.best_budget <= result.budget:
        return f"A budget of {best} would do: more money earns nothing."
    profit = next(each.profit for each in result.by_budget if each.budget == result.best_budget)
    rounded = _sum(result, float(f"{profit:.{_BEST_PROFIT_DIGITS}g}"))
    return (
        f"With a budget of {best}, the profit would be about {rounded}. "
        "Beyond that, more money earns nothing."
    )


def caveat(caveats: Sequence[str]) -> str | None:
    if not caveats:
        return None
    return f"This rests on defaults: {'; '.join(caveats)}. Real campaigns can do far worse."


def holdout(result: Plan) -> str | None:
    """What the holdout costs, and whether it can show the effect that is forecast."""
    plan = result.holdout
    if plan is None or not plan.withheld:
        return None
    cost = f"about {roughly(max(0, plan.adopters_lost.mean))} extra buyers"
    if plan.profit_lost:
        cost += f" and {roughly(max(0, plan.profit_lost.mean))} in profit"
    offers = "offers" if result.referrals else "coupons"
    said = (
        f"Withholding {per_cent(plan.share)} of the {offers}, about {plan.withheld:,.0f}, "
        f"costs {cost}."
    )
    if plan.smallest_effect is None or result.incremental is None:
        return f"{said} That is too few to show any effect, unless campaigns are measured together."
    outlook = "should show" if plan.smallest_effect <= result.incremental.mean else "may not show"
    return (
        f"{said} This holdout can detect about {roughly(plan.smallest_effect)} extra buyers or "
        f"more, so the forecast effect {outlook}."
    )


def is_overbooked(result: Standing) -> bool:
    """Whether the open offers could cost more than is left, as the risk allows them to."""
    return bool(result.overspend_risk and result.remaining < 0 and not result.overspent)


def budget_safety(result: Standing, forecast: Plan | None = None) -> str:
    """Whether the budget holds, and what may still be charged to it."""
    said, coupons = [], coupons_or_codes(result)
    if result.overspent:
        said.append(f"The budget is overrun by {money(result.overspent)}.")
    elif result.overspend_risk and (result.pending or not result.done):
        limit = per_cent(result.overspend_risk)
        said.append(f"The chance of ending over budget is kept within {limit}.")
        if forecast and forecast.spread and forecast.chance_of_overspending is not None:
            share, runs = forecast.chance_of_overspending, forecast.spread.runs
            said.append(f"In the forecast, {risk(share, runs, 'an overrun', 'overran it')}.")
    if result.pending:
        said.append(f"The {coupons} that still work should cost about {roughly(result.pending)}.")
    elif result.exposed:
        # Under a risk, the open offers may exceed the budget by themselves.
        waiting = 0 if result.overspend_risk else result.reserved
        beyond = result.exposed - max(0, result.budget - result.spent - waiting)
        over = f", {money(beyond)} more than the budget has left" if beyond > 0 else ""
        said.append(
            f"Offers that ended without an answer would cost {money(result.exposed)} if all were "
            f"still used{over}. Cancel their codes to rule that out."
        )
    if said:
        return " ".join(said)
    if result.done:
        return "The campaign stayed within its budget."
    return "Offers stay within the budget, as long as none is used after it has ended."
