"""What campaigns or an experiment caused, in words and on a terminal."""

from rich.console import Console

from imlib.campaign.measuring import Arm, Measurement
from imlib.errors import counted
from imlib.records import Interval
from imlib.report.console import say, show, show_table
from imlib.report.phrases import span, with_interval
from imlib.wording import money, roughly


def headline(result: Measurement) -> str:
    """What was caused, or why that cannot be told."""
    campaigns = "campaigns" if len(result.campaigns) > 1 else "campaign"
    bought = f"{counted(result.adopters, 'user')} bought"
    if not result.done and any(each.withheld for each in result.campaigns):
        return f"{bought} so far. What was caused is measured at the end."
    if result.incremental is None:
        return (
            f"{bought}. Without a holdout, nobody can tell how many of them the {campaigns} caused."
        )
    # Regulars may order more although no more of them buy, so money has the first word.
    if result.revenue:
        return _in_money(result, result.revenue, campaigns)
    return _in_buyers(result, result.incremental, campaigns)


def _in_buyers(result: Measurement, caused: Interval, campaigns: str) -> str:
    if caused.high < 0:
        return f"The {campaigns} may well have lost buyers: the effect is {span(caused)}."
    if not result.shows_effect:
        return (
            f"Too small to tell: the {campaigns} may have caused anything from {span(caused)} "
            "extra buyers, which includes none."
        )
    said = (
        f"The {campaigns} caused about {roughly(caused.mean)} extra buyers "
        f"(95% interval: {span(caused)})"
    )
    profit = result.profit
    if profit is None:
        return f"{said}."
    if profit.mean < 0:
        return f"{said}, and a loss of about {roughly(-profit.mean)} (as a profit, {span(profit)})."
    return f"{said}, and a profit of about {with_interval(profit)}."


def _in_money(result: Measurement, revenue: Interval, campaigns: str) -> str:
    figure, what = (result.profit, "profit") if result.profit else (revenue, "extra revenue")
    mean, ends = roughly(figure.mean), span(figure)
    if result.is_assumed:
        return (
            "Nothing here shows what the requests to refer a friend caused. If as many friends "
            f"came anyway as is assumed, the {what} is about {mean} ({ends})."
        )
    if figure.low <= 0 <= figure.high:
        return (
            f"Too small to tell: the {what} of the {campaigns} is about {mean}, and may be "
            f"anything from {ends}."
        )
    if figure.mean < 0:
        return (
            f"The {campaigns} lost about {roughly(-figure.mean)} "
            f"(95% interval of the {what}: {ends})."
        )
    return f"The {campaigns} brought about {mean} in {what} (95% interval: {ends})."


@show.register
def _show_measurement(result: Measurement, console: Console) -> None:
    say(console, headline(result), "bold")
    if result.revenue:
        figures = {
            "extra buyers": result.incremental,
            "extra revenue": result.revenue,
            "profit": result.profit,
        }
        rows = [(name, roughly(own.mean), span(own)) for name, own in figures.items() if own]
        show_table(console, ["Measured", "estimate", "95% interval"], rows)
    elif result.direct:
        say(console, f"Among those who had an offer, the effect is {with_interval(result.direct)}.")
    counts = [
        (
            each.campaign or "",
            money(each.spent),
            f"{each.adopters:,}",
            f"{each.sent_who_adopted:,} of {each.sent:,}",
            f"{each.withheld_who_adopted:,} of {each.withheld:,}",
        )
        for each in result.campaigns
    ]
    header = ["What happened", "spent", "all buyers", "from offers sent", "from the holdout"]
    show_table(console, header, counts)
    if result.arms and len(result.arms) > 1:
        _show_arms(console, result.arms)
    if result.incremental and not result.is_assumed:
        say(console, "Ranges are 95% intervals. They rest on the holdout, not on the plan's model.")


def _show_arms(console: Console, arms: list[Arm]) -> None:
    title = "Against the control"
    buyers = [
        (
            each.arm,
            f"{each.adopters:,} of {each.users:,}",
            roughly(each.incremental.mean),
            span(each.incremental),
        )
        for each in arms
    ]
    show_table(console, [title, "bought", "extra buyers", "95% interval"], buyers)
    if arms[0].revenue:
        sums = [
            (each.arm, *(with_interval(own) for own in (each.revenue, each.profit) if own))
            for each in arms
        ]
        show_table(console, [title, "extra revenue", *(["profit"] if arms[0].profit else [])], sums)
