"""A campaign's results as text for a person."""

import pyarrow.compute as pc
from rich.console import Console

from imlib.campaign.forgetting import Forgotten
from imlib.campaign.listing import EndedOffer, Exported
from imlib.campaign.measuring import Arm, Measurement
from imlib.campaign.standing import Amendment, Plan, Standing, Status
from imlib.errors import counted
from imlib.ledger.offers import Offer
from imlib.messages import flag_of
from imlib.records import Records
from imlib.report import narrative
from imlib.report.console import MOST_SHOWN, say, show, show_rest, show_table
from imlib.report.terminal import show_effects, show_spread, show_totals
from imlib.simulation.forecast import Forecast
from imlib.simulation.what_if import Exploration
from imlib.wording import amount, money, per_cent, roughly

_OFFERS_BESIDE_A_VERDICT = 10  # or the verdict would scroll out of sight


def _show_offers(console: Console, result: Standing, offers: Records[Offer], most: int) -> None:
    table = offers.table()
    order = pc.sort_indices(table, [("stage", "ascending"), ("gain", "descending")])
    via = ["via"] if table["via"].null_count < len(table) else []
    rows = [
        (
            *(offer.user, "recruit as an agent" if offer.stage == 1 else offer.kind),
            *(offer.via or "" for _ in via),
            narrative.amounts(offer, result),
            *([] if result.is_pilot else [f"{offer.chance:.0%}", roughly(offer.gain or 0)]),
        )
        for offer in Records(Offer, table.take(order[:most]))
    ]
    figures = [] if result.is_pilot else ["chance", "gain"]
    show_table(console, ["user", "purpose", *via, "discount", *figures], rows, 2 + len(via))
    show_rest(console, len(offers), most)


@show.register
def _show_standing(result: Standing, console: Console, most: int = MOST_SHOWN) -> None:
    policy = result.policy + (" as published" if result.paper else "")
    if result.rounds:
        policy += f" in at most {result.rounds} rounds"
    if result.split is not None:
        policy += f", split {result.split}"
    say(
        console,
        f"Policy {policy}, with a budget of {amount(result.budget)}, for "
        f"{counted(result.accessible, 'accessible user')}"
        + (f" with {counted(result.friends, 'friend')}." if result.nodes else "."),
    )
    console.line()
    if result.offers:
        dates, last = "", result.calendar.rounds[-1] if result.calendar else None
        if last and last.send_on:
            dates = f", to send on {last.send_on}. They expire on {last.expires}"
        say(
            console,
            f"Round {result.round}: {counted(len(result.offers), 'open offer')}{dates}",
            "bold",
        )
        _show_offers(console, result, result.offers, most)
    elif result.done and result.next_date:
        say(console, f"All rounds are out. Coupons work until {result.next_date}.", "bold")
    elif result.done and result.round:
        say(console, f"The campaign is over, after {counted(result.round, 'round')}.", "bold")
    elif result.done:
        say(console, "There are no offers to make.", "bold")
    elif result.next_date:
        say(console, f"No offer is open; `imlib next --as-of {result.next_date}` goes on.", "bold")
    elif not result.overspent:
        say(console, "No offer is open; `imlib next` issues the next round.", "bold")
    _show_money(console, result)
    if result.referrals and result.has_begun:
        say(console, narrative.referred(result.referrals))
        header, *rows = narrative.pairs(result.referrals)
        show_table(console, header, rows)
    elif result.agents or result.adopters:
        agents = f"{counted(len(result.agents), 'agent')} and " * bool(result.nodes)
        known = counted(result.adopters, "known buyer" if result.price else "known adopter")
        say(console, f"So far: {agents}{known}.")


