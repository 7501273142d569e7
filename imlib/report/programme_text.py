"""A programme in words, and on a terminal."""

from rich.console import Console

from imlib.errors import counted
from imlib.programme.totals import Day, Programme
from imlib.report.console import say, show, show_table
from imlib.report.phrases import span, with_interval
from imlib.wording import money, roughly

ASSUMPTIONS = (
    "Each order counts once, for the period in which its buyer had an offer. It counts until that "
    "offer expired or the period ended, whichever was later.",
    "Orders that were pulled forward from beyond that day cannot be seen, and count as extra. "
    "Habits that outlast it are not counted.",
    "A period's figures are final two weeks after its last offer has expired.",
)
RUNNING_INTERVAL = (
    "The interval of the profit so far is wider than a single reading would need, so that it stays "
    "valid however often you check it."
)
_PERIODS_SHOWN = 6  # about half a year at the default of 28 days; the page has them all


def headline(result: Programme) -> str:
    """What the programme has spent, and what its measured periods have brought."""
    spent = f"The programme has spent {money(result.spent)}"
    periods = counted(sum(e.incremental is not None for e in result.periods), "measured period")
    if profit := result.profit:
        return (
            f"{spent}. Its profit in {periods}, after all costs, is about {roughly(profit.mean)} "
            f"(95% interval: {span(profit)})."
        )
    if caused := result.incremental:
        return (
            f"{spent}. In {periods} it caused about {roughly(caused.mean)} extra buyers "
            f"(95% interval: {span(caused)})."
        )
    return f"{spent}. No period has been measured yet."


@show.register
def _show_programme(result: Programme, console: Console) -> None:
    if isinstance(result, Day) and result.mail_file:
        offers, codes = counted(result.offers, "offer"), counted(result.cancelled, "code")
        say(console, f"{result.date}: {offers} to send, in {result.mail_file}.", "bold")
        if result.cancelled:
            say(console, f"{codes} to cancel, in {result.cancel_file}.")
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
        header = ["Period from", "offers sent", "used", "spent", "measured profit (95% interval)"]
        show_table(console, header, rows)
    if result.profit:
        say(console, RUNNING_INTERVAL)
