"""Refer a friend, from a cold start, in `tests/business.py`: alone, and on two real graphs."""

import copy
import logging
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import imlib
from benchmarks import cases
from benchmarks.figures import Figure
from tests import business
from tests.business import GET, GIVE, MARGIN, MAX_USES, Business, more_friends
from tests.store import on

WORLDS, BUDGET, HOLDOUT = 40, 12_000, 0.2
TERMS = {"give": GIVE, "get": GET, "margin": MARGIN, "start": on(0)}
SHOPS = {
    "with `referrer`": {},
    "without it": {"recorded": 0},
    "with half the referrers": {"recorded": 0.5},
    "with strangers who find a code": {"found": 0.3},
}


def informed_profit(shop):
    """Of a list that is told what each pair brings, has the past referrals, and spends it all."""
    past = shop.table(0).referrer.value_counts().reindex(shop.ids, fill_value=0).to_numpy()
    shapes = business.ZEAL + past[:, None]
    zeal = shapes / (business.ZEAL + business.UNASKED * business.PAST)
    gives, gets = np.array([*product(GIVE, GET)]).T
    more, anyway = more_friends(gives, gets, shop.level), business.UNASKED * business.VALID_DAYS
    counts = stats.nbinom(shapes, shapes / (shapes + zeal * (more + anyway)))
    uses = sum(counts.sf(count) for count in range(MAX_USES)) * (1 - shop.refunds)
    costs = np.pad(uses * (gives + gets) + 0.01 * gives, ((0, 0), (1, 0)))
    gains = np.pad(uses * more / (more + anyway) * MARGIN * business.FIRST_ORDER, ((0, 0), (1, 0)))
    gains *= shop.random.uniform(1, 1.001, (len(gains), 1))  # so that ties are broken
    for price in 1.002 ** np.arange(2000):
        levels = (gains - price * costs).argmax(axis=1)
        if costs[np.arange(len(levels)), levels].sum() <= BUDGET:
            break
    shop, users, pairs = copy.deepcopy(shop), shop.ids[levels > 0], levels[levels > 0] - 1
    shop.send(users, gives[pairs], gets[pairs], users, 0)
    return shop.profit()


def campaign_in(shop, seed, graph=None, budget=BUDGET, **terms):
    """In a copy of the business."""
    shop, has_referrers = copy.deepcopy(shop), shop.recorded > 0
    orders = shop.table(0, has_referrers)
    problem = imlib.Problem(graph, shop.ids.tolist(), budget, orders=orders, **TERMS | terms)
    campaign = imlib.Campaign(problem, seed=seed, engine=cases.ONE_THREAD)
    return shop, campaign, shop.table(shop.play(campaign, has_referrers), has_referrers)


def measured_world(seed, kind):
    shop, campaign, orders = campaign_in(Business(seed, **kind), seed, holdout=HOLDOUT)
    found = campaign.measure(orders=orders)
    return {
        "used": shop.spent() / BUDGET,
        "error": abs(campaign.spent - shop.spent()),
        "holds": found.incremental.low <= shop.caused() <= found.incremental.high,
        "holds the profit": found.profit.low <= shop.profit() <= found.profit.high,
        "shows": found.shows_effect,
    }


def cold_start(worlds):
    shops = [Business(seed) for seed in range(worlds)]
    played = [campaign_in(shop, seed)[0] for seed, shop in enumerate(shops)]
    own, informed = np.array([s.profit() for s in played]), np.array([*map(informed_profit, shops)])
    ratio = own.mean() / informed.mean()
    detail = f"± {stats.sem(own - ratio * informed) / informed.mean():.2f}; {own.mean():,.0f}"
    yield Figure("Profit, of the informed list's", ratio, detail, at_least=0.8)
    used = np.array([shop.spent() / BUDGET for shop in played])
    detail = f"of {worlds}; {used.mean():.2f} used, and {used.max():.2f} at most"
    yield Figure("Share over budget", np.mean(used > 1), detail, at_most=0.05)