def _show_money(console: Console, result: Standing) -> None:
    shown = money if result.price else amount
    reserved, remaining = shown(result.reserved), shown(result.remaining)
    spent = f"Spent {shown(result.spent - result.sending)}"
    if result.sending:
        spent += f", and {shown(result.sending)} more to send the open offers"
    if result.overspend_risk and result.remaining < 0 and not result.overspent:
        say(console, f"{spent}. The open offers would cost {reserved} if all were used.")
    else:
        say(console, f"{spent}, reserved for open offers {reserved}, remaining {remaining}.")
    if result.exposed or result.pending or (result.overspend_risk and result.round):
        say(console, narrative.budget_safety(result))


def _show_expected(console: Console, result: Plan) -> None:
    if expected := result.expected:
        agents = f"{roughly(expected.agents)} agents, " * bool(result.nodes)
        say(
            console,
            f"On average: {roughly(expected.spent)} spent, {agents}"
            f"{roughly(expected.rounds)} rounds",
        )
    say(console, narrative.caveat(result.caveats), "yellow")
    for sentence in (
        *narrative.rivalry(result),
        narrative.best_budget(result),
        narrative.holdout(result),
    ):
        say(console, sentence)
    if result.explore:
        _show_exploration(console, result.explore)


def _show_figures(console: Console, title: str, cases: list[tuple[str, Forecast]]) -> None:
    keys = [k for k in ("spread", "incremental", "revenue", "profit") if getattr(cases[-1][1], k)]

    def mean(figures: Forecast, key: str) -> str:
        return roughly(spread.mean) if (spread := getattr(figures, key)) else ""

    rows = [(name, *(mean(figures, key) for key in keys)) for name, figures in cases]
    show_table(console, [title, *keys], rows)


def _show_exploration(console: Console, found: Exploration) -> None:
    cases: list[tuple[str, Forecast]] = [
        (f"The budget is {amount(e.budget)}", e) for e in found.budgets
    ]
    _show_figures(
        console, "What if", [*cases, *((each.scenario, each) for each in found.scenarios)]
    )


def _show_verdict(console: Console, result: Plan) -> None:
    if result.verdict:
        say(console, narrative.headline(result), "bold")
        say(console, narrative.lead(result))
        console.line()


@show.register
def _show_plan(result: Plan, console: Console) -> None:
    _show_verdict(console, result)
    _show_standing(result, console, _OFFERS_BESIDE_A_VERDICT if result.verdict else MOST_SHOWN)
    if result.spread:
        console.line()
        if not result.price:
            show_spread(console, result.spread, result.revenue)
        show_effects(console, result)
        if result.price:
            show_totals(console, result.spread, result.revenue)
        _show_expected(console, result)


@show.register
def _show_status(result: Status, console: Console) -> None:
    if result.measured:
        say(console, narrative.measured(result.measured), "bold")
        _show_standing(result, console)
        return
    _show_verdict(console, result)
    _show_standing(result, console, _OFFERS_BESIDE_A_VERDICT if result.verdict else MOST_SHOWN)
    rows = [
        (
            *(when, roughly(spread.mean)),
            f"{roughly(spread.low)} to {roughly(spread.high)}",
            f"{roughly(spread.p05)} to {roughly(spread.p95)}",
        )
        for when, spread in (("when planned", result.first_spread), ("from here", result.spread))
        if spread
    ]
    if rows:
        show_table(console, ["All buyers", "mean", "95% interval", "likely (90%)"], rows)
    if result.learned:
        header = ["Learned so far", "at first", "now", "95% interval"]
        show_table(console, header, map(narrative.learned, result.learned))
    if result.spread:
        show_effects(console, result)
        if not result.verdict:
            say(console, "  These are modelled. Only `imlib measure` tells what was really caused.")
        _show_expected(console, result)


def _show_withdrawn(console: Console, offers: list[EndedOffer]) -> None:
    if offers:
        say(console, f"Cancel the codes of {counted(len(offers), 'ended offer')}", "bold")
        rows = [(o.user, o.offer_id, o.code or "", o.fate, per_cent(o.discount)) for o in offers]
        show_table(console, ["user", "offer", "code", "fate", "discount"], rows[:MOST_SHOWN], 4)
        show_rest(console, len(offers))


