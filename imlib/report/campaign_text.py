"""A campaign's plan, standing, amendments, exports and erasures, on a terminal."""

import pyarrow.compute as pc
from rich.console import Console

from imlib.campaign.forgetting import Forgotten
from imlib.campaign.listing import EndedOffer, Exported
from imlib.campaign.standing import Amendment, Plan, Standing, Status
from imlib.errors import counted
from imlib.ledger.offers import Offer
from imlib.messages import flag_of
from imlib.records import Records
from imlib.report import measurement_text, narrative
from imlib.report.console import MOST_SHOWN, say, show, show_rest, show_table
from imlib.report.phrases import learned_row, span
from imlib.report.spread_text import show_effects, show_spread, show_totals
from imlib.simulation.forecast import Forecast
from imlib.simulation.what_if import Exploration
from imlib.wording import amount, money, roughly

_OFFERS_BESIDE_A_VERDICT = 10  # or the verdict would scroll out of sight
_FORECAST_TITLES = {
    "spread": "all buyers",
    "incremental": "extra buyers",
    "revenue": "all revenue",
    "profit": "profit",
}


def _show_offers(console: Console, result: Standing, offers: Records[Offer], most: int) -> None:
    """Print the `most` offers of the highest gain, with those to agents first."""
    table = offers.table()
    order = pc.sort_indices(table, [("stage", "ascending"), ("gain", "descending")])
    has_agents = table["via"].null_count < len(table)
    texts = ["user", "purpose", "via"] if has_agents else ["user", "purpose"]
    figures = ["discount"] if result.is_pilot else ["discount", "chance", "gain"]

    def cells(offer: Offer) -> list[str]:
        row = [offer.user, narrative.purpose(offer)]
        if has_agents:
            row.append(offer.via or "")
        row.append(narrative.discount(offer, result))
        if not result.is_pilot:
            row += [f"{offer.chance:.0%}", roughly(offer.gain or 0)]
        return row

    best = Records(Offer, table.take(order[:most]))
    show_table(console, [*texts, *figures], map(cells, best), left=len(texts))
    show_rest(console, len(offers), most)


def _terms(result: Standing) -> str:
    policy = result.policy + (" as published" if result.paper else "")
    if result.rounds:
        policy += f" in at most {result.rounds} rounds"
    if result.split is not None:
        policy += f", split {result.split}"
    audience = counted(result.accessible, "accessible user")
    if result.nodes:
        audience += f" with {counted(result.friends, 'friend')}"
    return f"Policy {policy}, with a budget of {amount(result.budget)}, for {audience}."


def _round_title(result: Standing) -> str | None:
    """The open round, or else what comes next. An overrun has its own sentence."""
    if result.offers:
        title = f"Round {result.round}: {counted(len(result.offers), 'open offer')}"
        last = result.calendar.rounds[-1] if result.calendar else None
        if last and last.send_on:
            title += f", to send on {last.send_on}. They expire on {last.expires}"
        return title
    if result.done and result.next_date:
        return f"All rounds are out. {narrative.last_expiry(result)}"
    if result.done and result.round:
        return f"The campaign is over, after {counted(result.round, 'round')}."
    if result.done:
        return "There are no offers to make."
    if result.next_date:
        return f"No offer is open; go on with `imlib next --as-of {result.next_date}`."
    return None if result.overspent else "No offer is open; `imlib next` issues the next round."


@show.register
def _show_standing(result: Standing, console: Console, most: int = MOST_SHOWN) -> None:
    say(console, _terms(result))
    console.line()
    say(console, _round_title(result), "bold")
    if result.offers:
        _show_offers(console, result, result.offers, most)
    _show_money(console, result)
    if result.referrals and result.has_begun:
        say(console, narrative.referred(result.referrals))
        show_table(console, narrative.PAIR_TITLES, narrative.pair_rows(result.referrals))
    elif result.agents or result.adopters:
        agents = f"{counted(len(result.agents), 'agent')} and " if result.nodes else ""
        known = counted(result.adopters, "known buyer" if result.price else "known adopter")
        reason = ", with or without a coupon" if result.price else ""
        say(console, f"So far: {agents}{known}{reason}.")


def _show_money(console: Console, result: Standing) -> None:
    shown = money if result.price else amount
    reserved, remaining = shown(result.reserved), shown(result.remaining)
    spent = f"Spent {shown(result.spent - result.sending)}"
    if result.sending:
        spent += f", and {shown(result.sending)} more to send the open offers"
    if narrative.is_overbooked(result):
        used = "every code were used to its limit" if result.referrals else "all were used"
        say(console, f"{spent}. The open offers would cost {reserved} if {used}.")
    else:
        say(console, f"{spent}, reserved for open offers {reserved}, remaining {remaining}.")
    if result.exposed or result.pending or (result.overspend_risk and result.round):
        say(console, narrative.budget_safety(result))


