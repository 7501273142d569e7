"""What a result means, in sentences for whoever signs the budget."""

from collections import Counter

from imlib.campaign.measuring import Measurement
from imlib.campaign.referrals import Referrals
from imlib.campaign.standing import Plan, Standing
from imlib.errors import counted
from imlib.experiments.comparison import Comparison
from imlib.ledger.offers import Offer
from imlib.planner.own_list import OWN_LIST
from imlib.policies.listing import DEFAULT_POLICY
from imlib.records import Interval
from imlib.request.fit import Finding, Fit
from imlib.simulation.forecast import Forecast
from imlib.simulation.model_checks import Learned
from imlib.simulation.spread import Spread
from imlib.simulation.verdict import COUPON, NOTHING, RUN, TEST, Coupon, Verdict
from imlib.wording import amount, chance, money, per_cent, roughly

_CHOICES = {RUN: "this campaign", COUPON: "the simple plan", NOTHING: "doing nothing"}
_RATES = {"curve": "how many redeem", "organic": "how many buy anyway"}
_LEARNED = {
    "curve default": "Won by a coupon",
    "organic": "Buy anyway",
    "redeem_days": "Days until a coupon is used",
    "alpha": "Word of mouth",
    "influence": "Word of mouth, of that assumed",
}
UNITS = {"adopters": "extra buyers", "revenue": "in extra revenue", "profit": "in profit"}


def objective(result: Plan) -> str:
    return "profit" if result.profit else result.measure


def judged(figures: Plan | Forecast | Coupon, measure: str) -> Spread:
    """The part of a forecast that a campaign is judged by."""
    found = figures.profit if measure == "profit" else figures.incremental
    found = found.revenue if found and measure == "revenue" else found
    assert found is not None
    return found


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


def _described(coupon: Coupon) -> str:
    users = "contact" if coupon.users == 1 else f"{coupon.users:,} contacts"
    if coupon.give is not None:
        return f"give {money(coupon.give)}, get {money(coupon.get or 0)} for {users}"
    if coupon.policy == OWN_LIST:
        return f"your own list, of {counted(coupon.users, 'contact')}"
    if coupon.policy == "uplift":
        return f"the discount that pays best for each of about {users}"
    return f"{per_cent(coupon.discount)} off for the best {users}"


def headline(result: Plan) -> str:
    said = _decision(result)
    if result.price or result.verdict is None:
        return said
    return f"In the paper's model, which gives no business advice: {said[0].lower()}{said[1:]}"


def _decision(result: Plan) -> str:
    verdict = result.verdict
    if verdict and verdict.choice == TEST:
        return _test(result, verdict)
    if verdict is None or result.expected is None:
        return standing(result)
    if verdict.choice == RUN:
        verb = "Go on with" if result.has_begun else "Run"
        brings = _brings(result, result, result.expected.spent)
        return f"{verb} this campaign: it should bring {brings}."
    if verdict.choice == COUPON and verdict.coupon:
        what = "a plain coupon" if verdict.coupon.policy == "coupon" else "a simple list"
        what = "one pair of amounts" if result.referrals else what
        brings = _brings(result, verdict.coupon, verdict.coupon.spent)
        return f"Send {what} instead: {_described(verdict.coupon)} should bring {brings}."
    if result.has_begun:
        return "Stop here: more offers would not earn what they cost."
    if result.referrals:
        return "Do nothing: no pair of these amounts would earn what it costs."
    if verdict.measure == "profit":
        return "Do nothing: neither this campaign nor a plain coupon would earn what it costs."
    return "Do nothing: no offer within this budget would win anyone."


def _test(result: Plan, verdict: Verdict) -> str:
    if verdict.reason == ["likeness"]:
        return (
            "Test first: this campaign pays only by word of mouth, and your data cannot tell that "
            "from friends who are merely alike. It keeps a holdout, which will."
        )
    unknown = " or ".join(_RATES[rate] for rate in verdict.reason or ())
    unknown = "what each pair of amounts brings" if result.referrals else unknown
    return f"Test first: nothing here says {unknown}, so there is no figure of buyers or profit."