@show.register
def _show_export(result: Exported, console: Console) -> None:
    rows = (result.offers, "offer") if result.rewards is None else (result.rewards, "reward")
    say(console, f"Wrote {counted(*rows)} to {result.out}.")
    _show_withdrawn(console, result.withdrawn)


@show.register
def _show_forgotten(result: Forgotten, console: Console) -> None:
    say(
        console,
        f"Erased {counted(result.users, 'user')}, of whom the folder knew {result.found:,}.",
        "bold",
    )
    _show_withdrawn(console, result.cancel)
    say(console, "What imlib cannot reach", "bold")
    for sentence in result.unreachable:
        say(console, f"  {sentence}")


@show.register
def _show_amendment(result: Amendment, console: Console) -> None:
    def shown(value: object) -> str:
        return amount(value) if isinstance(value, float) else "off" if value is None else str(value)

    if result.changes:
        rows = [(flag_of(c.name), shown(c.before), shown(c.after)) for c in result.changes]
        show_table(console, ["Amended", "before", "after"], rows)
    else:
        say(console, "Nothing changes: the campaign has these terms already.", "bold")
    _show_withdrawn(console, result.withdrawn)
    if result.reopened and result.upcoming:
        say(console, "The campaign is reopened.", "bold")
    if result.upcoming:
        say(console, f"`imlib next` will issue {counted(len(result.upcoming), 'offer')}", "bold")
        _show_offers(console, result, result.upcoming, _OFFERS_BESIDE_A_VERDICT)
    elif not result.offers:
        say(console, "There is nothing more to offer under these terms.")
    _show_money(console, result)
    if result.forecast_before and result.forecast_after:
        cases = [("before", result.forecast_before), ("after", result.forecast_after)]
        _show_figures(console, "Forecast", cases)


def _show_arms(console: Console, arms: list[Arm]) -> None:
    rows = [
        (
            *(each.arm, f"{each.adopters:,} of {each.users:,}", roughly(each.incremental.mean)),
            f"{roughly(each.incremental.low)} to {roughly(each.incremental.high)}",
        )
        for each in arms
    ]
    show_table(console, ["Against the control", "bought", "extra buyers", "95% interval"], rows)
    in_money = [
        (
            each.arm,
            *(
                f"{roughly(x.mean)} ({roughly(x.low)} to {roughly(x.high)})"
                for x in (each.revenue, each.profit)
                if x
            ),
        )
        for each in arms
    ]
    if arms[0].revenue:
        show_table(
            console,
            ["Against the control", "extra revenue", "profit"][: len(in_money[0])],
            in_money,
        )


@show.register
def _show_measurement(result: Measurement, console: Console) -> None:
    say(console, narrative.measured(result), "bold")
    if result.revenue:
        figures = {
            "extra buyers": result.incremental,
            "extra revenue": result.revenue,
            "profit": result.profit,
        }
        show_table(
            console,
            ["Measured", "estimate", "95% interval"],
            [
                (name, roughly(own.mean), f"{roughly(own.low)} to {roughly(own.high)}")
                for name, own in figures.items()
                if own
            ],
        )
    elif direct := result.direct:
        span = f"{roughly(direct.low)} to {roughly(direct.high)}"
        say(
            console,
            f"Among those who had an offer, the effect is {roughly(direct.mean)} ({span}).",
        )
    rows = [
        (
            *(each.campaign or "", f"{each.adopters:,}", money(each.spent)),
            f"{each.sent_who_adopted:,} of {each.sent:,}",
            f"{each.withheld_who_adopted:,} of {each.withheld:,}",
        )
        for each in result.campaigns
    ]
    header = ["What happened", "buyers", "spent", "with a coupon", "withheld from"]
    show_table(console, header, rows)
    if result.arms and len(result.arms) > 1:
        _show_arms(console, result.arms)
    if result.incremental and not result.is_assumed:
        say(
            console,
            "The interval is one of 95 %. It rests on the holdout, not on the plan's model.",
        )
