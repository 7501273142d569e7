"""Refuses orders that leave days untold. Those would pass for days on which no coupon was used."""

from datetime import date

from imlib.campaign.dating import DoubtedDateError
from imlib.errors import InputError, counted
from imlib.inputs.order_days import OrderDays
from imlib.inputs.orders import Orders, from_to
from imlib.inputs.times import date_of_day, day_of_date
from imlib.ledger.ledger import Ledger
from imlib.messages import mention


def known_quiet(ledger: Ledger) -> int:
    """Return how many days in a row the shop may go without an order, by its earlier tables."""
    habits = ledger.problem.request.orders
    return max(ledger.books.quiet_days, habits.shop.quiet_days if habits else 0)


def last_order_day(ledger: Ledger, trade: OrderDays, start: int) -> int | None:
    """Return the day of the last order in this table or an earlier one, since the `start`."""
    days = [*(trade.days[-1:] - start).tolist(), ledger.books.last_day]
    return max((day for day in days if day is not None), default=None)


def refuse_a_part(ledger: Ledger, orders: Orders, start: int) -> None:
    """No stranger's id is kept, so only the table can tell that a friend has ordered before."""
    books, quiet = ledger.books, max(orders.trade.quiet, known_quiet(ledger))
    known = [use.day for own in books.uses.values() for use in own.values()]
    known = [day for day in (*known, books.last_day) if day is not None and day >= 0]
    if orders.trade.beginning_for(start) - start > min([quiet, *known]):
        raise InputError(
            f"{orders.name}: only a friend's first order earns a reward, so bring all orders since "
            f"the start, on {date_of_day(start)}"
        )


def refuse_gaps(
    ledger: Ledger, orders: Orders, trade: OrderDays, start: int, as_of: date | None
) -> None:
    """`trade` has the table's days up to the date. `start` is the campaign's, since 1970."""
    first = start + _first_untold_day(ledger)
    quiet = max(trade.quiet_known_by(first), known_quiet(ledger))
    if len(orders.days) and orders.days[0] > first + quiet:
        raise DoubtedDateError(
            f"{orders.name}: the orders begin on {date_of_day(orders.days[0])}, so those from "
            f"{date_of_day(first)} on are missing, as {_longest_pause(quiet)}. Bring a table that "
            f"reaches back to then. {_if_none()}"
        )
    last = last_order_day(ledger, trade, start)
    end = first if last is None else start + last + 1
    if gaps := trade.gaps(first, max(first, end), quiet):
        ahead = f", or if some are dated ahead, give today's date as {mention('as_of')}"
        raise DoubtedDateError(
            f"{orders.name}: there is no order {' or '.join(map(from_to, gaps))}, and "
            f"{_longest_pause(quiet)}. Bring the missing ones{'' if as_of else ahead}. {_if_none()}"
        )
    if as_of and day_of_date(as_of) > max(end + quiet, start + ledger.clock.today):
        raise stale(
            orders, end, as_of, quiet, f"Bring a fresh one, or leave {mention('as_of')} out"
        )


def stale(orders: Orders, end: int, today: date, quiet: int, advice: str) -> DoubtedDateError:
    """Return the refusal of a table that has no order from the day `end` on."""
    return DoubtedDateError(
        f"{orders.name}: there is no order from {date_of_day(end)} on, and "
        f"{_longest_pause(quiet)}, so the table does not reach {today}. {advice}. {_if_none()}"
    )


def _first_untold_day(ledger: Ledger) -> int:
    """A date that was confirmed or borne out tells of the days before it. A bare one does not."""
    clock, last = ledger.clock, ledger.books.last_day
    if last is None:
        return clock.trusted
    return max(0, last + 1, min(clock.trusted, clock.alive or 0))


def _longest_pause(quiet: int) -> str:
    pause = f"more than {counted(quiet, 'day')}" if quiet else "a day"
    return f"this shop seldom goes {pause} without an order"


def _if_none() -> str:
    return f"If there were none, add {mention('confirm', True)}"