def lead(result: Plan) -> str | None:
    """What follows the headline: a pilot's terms, or how wrong the assumptions may be."""
    verdict = result.verdict
    if verdict and verdict.advantage and not verdict.coupon and result.has_begun:
        return _going_on(result, verdict, verdict.advantage)
    if verdict and not result.price:
        return " ".join(filter(None, [break_even(verdict), "For a real campaign, give --price."]))
    if verdict is None or verdict.choice != TEST or verdict.reason == ["likeness"]:
        return break_even(verdict)
    state = "If you know the rates, state them with --curve-points and --organic."
    tells = (
        "With the list of buyers, it tells how many redeem each discount and how many buy anyway"
    )
    if verdict.reason == ["curve"]:
        state = "If you know that, state it with --curve-points, or give a past test's --fit."
        tells = "It tells how many redeem each discount"
    if result.referrals:
        return _pilot_of_asks(verdict)
    if (pilot := verdict.pilot) is None:
        return state
    control = f", and {pilot.control:,} more get nothing, to compare with" * bool(pilot.control)
    risk = f", but for a chance of {per_cent(result.overspend_risk)}" * bool(result.overspend_risk)
    when = f" from {pilot.first_results}, and in full by {pilot.results_by}" * bool(
        pilot.results_by
    )
    return (
        f"Round 1 is a pilot: {counted(pilot.offers, 'contact')} get a random discount{control}. "
        f"It costs at most {money(pilot.most_cost)}{risk}. {tells}{when}. `imlib status` then "
        f"gives the figures and a verdict. {state}"
    )


def _pilot_of_asks(verdict: Verdict) -> str:
    spared = "A --fit of earlier referral campaigns takes the pilot's place."
    if (pilot := verdict.pilot) is None:
        return spared
    return (
        f"Round 1 is a pilot: {counted(pilot.offers, 'contact')} get a pair at random. It should "
        f"cost up to {money(pilot.most_cost)}. With the orders up to {pilot.first_results}, `imlib "
        f"status` gives the figures and a verdict. {spared}"
    )


def with_interval(own: Interval | None) -> str:
    return f"{roughly(own.mean)} ({roughly(own.low)} to {roughly(own.high)})" if own else ""


def amounts(offer: Offer, result: Standing) -> str:
    if offer.give is not None:
        return f"give {money(offer.give)}, get {money(offer.get or 0)}"
    return f"{offer.amount:,.2f}" if result.has_sums else per_cent(offer.discount)


def pairs(referrals: Referrals) -> list[tuple[str, ...]]:
    """A table with its header. The last two columns are for a hundred asks."""
    header = "Pair", "asked", "friends", "customers caused by 100 asks", "their profit"
    rows = (
        (
            f"give {money(own.give)}, get {money(own.get)}",
            *(
                f"{own.asked:,}",
                f"{own.friends:,}",
                with_interval(own.customers),
                with_interval(own.profit),
            ),
        )
        for own in referrals.pairs
    )
    return [header, *rows]


def referred(referrals: Referrals) -> str:
    said = f"{counted(referrals.friends, 'new customer')} so far, and "
    said += f"{money(referrals.rewards)} in rewards."
    others = counted(referrals.unrewarded, "use")
    return said + f" {others} by contacts, earlier customers or guests earned none." * bool(
        referrals.unrewarded
    )


def _going_on(result: Plan, verdict: Verdict, gap: Spread) -> str:
    if verdict.choice == NOTHING:
        return "Send no more offers, not even those that are open. Coupons that are out still work."
    return (
        f"Going on should add {roughly(gap.mean)} {UNITS[verdict.measure]} to stopping now; nine "
        f"in ten: {roughly(gap.p05)} to {roughly(gap.p95)}."
    )