class OnAGraph(Business):
    """A quarter of a graph's users are customers. Their friends are its other users, who pass the
    word on."""

    def __init__(self, seed, arcs):
        users = np.unique(arcs.to_numpy())
        chosen = np.sort(np.random.default_rng(seed).choice(users, len(users) // 4, replace=False))
        super().__init__(seed, len(chosen), level=0.6)
        names = dict(zip(self.ids, chosen, strict=True))
        self.orders = self.orders.assign(user=self.orders.user.map(lambda u: names.get(u, u)))
        self.orders = self.orders.assign(referrer=self.orders.referrer.map(names).fillna(""))
        self.ids, self.won = chosen, set()
        arcs = arcs.assign(chance=0.3 / arcs.target.map(arcs.target.value_counts()))
        self.arcs = arcs[~arcs.target.isin(chosen)]
        self.ties = self.arcs[self.arcs.source.isin(chosen)]

    def _friends(self, users, gives, gets, day):
        rates = self.zeal[self.ids.searchsorted(users)] * more_friends(gives, gets, self.level)
        ties = self.ties[self.ties.source.isin(users) & ~self.ties.target.isin(self.won)]
        each = ties.source.map(pd.Series(rates, users)) * len(self.ids) / len(self.ties)
        ties = ties[self.random.random(len(ties)) < each].drop_duplicates("target")
        self.won |= {*ties.target}
        delays = self.random.gamma(1.6, 4, len(ties)) % business.VALID_DAYS
        return self._new(day + delays, ties.source.to_numpy(), True).assign(user=[*ties.target])

    def profit(self, cascades=30):
        friends, reached = {*self.kept().query("is_caused").user}, 0
        for _ in range(cascades):
            live = self.arcs[self.random.random(len(self.arcs)) < self.arcs.chance]
            known, last = {*friends}, friends
            while last := {*live.target[live.source.isin(last)]} - known:
                known |= last
            reached += len(known) / cascades
        return MARGIN * business.FIRST_ORDER * reached - self.spent()


def with_a_graph(name, worlds):
    arcs = pd.DataFrame(dict(zip(("source", "target"), cases.arcs(name)[:2], strict=True)))
    arcs = "u" + arcs.astype(str)
    graph, ratios = imlib.read_graph(arcs, alpha=0.3), []
    for seed in range(worlds):
        shop = OnAGraph(seed, arcs)
        friends = more_friends(20, 10, shop.level) + business.UNASKED * business.VALID_DAYS
        # One pair, since with a cheaper one the same budget would reach everyone.
        terms = {"budget": round(len(shop.ids) / 5 * friends * 30), "give": [20], "get": [10]}
        ratios.append([campaign_in(shop, seed, own, **terms)[0].profit() for own in (graph, None)])
    return np.divide(*np.mean(ratios, axis=0))


def measure(worlds=WORLDS):
    logging.getLogger("imlib").setLevel(logging.ERROR)
    yield from cold_start(worlds)
    for name, kind in SHOPS.items():
        found = pd.DataFrame(measured_world(seed, kind) for seed in range(worlds))
        detail = f"the profit's in {found['holds the profit'].mean():.2f}"
        yield Figure(
            f"{name}: `measure` holds the truth", found.holds.mean(), detail, at_least=0.93
        )
        least = None if kind else 0.8
        yield Figure(f"{name}: it shows the effect", found.shows.mean(), at_least=least)
        detail = f"{found.used.max():.2f} at most"
        yield Figure(f"{name}: share over budget", np.mean(found.used > 1), detail, at_most=0.05)
        yield Figure(f"{name}: largest error of `spent`", found.error.max(), at_most=0.005)
    ratios = {name: with_a_graph(name, worlds // 2) for name in ("condmat", "wiki")}
    detail = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
    mean = stats.gmean([*ratios.values()])
    yield Figure("Profit with the graph, of that without", mean, detail, at_least=1.12)
