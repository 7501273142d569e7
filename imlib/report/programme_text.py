"""A programme in words, and on a terminal."""

from rich.console import Console

from imlib.errors import counted
from imlib.programme.totals import Day, Programme
from imlib.report.console import say, show, show_table
from imlib.report.narrative import with_interval
from imlib.wording import money

ASSUMPTIONS = (
    "Each order counts once: for the period whose offer its buyer had, until that offer expired or "
    "the period ended.",
    "Orders that were pulled forward from beyond that day cannot be seen, and count as extra. "
    "Habits that outlast it are not counted.",
    "A period's figures are final two weeks after its last coupon has expired.",
)
_PERIODS_SHOWN = 6


def headline(result: Programme) -> str:
    spent = f"The programme has spent {money(result.spent)}"
    measured = counted(sum(each.incremental is not None for each in result.periods), "period")
    if result.profit:
        profit = with_interval(result.profit)
        return f"{spent}. Its profit in {measured}, after all costs, is {profit}."
    if result.incremental:
        caused = with_interval(result.incremental)
        return f"{spent}. In {measured} it caused {caused} extra buyers."
    return f"{spent}. No period has been measured yet."


@show.register
def _show_programme(result: Programme, console: Console) -> None:
    if isinstance(result, Day) and result.mail_file:
        offers, codes = counted(result.offers, "offer"), counted(result.cancelled, "code")
        say(console, f"{result.date}: {offers} to send, in {result.mail_file}.", "bold")
        say(console, f"{codes} to cancel, in {result.cancel_file}." * bool(result.cancelled))
    say(console, headline(result))
    rows = [
        (
            each.start,
            f"{each.sent:,}",
            f"{each.used:,}",
            money(each.spent),
            with_interval(each.profit),
        )
        for each in result.periods[-_PERIODS_SHOWN:]
    ]
    if rows:
        show_table(console, ["Period", "sent", "used", "spent", "measured profit"], rows)