def standing(result: Standing) -> str:
    if result.done and not result.round:
        return "Make no offers: nothing here can be gained with this budget."
    spent = money(result.spent - result.sending)
    so_far = f"{spent} spent and {counted(result.adopters, 'known buyer')}"
    if result.done and result.next_date:
        return f"All rounds are out, with {so_far}. Coupons work until {result.next_date}."
    if result.done:
        return f"The campaign is over, with {so_far}."
    if not result.offers and result.next_date:
        return f"The next round is due on {result.next_date}, with {so_far} so far."
    if not result.offers:
        return f"Issue the next round, with {so_far} so far."
    stages = Counter(result.offers.table()["stage"].to_pylist())
    purposes = ((1, "recruit agents"), (2, "refer friends" if result.referrals else "win buyers"))
    parts = [
        f"{counted(stages[stage], 'offer')} to {aim}" for stage, aim in purposes if stages[stage]
    ]
    return f"Round {result.round} has {' and '.join(parts)} open."


def break_even(verdict: Verdict | None) -> str | None:
    found = verdict and verdict.break_even
    if not found:
        return None

    def told(what: str, share: float | None, then: str | None, floor: str) -> str:
        if share is None or then is None:
            return f"It holds {floor}."
        fall = 5 * round(20 * (1 - share))
        lower = {0: "any lower than assumed", 100: "close to nothing"}.get(
            fall, f"about {fall}% lower than assumed"
        )
        return f"If {what} is {lower}, {_CHOICES[then]} does better."

    redemption = ("redemption", found.redemption, found.redemption_verdict)
    influence = ("word of mouth", found.influence, found.influence_verdict)
    said = told(*redemption, "even at a tenth of the assumed redemption")
    return (
        f"{said} {told(*influence, 'even with no word of mouth')}"
        if found.counts_influence
        else said
    )


def rivalry(result: Plan) -> list[str]:
    said, verdict = _against_the_simple_plan(result), result.verdict
    if verdict and verdict.own_list and verdict.own_list != verdict.coupon:
        theirs = roughly(judged(verdict.own_list, verdict.measure).mean)
        said.append(f"Your own list would bring {theirs} {UNITS[verdict.measure]}.")
    return said


def _against_the_simple_plan(result: Plan) -> list[str]:
    verdict = result.verdict
    if verdict is None or verdict.advantage is None:
        return []
    if verdict.choice == NOTHING and result.done and result.price:
        return ["So the campaign that is kept makes no offer."]
    if (
        not verdict.advantage.high - verdict.advantage.low
        and not verdict.advantage.mean
        and verdict.coupon
    ):
        return ["The network adds nothing here: this is the best simple plan itself."] * (
            result.policy == DEFAULT_POLICY and result.arcs > 0
        )
    if verdict.coupon is None and result.has_begun:
        return []
    if verdict.coupon is None:
        why = "pays for itself" if verdict.measure == "profit" else "can win anyone"
        return [
            f"No {'one pair' if result.referrals else 'plain coupon'} {why} within this budget."
        ]
    gap, unit = verdict.advantage, UNITS[verdict.measure]
    theirs = roughly(judged(verdict.coupon, verdict.measure).mean)
    flag = f" (--policy {verdict.coupon.policy})" * (verdict.coupon.policy != OWN_LIST)
    said = [f"The best simple plan{flag} is {_described(verdict.coupon)}: {theirs} {unit}."]
    error = f", give or take {roughly(gap.high - gap.mean)}" * (gap.runs > 1)
    own = "The network" if result.arcs else "This campaign"
    if gap.low > 0 or (gap.runs == 1 and gap.mean > 0):
        said.append(f"{own} adds {roughly(gap.mean)} {unit} to that{error}.")
    else:
        said.append(f"{own} adds nothing to that: the difference is {roughly(gap.mean)}{error}.")
    if verdict.choice == COUPON and result.policy == verdict.coupon.policy:
        said.append("So that simple plan is the campaign that is kept, and these are its offers.")
    elif verdict.choice == COUPON:
        said.append("The offers here are not that simple plan's.")
    if verdict.direct_would_win:
        said.append(
            "Add --direct, and the campaign may send such coupons itself, beside its agents."
        )
    return said


