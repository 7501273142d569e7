"""A simulated shop with a calendar, which plays against a live campaign and shares no code with it.

Its delays have a gamma or a log-normal shape, neither of which a plan assumes. Its lists of buyers
are partial and a week late, unless a pilot asks for a full one. One world holds all its chance, so
the buyers that a campaign caused are known exactly.
"""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
from scipy import stats

from tests.market import Market

START, VALID_DAYS, PERIOD = date(2027, 3, 1), 21, 56


def on(day):
    return (START + timedelta(int(day))).isoformat()


def day_of(text):
    return (date.fromisoformat(text) - START).days


@dataclass
class Shop:
    """`market` holds the network, who is persuaded by what, and who buys anyway."""

    market: Market
    median_days: float = 6
    shape: str = "gamma"
    price: float = 60
    redemptions: list = field(default_factory=list)  # the day and the offer, for all that are used
    sent: list = field(default_factory=list)  # the day and the offer

    def __post_init__(self):
        users, random = len(self.market.network.ids), np.random.default_rng([self.market.seed, 1])
        law = stats.gamma(2.5) if self.shape == "gamma" else stats.lognorm(0.9)
        scale = self.median_days / law.median()
        self._delays = scale * law.ppf(random.random(users) * law.cdf(VALID_DAYS / scale))
        self._organic_days = random.random(users) * PERIOD
        self._is_listed = random.random(users) < 0.3

    def send(self, offers, day):
        market = self.market
        for offer in offers:
            node, days = market.network.number[offer.user], []
            if market.is_persuaded(offer.user, offer.stage, offer.discount):
                days.append(day + self._delays[node])
            if offer.stage == 2 and market.buys_anyway[node]:
                waited = (self._organic_days[node] - day) % PERIOD
                days += [day + waited] * bool(waited < VALID_DAYS)
            self.redemptions += [(min(days), offer)] if days else []
            self.sent.append((day, offer))

    def used(self, day=np.inf):
        return [offer for when, offer in self.redemptions if when < day]

    def seeds(self, day=np.inf):
        return [offer.user for offer in self.used(day) if offer.stage == 2]

    def buyers(self, day, is_partial=False):
        market = self.market
        early = market.network.ids[market.buys_anyway & (self._organic_days < day)]
        bought = market.buyers([*self.seeds(day), *early], with_organic=False)
        return market.network.ids[bought & (self._is_listed | (not is_partial))].tolist()

    def play(self, campaign, is_pilot=False, states_dates=True, reports_buyers=True):
        """Week by week, to the last expiry. A pilot gets the full list of buyers in week 1."""
        day = 0
        while True:
            self.send(offers := campaign.next_offers(), day)
            if campaign.next_date is None or not (offers or states_dates):
                return self
            day = day_of(campaign.next_date)
            news = {"redeemed": [offer.offer_id for offer in self.used(day)]}
            news |= {"as_of": on(day)} if states_dates else {}
            if is_pilot and day == 7:
                news |= {"adopted": self.buyers(day), "seen_through": 1}
            elif reports_buyers:
                news["adopted"] = self.buyers(day - 7, is_partial=True)
            campaign.record(**news, skip_unknown=True)
            if not states_dates:
                campaign.close(offers[0].round)

    @property
    def spent(self):
        return self.price * sum(offer.discount for offer in self.used())

    def profit(self, margin, values=None):
        caused = self.market.buyers(self.seeds()) & ~self.market.buyers()
        revenue = self.price * caused.sum() if values is None else values[caused].sum()
        return margin * revenue - self.spent