def _show_outlook(console: Console, result: Plan) -> None:
    """Print what follows a forecast's figures: its cost, its rivals and its what-ifs."""
    if expected := result.expected:
        said = f"Expected cost: {roughly(expected.spent)}, in {roughly(expected.rounds)} rounds"
        agents = f", with {roughly(expected.agents)} agents" if expected.agents else ""
        say(console, f"{said}{agents} on average")
    say(console, narrative.caveat(result.caveats), "yellow")
    for sentence in (
        *narrative.against_rivals(result),
        narrative.best_budget(result),
        narrative.holdout(result),
    ):
        say(console, sentence)
    if result.explore:
        _show_exploration(console, result.explore)


def _show_forecasts(console: Console, title: str, cases: list[tuple[str, Forecast]]) -> None:
    """Print the means of several forecasts, with a row for each."""
    keys = [key for key in _FORECAST_TITLES if getattr(cases[-1][1], key)]

    def mean(figures: Forecast, key: str) -> str:
        return roughly(spread.mean) if (spread := getattr(figures, key)) else ""

    rows = [(name, *(mean(figures, key) for key in keys)) for name, figures in cases]
    show_table(console, [title, *(_FORECAST_TITLES[key] for key in keys)], rows)


def _show_exploration(console: Console, found: Exploration) -> None:
    budgets = [(f"The budget is {amount(each.budget)}", each) for each in found.budgets]
    scenarios = [(each.scenario, each) for each in found.scenarios]
    _show_forecasts(console, "What if", [*budgets, *scenarios])


def _show_verdict_and_standing(console: Console, result: Plan) -> None:
    if result.verdict:
        say(console, narrative.headline(result), "bold")
        say(console, narrative.lead(result))
        console.line()
    _show_standing(result, console, _OFFERS_BESIDE_A_VERDICT if result.verdict else MOST_SHOWN)


@show.register
def _show_plan(result: Plan, console: Console) -> None:
    _show_verdict_and_standing(console, result)
    if result.spread:
        console.line()
        if not result.price:
            show_spread(console, result.spread, result.revenue)
        show_effects(console, result)
        if result.price:
            show_totals(console, result.spread, result.revenue)
        _show_outlook(console, result)


@show.register
def _show_status(result: Status, console: Console) -> None:
    if result.measured:
        say(console, measurement_text.headline(result.measured), "bold")
        _show_standing(result, console)
        return
    _show_verdict_and_standing(console, result)
    rows = [
        (
            when,
            roughly(spread.mean),
            f"{roughly(spread.p05)} to {roughly(spread.p95)}",
            span(spread),
        )
        for when, spread in (("when planned", result.first_spread), ("from here", result.spread))
        if spread
    ]
    if rows:
        header = ["All buyers, as forecast", "mean", "likely (90%)", "95% interval of the mean"]
        show_table(console, header, rows)
    if result.learned:
        header = ["Learned so far", "at first", "now", "95% interval"]
        show_table(console, header, map(learned_row, result.learned))
    if result.spread:
        show_effects(console, result)
        if not result.verdict:
            say(console, "  These are forecasts. Only `imlib measure` tells what was caused.")
        _show_outlook(console, result)


def _show_codes_to_cancel(console: Console, offers: list[EndedOffer]) -> None:
    if offers:
        say(console, f"Cancel the codes of {counted(len(offers), 'ended offer')}", "bold")
        rows = [(o.user, o.offer_id, o.code or "", o.fate) for o in offers[:MOST_SHOWN]]
        show_table(console, ["user", "offer", "code", "why it ended"], rows, left=4)
        show_rest(console, len(offers))


@show.register
def _show_export(result: Exported, console: Console) -> None:
    rows = (result.offers, "offer") if result.rewards is None else (result.rewards, "reward")
    say(console, f"Wrote {counted(*rows)} to {result.out}.")
    _show_codes_to_cancel(console, result.withdrawn)


@show.register
def _show_forgotten(result: Forgotten, console: Console) -> None:
    say(
        console,
        f"Erased {counted(result.users, 'user')}, of whom the folder knew {result.found:,}.",
        "bold",
    )
    _show_codes_to_cancel(console, result.cancel)
    say(console, "Where imlib cannot erase them", "bold")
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
    _show_codes_to_cancel(console, result.withdrawn)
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
        _show_forecasts(console, "Forecast", cases)