def best_budget(result: Plan) -> str | None:
    if not result.by_budget or not result.best_budget or not result.profit:
        return None
    best = _sum(result, result.best_budget)
    if result.best_budget <= result.budget:
        return f"A budget of {best} would do: more money earns nothing."
    profit = next(each.profit for each in result.by_budget if each.budget == result.best_budget)
    return (
        f"A budget of {best} would earn about {_sum(result, float(f'{profit:.2g}'))}. "
        "Beyond that, more money earns nothing."
    )


def caveat(caveats: list[str] | tuple[str, ...]) -> str | None:
    if not caveats:
        return None
    return f"This rests on defaults: {'; '.join(caveats)}. Real campaigns can do far worse."


def holdout(result: Plan) -> str | None:
    plan = result.holdout
    if plan is None or not plan.withheld:
        return None
    cost = f"about {roughly(max(0, plan.adopters_lost.mean))} extra buyers"
    if plan.profit_lost:
        cost += f" and {roughly(max(0, plan.profit_lost.mean))} in profit"
    said = f"Withholding {per_cent(plan.share)} of the coupons, about {plan.withheld:,.0f}, "
    said += f"costs {cost}."
    if plan.smallest_effect is None or result.incremental is None:
        return f"{said} That is too few to show any effect, unless campaigns are measured together."
    enough = "less" if plan.smallest_effect <= result.incremental.mean else "more"
    return (
        f"{said} It can show an effect of about {roughly(plan.smallest_effect)} buyers, which is "
        f"{enough} than the forecast."
    )


def budget_safety(result: Standing, forecast: Plan | None = None) -> str:
    """Never says that the budget is safe unless it is."""
    said = []
    if result.overspent:
        said.append(f"The budget is overrun by {money(result.overspent)}.")
    elif result.overspend_risk and (result.pending or not result.done):
        seen = ""
        if forecast and forecast.spread and forecast.chance_of_overspending is not None:
            share = chance(forecast.chance_of_overspending, forecast.spread.runs)
            seen = f" In the forecast, it is {share}."
        said.append(
            "The chance of ending over budget is kept within "
            f"{per_cent(result.overspend_risk)}.{seen}"
        )
    if result.pending:
        said.append(f"The coupons that still work should cost about {roughly(result.pending)}.")
    elif result.exposed:
        # Under a risk, the open offers may exceed the budget by themselves.
        waiting = 0 if result.overspend_risk else result.reserved
        beyond = result.exposed - max(0, result.budget - result.spent - waiting)
        over = f", {money(beyond)} more than the budget has left" if beyond > 0 else ""
        said.append(
            f"Coupons that ended without an answer would cost {money(result.exposed)} if all were "
            f"still used{over}. Cancel their codes to rule that out."
        )
    if said:
        return " ".join(said)
    if result.done:
        return "The campaign stayed within its budget."
    return "Offers stay within the budget, as long as no coupon is used after its offer has ended."


def measured(result: Measurement) -> str:
    caused, campaigns = result.incremental, "campaigns" if result.campaigns[1:] else "campaign"
    if not result.done and any(each.withheld for each in result.campaigns):
        bought = counted(result.adopters, "user")
        return f"{bought} bought so far. What was caused is measured at the end."
    if caused is None:
        return (
            f"{counted(result.adopters, 'user')} bought. Without a holdout, nobody can tell how "
            f"many of them the {campaigns} caused."
        )
    if result.revenue:
        return _measured_in_money(result, result.revenue, campaigns)
    span = f"{roughly(caused.low)} to {roughly(caused.high)}"
    if caused.high < 0:
        return f"The {campaigns} may well have lost buyers: the effect lies at {span}."
    if not result.shows_effect:
        return (
            f"Too small to tell: the {campaigns} may have caused anything from {span} extra "
            "buyers, which includes none."
        )
    said = f"The {campaigns} caused about {roughly(caused.mean)} extra buyers ({span})"
    if profit := result.profit:
        said += (
            f", and a {'profit' if profit.mean >= 0 else 'loss'} of about "
            f"{roughly(abs(profit.mean))} "
            f"(profit {roughly(profit.low)} to {roughly(profit.high)})"
        )
    return said + "."


