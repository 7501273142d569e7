"""A shop with orders of every size, regulars, seasons, shared codes and refunds.

It shares no code with imlib, and does much that no plan assumes. Its twin is the same shop with no
coupon. Days count from START.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd

START, PAST, FUTURE = date(2027, 3, 1), 365, 400
MARGIN, MEAN_ORDER, MENU, VALID_DAYS = 0.45, 50.0, (0.1, 0.2, 0.3), 21
SHAPE, BETWEEN, WITHIN, KEENNESS = 0.7, 0.5, 0.35, 0.8
RARE, REGULAR = {"rate": 0.003, "k": 0.3}, {"rate": 0.025, "k": 0.9}


def on(day):
    return (START + timedelta(int(day))).isoformat()


def around_one(random, deviation, count):
    return np.exp(random.normal(-(deviation**2) / 2, deviation, count))


class Store:
    def __init__(self, seed, customers=12_000, rate=0.003, k=0.3, refunds=0.05, shared=0.02):
        self.random = random = np.random.default_rng([seed, 31])
        self.ids = np.array([f"c{number:05}" for number in range(customers)])
        self.mean_rate, self.refunds, self.shared = rate, refunds, shared
        self.rates = random.gamma(SHAPE, rate / SHAPE, customers)
        self.baskets = MEAN_ORDER * around_one(random, BETWEEN, customers)
        self.keenness = k * np.exp(random.normal(0, KEENNESS, customers))
        self.phase, self.count = random.uniform(0, 2 * np.pi), 0
        self.orders = self._anyway(np.arange(customers), self.rates, np.full(customers, -PAST))
        self.twin = self.orders.copy()

    def season(self, days):
        return 1 + 0.25 * np.sin(2 * np.pi * days / 365 + self.phase)

    def _anyway(self, users, rates, since):
        rows = np.repeat(
            np.arange(len(users)), self.random.poisson(1.25 * rates * (FUTURE - since))
        )
        times = self.random.uniform(since[rows], FUTURE)
        is_kept = 1.25 * self.random.random(len(rows)) < self.season(times)
        return self._new(users[rows][is_kept], times[is_kept])

    def _new(self, users, times):
        """The user -1 is a guest."""
        random, count = self.random, len(users)
        baskets = np.where(users < 0, MEAN_ORDER, self.baskets[users])
        is_refunded = random.random(count) < self.refunds
        columns = {
            "user": users,
            "time": times,
            "amount": (baskets * around_one(random, WITHIN, count)).round(2),
            "refunded_on": np.where(is_refunded, times + random.uniform(1, 8, count), np.inf),
            "code": "",
            "discount": 0.0,
        }
        self.count += count
        return pd.DataFrame(columns, index=range(self.count - count, self.count))

    def chances(self, users, discounts, day=0):
        return np.minimum(self.keenness[users] * self.season(day) * discounts**0.9, 1)

    def send(self, users, discounts, codes, day):
        """Each user once. A coupon is used on its user's next order, won by it or not."""
        random, orders = self.random, self.orders
        users, discounts = self.ids.searchsorted(users), np.asarray(discounts, float)
        won = users[random.random(len(users)) < self.chances(users, discounts, day)]
        times = day + np.minimum(random.gamma(1.3, 4, len(won)), VALID_DAYS - 0.01)
        fates = random.random(len(won))
        pulled = pd.Series(times, won)[fates < 0.2]
        later = orders[orders.time > orders.user.map(pulled)]
        orders = orders.drop(later.groupby("user").time.idxmin())
        habits = fates > 0.9
        more = self._anyway(won[habits], np.full(habits.sum(), self.mean_rate), times[habits])
        orders = pd.concat([orders, self._new(won, times), more])
        is_open = orders.time.between(day, day + VALID_DAYS, "left") & (orders.code == "")
        used = orders[is_open & orders.user.isin(users)].groupby("user").time.idxmin()
        offers = pd.Series(range(len(users)), users)[used.index].to_numpy()
        # Whoever is passed a code is a guest, who would have ordered anyway.
        is_shared = random.random(len(used)) < self.shared
        since = orders.time[used].to_numpy()[is_shared].repeat(3)
        guests = self._new(np.full(len(since), -1), random.uniform(since, day + VALID_DAYS))
        self.twin, orders = pd.concat([self.twin, guests]), pd.concat([orders, guests])
        rows, offers = [*used, *guests.index], np.append(offers, offers[is_shared].repeat(3))
        orders.loc[rows, "code"] = np.asarray(codes, object)[offers]
        cents = orders.amount[rows] * 100 * discounts[offers]
        orders.loc[rows, "discount"] = np.floor(cents + 0.5 + 1e-7) / 100
        self.orders = orders

    def table(self, until, since=-PAST):
        """The export on the morning of the day `until`."""
        own = self.orders[self.orders.time.between(since, until, "left")].sort_values("time")
        return pd.DataFrame(
            {
                "order": own.index + 1001,
                "user": np.where(own.user < 0, "", self.ids[own.user]),
                "time": (pd.Timestamp(START) + pd.to_timedelta(own.time, "D")).dt.floor("s"),
                "amount": own.amount,
                "code": own.code,
                "discount_amount": own.discount,
                "refunded": np.where(own.refunded_on < until, "yes", "no"),
            }
        ).reset_index(drop=True)

    def _kept(self, orders, since, until, known_on):
        return orders[orders.time.between(since, until, "left") & (orders.refunded_on >= known_on)]

    def spent(self, known_on=FUTURE, since=0):
        return self._kept(self.orders, since, known_on, known_on).discount.sum()

    def extra_revenue(self, until, known_on=FUTURE, since=0):
        own, twin = (self._kept(each, since, until, known_on) for each in (self.orders, self.twin))
        return own.amount.sum() - twin.amount.sum()

    def profit(self, until, known_on=FUTURE, since=0):
        spent = self._kept(self.orders, since, until, known_on).discount.sum()
        return MARGIN * self.extra_revenue(until, known_on, since) - spent

    def past_test(self, day=-182, size=8000):
        """Random discounts and a control arm. The twin has this test behind it too."""
        users = self.random.permutation(self.ids)[:size]
        discounts = self.random.choice([0, *MENU], len(users))
        is_sent = discounts > 0
        self.send(users[is_sent], discounts[is_sent], [f"T{user}" for user in users[is_sent]], day)
        self.twin = self.orders.copy()
        return pd.DataFrame({"user": users, "discount": discounts, "send_on": on(day)})

    def mail(self, offers, day):
        """`offers` is an export."""
        offers = offers.to_pandas()
        if len(offers):
            self.send(offers.user.to_numpy(), offers.discount, offers.code, day)

    def play(self, campaign, recent=None):
        """Mails each round and brings the orders back weekly. Returns the day of the last expiry.

        With `recent`, a table has only so many days.
        """
        day, end, mailed = 0, 0, 0
        campaign.next_offers()
        while not campaign.done or day < end + 8:  # by then the last refunds are in
            standing = campaign.status(forecast=False)
            if standing.round > mailed and standing.offers:
                self.mail(campaign.export(), day)
                mailed, end = standing.round, day + VALID_DAYS
            day += 7
            table = self.table(day, -PAST if recent is None else day - recent)
            campaign.advance(orders=table, as_of=on(day))
        return end
