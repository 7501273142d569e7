"""A business whose customers refer friends. It shares no code with imlib.

It responds to the amounts in a shape that no plan assumes, and its friends come after a delay of
another shape. It knows which of them an ask has caused. Days count from the store's START.
"""

import numpy as np
import pandas as pd

from tests.store import START

PAST, FUTURE, VALID_DAYS, MAX_USES = 365, 130, 21, 5
MARGIN, FIRST_ORDER, GIVE, GET = 0.5, 120.0, (10, 20), (0, 10, 20)
ZEAL, UNASKED = 0.4, 0.0006  # the shape, and the friends whom a customer brings in a day anyway


def more_friends(give, get, level):
    """Those whom an ask adds, for an average customer. A small reward does next to nothing."""
    return level * (1 - np.exp(-give / 14)) * (0.35 + 0.65 / (1 + np.exp(-(get - 9) / 2.5)))


class Business:
    def __init__(self, seed, customers=10_000, level=0.15, recorded=1.0, found=0.0, refunds=0.04):
        """`recorded` is the share of referrers that it notes with no code. `found` is the share of
        the newcomers with no referrer who find a code."""
        self.random = random = np.random.default_rng([seed, 33])
        self.ids = np.array([f"m{number:05}" for number in range(customers)])
        self.level, self.recorded, self.found, self.refunds = level, recorded, found, refunds
        self.zeal, self.count = random.gamma(ZEAL, 1 / ZEAL, customers), 0
        bringers = self.ids.repeat(random.poisson(UNASKED * self.zeal * (PAST + FUTURE)))
        others = np.full(random.poisson(customers * 0.001 * (PAST + FUTURE)), "")
        referrers = np.concatenate([bringers, others])
        newcomers = self._new(random.uniform(-PAST, FUTURE, len(referrers)), referrers)
        own = self._new(random.uniform(-PAST - 300, -PAST, customers), np.full(customers, ""))
        self.orders = pd.concat([own.assign(user=self.ids, is_new=False), newcomers])

    def _new(self, times, referrers, is_caused=False):
        random, numbers = self.random, np.arange(self.count, self.count + len(times))
        self.count += len(times)
        is_refunded = random.random(len(times)) < self.refunds
        columns = {
            "user": [f"m{number + len(self.ids):05}" for number in numbers],
            "time": times,
            "amount": (FIRST_ORDER * random.lognormal(-0.08, 0.4, len(times))).round(2),
            "referrer": referrers,
            "is_noted": random.random(len(times)) < self.recorded,
            "refunded_on": np.where(is_refunded, times + random.uniform(1, 9, len(times)), np.inf),
        }
        more = {"code": "", "discount": 0.0, "reward": 0.0, "is_new": True, "is_caused": is_caused}
        return pd.DataFrame(columns | more, index=numbers)

    def mail(self, asks, day):
        """`asks` is an export."""
        if len(asks := asks.to_pandas()):
            self.send(
                asks.user.to_numpy(), asks.give.to_numpy(), asks["get"].to_numpy(), asks.code, day
            )

    def _friends(self, users, gives, gets, day):
        rates = self.zeal[self.ids.searchsorted(users)] * more_friends(gives, gets, self.level)
        bringers = users.repeat(self.random.poisson(rates))
        delays = self.random.gamma(1.6, 4, len(bringers)) % VALID_DAYS
        return self._new(day + delays, bringers, True)

    def send(self, users, gives, gets, codes, day):
        random, end = self.random, day + VALID_DAYS
        asks = pd.DataFrame({"code": [*codes], "give": gives, "get": gets}, index=users)
        selfish = users[random.random(len(users)) < 0.01]
        own = self._new(random.uniform(day, end, len(selfish)), selfish)
        own = own.assign(user=selfish, is_new=False)
        orders = pd.concat([self.orders, own, self._friends(users, gives, gets, day)])
        is_open = orders.time.between(day, end, "left") & (orders.code == "")
        owners = orders.referrer.where(is_open & orders.referrer.isin(users))
        is_found = is_open & (orders.referrer == "") & (random.random(len(orders)) < self.found / 3)
        owners[is_found] = random.choice(users[:: max(1, len(users) // 100)], is_found.sum())
        owners = owners[orders.time.sort_values().index].dropna()
        is_late = owners.groupby(owners).cumcount() >= MAX_USES
        used, late = owners[~is_late], owners.index[is_late]
        terms = asks.loc[used].set_axis(used.index)
        orders.loc[used.index, "code"] = terms.code
        orders.loc[used.index, "referrer"] = used
        orders.loc[used.index, "discount"] = np.minimum(terms.give, orders.amount[used.index])
        orders.loc[used.index, "reward"] = terms["get"] * orders.is_new[used.index]
        self.orders = orders.drop(late[orders.is_caused[late]])  # with no discount they stay away

    def table(self, until, has_referrers=True):
        """The export on the morning of the day `until`."""
        own = self.orders[self.orders.time < until].sort_values("time")
        table = pd.DataFrame(
            {
                "order": own.index + 1001,
                "user": own.user,
                "time": (pd.Timestamp(START) + pd.to_timedelta(own.time, "D")).dt.floor("s"),
                "amount": own.amount,
                "code": own.code,
                "discount_amount": own.discount,
                "refunded": np.where(own.refunded_on < until, "yes", "no"),
                "referrer": own.referrer.where(own.is_noted | (own.code != ""), ""),
            }
        ).reset_index(drop=True)
        return table if has_referrers else table.drop(columns="referrer")

    def kept(self, known_on=FUTURE):
        return self.orders[(self.orders.time < known_on) & (self.orders.refunded_on >= known_on)]

    def spent(self, known_on=FUTURE):
        kept = self.kept(known_on)
        return kept.discount.sum() + kept.reward.sum()

    def caused(self):
        return int(self.kept().is_caused.sum())

    def profit(self):
        return MARGIN * self.kept().query("is_caused").amount.sum() - self.spent()

    def play(self, campaign, has_referrers=True):
        """Mails each round and brings the orders back weekly. Returns the last day."""
        day, end, mailed = 0, 0, 0
        campaign.next_offers()
        while not campaign.done or day < end + 9:  # by then the last refunds are in
            if (asks := campaign.export()).num_rows and asks["round"][0].as_py() > mailed:
                self.mail(asks, day)
                mailed, end = asks["round"][0].as_py(), day + VALID_DAYS
            day += 7
            campaign.advance(
                orders=self.table(day, has_referrers), as_of=START + pd.Timedelta(days=day)
            )
        return day