def _measured_in_money(result: Measurement, revenue: Interval, campaigns: str) -> str:
    """Regulars may order more although no more of them buy, so money has the first word."""
    figure, what = (result.profit, "profit") if result.profit else (revenue, "extra revenue")
    span = f"{roughly(figure.low)} to {roughly(figure.high)}"
    if result.is_assumed:
        return (
            "Nothing here shows what the asks caused. If as many friends came anyway as is "
            f"assumed, the {what} is about {roughly(figure.mean)} ({span})."
        )
    if figure.low <= 0 <= figure.high:
        return (
            f"Too small to tell: the {what} of the {campaigns} is about {roughly(figure.mean)}, "
            f"and may be anything from {span}."
        )
    if figure.mean < 0:
        return f"The {campaigns} lost about {roughly(-figure.mean)} ({what} {span})."
    return f"The {campaigns} brought about {roughly(figure.mean)} in {what} ({span})."


def comparison_decision(result: Comparison) -> str:
    baseline, what = result.baseline, result.objective
    best = next((each for each in result.summary if each.policy == result.winner), None)
    if best is None:
        return f"Keep {baseline}: no other policy here brings clearly more {what}."
    times = f"{best.ratio:.2f} times the {what} of" if best.ratio else f"more {what} than"
    behind = f", and behind in {best.worse}" if best.worse else ""
    return (
        f"Use {best.policy}: it brings {times} {baseline}, and is clearly ahead of it in "
        f"{best.better} of {counted(best.conditions, 'condition')}{behind}."
    )


def learned(found: Learned) -> tuple[str, ...]:
    """Its name, its first and present values, and its interval."""
    form = "{:.2f}" if found.name in ("alpha", "influence", "redeem_days") else "{:.1%}"
    first, now, low, high = map(
        form.format, (found.at_first, found.estimate, found.low, found.high)
    )
    at = "" if found.discount is None else f" at {per_cent(found.discount)} off"
    name = _LEARNED.get(found.name) or f"Won in the segment {found.name.removeprefix('curve ')}"
    return name + at, first, now, f"{low} to {high}"


def fitted(fit: Fit) -> list[tuple[str, str, str]]:
    """A fit's numbers, each with its name and its interval."""
    within = f", in {amount(fit.days)} days" if fit.days else ""
    parts = {
        "Alpha": (fit.alpha, ".2f"),
        f"The share who buy anyway{within}": (fit.organic, ".2%"),
        "How much that differs between groups": (fit.group_spread, ".0%"),
        "The median days until a coupon is redeemed": (fit.redeem_days, ".1f"),
    }
    return [
        (name, f"{own.estimate:{form}}", f"{own.low:{form}} to {own.high:{form}}")
        for name, (own, form) in parts.items()
        if own
    ]


def check_title(check: Finding) -> str:
    outcome = {True: "passed", False: "not passed", None: "not run"}[check.passed]
    return f"{check.name.capitalize()}: {outcome}"


def fit_headline(fit: Fit) -> str:
    if fit.alpha is None and fit.organic is not None:
        return f"About {fit.organic.estimate:.1%} buy anyway. Word of mouth takes a graph."
    if fit.alpha is None or fit.organic is None:
        return "These answers give curves. Word of mouth takes a graph and its adopters."
    is_shown, most = not fit.may_be_likeness, min(fit.alpha.high, fit.most_alpha)
    return f"About {fit.organic.estimate:.1%} buy anyway, and the strength of word of mouth is " + (
        f"about {fit.alpha.estimate:.2f}." if is_shown else f"at most {most:.2f}."
    )
