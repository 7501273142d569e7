"""A day's reports cover the whole programme. Each period is told its own part of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from imlib.campaign.dating import DoubtedDateError
from imlib.campaign.news import News
from imlib.campaign.offer_ids import looks_like_an_id, offer_number
from imlib.campaign.order_gaps import stale
from imlib.campaign.snapshot import Snapshot
from imlib.errors import InputError
from imlib.inputs.campaign_tables import Introduction, Redemption
from imlib.inputs.orders import Orders
from imlib.inputs.purchases import Starts, buyers_of
from imlib.inputs.tables import Statements
from imlib.inputs.times import day_of_date
from imlib.inputs.user_table import UserTable


@dataclass(frozen=True)
class Reports:
    today: date
    orders: Orders | None
    redeemed: Sequence[Redemption]
    adopted: Any  # an opened table or a list, if there is one
    introduced: Sequence[Introduction]
    confirm: bool

    def refuse_stale_orders(self, is_first_run: bool) -> None:
        """Later on, a running period refuses the gap before a stray order, and asks only once."""
        orders, today = self.orders, day_of_date(self.today)
        if orders is None or self.confirm:
            return
        if today - 1 not in orders.days:  # all orders tell if such a gap is usual
            orders = orders.whole
        trade = orders.trade.within(end=today + 1)
        if not len(trade.days):
            raise DoubtedDateError(f"{orders.name}: there is no order up to {self.today}")
        end = trade.span[1] if is_first_run else int(trade.days[-1]) + 1
        if today > end + trade.quiet:
            raise stale(orders, end, self.today, trade.quiet, "Bring a fresh one")

    def refuse_users_for_codes(self, contacts: UserTable) -> None:
        """A user's old row would pass for a use of each later coupon."""
        bare = [row for row in self.redeemed if not row.names.keys() & {"code", "offer"}]
        are_contacts = contacts.users.rows_of([row.names.get("any", "") for row in bare]) >= 0
        for row, is_a_contact in zip(bare, are_contacts, strict=True):
            if is_a_contact or "user" in row.names:
                raise InputError(
                    f"{row.where}: a programme gives a user many coupons in time, so a redemption "
                    "must name its code or its offer"
                )

    def buyers_since(self, start: str) -> UserTable:
        """A list without dates has them all."""
        return buyers_of(self.adopted, Starts.on(start))

    def for_period(self, now: Snapshot, has_ended: bool) -> News:
        ledger, around = now.ledger, now.problem.neighbourhood
        agents = {around.ids[position] for position in ledger.agents}
        news = News(
            orders=self.orders,
            redeemed=[row for row in self.redeemed if _may_be_of(now, row)],
            introduced=[each for each in self.introduced if each.agent in agents],
            as_of=self.today,
            confirm=self.confirm or ledger.is_over,  # then only refunds are still to come
            skip_unknown=True,
            is_shared=True,
        )
        if self.adopted is None or ledger.is_over:
            return news
        buyers = self.buyers_since(str(ledger.clock.start))
        if has_ended:  # the others now belong to the next period
            holders = ledger.nodes_of(np.flatnonzero(ledger.are_unexpired))
            buyers = buyers.keeping(np.isin(now.problem.users.nodes_of(buyers.users), holders))
        is_due = ledger.is_due_on(ledger.clock.day_of(self.today))
        closed = ledger.rounds - (len(ledger.open_offers) > 0 and not is_due)
        return replace(news, adopted=Statements(buyers), seen_through=closed or None)


def _may_be_of(now: Snapshot, row: Redemption) -> bool:
    """Other periods' codes are skipped later, with the shop's own."""
    text = row.names.get("offer") or row.names.get("any", "")
    return not looks_like_an_id(text) or offer_number(now, text) is not None
