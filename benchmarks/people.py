"""Plans from each user's scores against the list that a team would send, and two public trials."""

import statistics

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from scipy.sparse import csr_matrix
from scipy.stats import norm

import imlib
from benchmarks import cases, market
from benchmarks.figures import Figure
from tests.market import Market
from tests.shop import PERIOD, VALID_DAYS, Shop, on

EXPERIMENTS = cases.SHARED / "cases" / "experiments"
CASE, CONTACTS, BUDGET, PRICE, MARGIN, RISK = "condmat", 4000, 2500, 60, 0.7, 0.01
REDEEMING, ORGANIC = {0.1: 0.03, 0.25: 0.05, 0.5: 0.09}, 0.015
DISCOUNTS = np.array([*REDEEMING])
ALPHAS, WORLDS = (0.2, 0.3, 0.45), 30


class People:
    """Friends are alike in how keen they are, how often they buy anyway, and their value."""

    def __init__(self, alpha):
        self.alpha, self.network = alpha, market.network(CASE, alpha)
        network, random = self.network, np.random.default_rng(1)
        count = len(network.ids)
        arcs = csr_matrix((np.ones(len(network.sources)), (network.targets, network.sources)))

        def trait(deviation):
            own = random.standard_normal(count)
            shared = own + (arcs @ own) / np.sqrt(np.maximum(network.degrees, 1))
            return np.exp(deviation * shared / shared.std() - deviation**2 / 2)

        self.curves = np.minimum(np.outer(trait(0.9), [*REDEEMING.values()]), 0.9)
        self.organic, self.values = np.minimum(ORGANIC * trait(1.1), 0.5), PRICE * trait(0.4)
        self.contacts = market.contacts(CASE, CONTACTS, alpha)
        self.segments = _Curves(self)
        # What an uplift model sees: who buys with no campaign, word of mouth included.
        self.buying = (
            np.mean(
                [
                    self.world(10**6 + n).buyers() & ~self.world(10**6 + n).buys_anyway
                    for n in range(100)
                ],
                axis=0,
            )
            + self.organic
        )

    def world(self, number):
        return Market(self.network, number, None, organic=self.organic, segments=self.segments)

    def scores(self, is_noisy=False):
        """A row for each user: the chance with no offer, and with each discount."""
        none, curves = self.buying[:, None], self.curves
        if is_noisy:  # and at half the level
            noise = np.exp(
                0.5 * np.random.default_rng(2).standard_normal((2, len(none), 1)) - 0.125
            )
            none, curves = 0.5 * none * noise[0], 0.5 * curves * noise[1]
        return np.minimum(np.hstack([none, none + (1 - none) * curves]), 1)

    def problem(self, scores):
        table = {
            "user": self.network.ids,
            **{f"{c:.0%}": s for c, s in zip((0, *DISCOUNTS), scores.T, strict=True)},
        }
        values = pa.table({"user": self.network.ids, "value": self.values})
        return imlib.Problem(
            *(cases.graph(CASE, self.alpha), self.contacts, BUDGET),
            **{"price": PRICE, "margin": MARGIN, "scores": pa.table(table), "values": values},
            basket="price",
            start=on(0),
        )

    def list_of(self, scores):
        """Each contact's best discount, at the price of money that keeps within the risk."""
        nodes = [self.network.number[user] for user in self.contacts]
        none, buying = scores[nodes, :1], scores[nodes, 1:]
        redeeming = buying - none * (1 - VALID_DAYS / PERIOD) * (1 - buying) / (1 - none)
        costs = redeeming * DISCOUNTS * PRICE
        gains = (buying - none) * MARGIN * self.values[nodes, None] - costs
        for price in np.append(0, np.geomspace(0.01, 100, 800)):
            best = (gains - price * costs).argmax(axis=1)
            rows = np.flatnonzero((gains - price * costs).max(axis=1) > 0)
            chances, stakes = redeeming[rows, best[rows]], PRICE * DISCOUNTS[best[rows]]
            scatter = np.sqrt(stakes**2 @ (chances * (1 - chances)))
            if stakes @ chances + norm.isf(RISK) * scatter <= BUDGET:
                break
        return [imlib.Offer(1, self.contacts[row], 2, DISCOUNTS[best[row]]) for row in rows]

    def profits(self, is_noisy=False, worlds=WORLDS):
        """For each world, the plan's profit and the list's, and what the list spent."""
        scores, found = self.scores(is_noisy), []
        problem, offers = self.problem(scores), self.list_of(scores)
        for number in range(worlds):
            ours, theirs = (
                Shop(self.world(number), 2 + number % 11, price=PRICE) for _ in range(2)
            )
            ours.play(imlib.Campaign(problem, engine=cases.ONE_THREAD), reports_buyers=False)
            theirs.send(offers, 0)
            found.append([*(s.profit(MARGIN, self.values) for s in (ours, theirs)), theirs.spent])
        return problem, *np.array(found).T


class _Curves:
    def __init__(self, people):
        self._people = people

    def __getitem__(self, user):
        curve = self._people.curves[self._people.network.number[user]]
        return lambda discount: np.interp(discount, DISCOUNTS, curve)


def against_the_list(worlds=WORLDS):
    ratios = []
    for alpha in (0, *ALPHAS):
        problem, ours, theirs, _ = People(alpha).profits(worlds=worlds)
        ratios.append(ours.mean() / theirs.mean())
        error = market.error(ours - theirs) / theirs.mean()
        detail = f"{ours.mean():,.0f} and {theirs.mean():,.0f}; ±{error:.2f}"
        yield Figure(f"α = {alpha}: plan / list", ratios[-1], detail, at_least=1 - error)
        forecast = imlib.forecast(problem).profit.mean / ours.mean()
        yield Figure(f"α = {alpha}: forecast / outcome", forecast, at_least=0.9, at_most=1.1)
    yield Figure("α = 0.2 to 0.45: plan / list", statistics.geometric_mean(ratios[1:]), "", 1.2)
    _, ours, theirs, spent = People(0.3).profits(is_noisy=True, worlds=worlds)
    error = market.error(ours - theirs) / theirs.mean()
    detail = f"±{error:.2f}; the list spends {spent.mean() / BUDGET:.2f} budgets"
    yield Figure(
        "Noisy scores at half the level: plan / list",
        ours.mean() / theirs.mean(),
        detail,
        1 - error,
    )


def targeting():
    """`calibrate`'s own check, on all of the trial: the best 30 % against as many at random."""
    users = pyarrow.csv.read_csv(EXPERIMENTS / "email" / "users.csv.gz").to_pandas()
    known = users.drop(columns=["conversion", "visit", "spend", "treated"])
    for outcome in ("visit", "conversion"):
        offers = users[["user"]].assign(discount=0.01 * users["treated"], accepted=users[outcome])
        checks = imlib.calibrate(offers=offers, features=known).checks
        check = next(each for each in checks if each.name == "targeting")
        yield Figure(
            f"E-mail trial, {outcome}s: targeting beats chance", check.passed, check.verdict
        )


def email(splits=5):
    from sklearn.linear_model import LogisticRegression

    users = pyarrow.csv.read_csv(EXPERIMENTS / "email" / "users.csv.gz").to_pandas()
    known = users.drop(columns=["conversion", "visit", "spend", "treated"])
    numbers = pd.get_dummies(known.drop(columns="user")).astype(float)
    numbers, rows = (numbers - numbers.mean()) / numbers.std(), []
    for split in range(splits):
        is_past = np.random.default_rng(split).random(len(users)) < 0.5
        past, later = users[is_past], users[~is_past]
        offers = past[["user"]].assign(discount=0.01 * past["treated"], accepted=past["visit"])
        fit = imlib.calibrate(offers=offers, features=known)
        count = int(0.3 * len(later))
        plan = imlib.plan(None, later[["user"]], 0.01 * count, fit=fit, policy="uplift", runs=20)
        chances = [
            LogisticRegression()
            .fit(numbers[own], users["visit"][own])
            .predict_proba(numbers[~is_past])[:, 1]
            for own in (is_past & (users["treated"] == arm) for arm in (0, 1))
        ]
        ours = later[later["user"].astype(str).isin({offer.user for offer in plan.offers})]
        theirs = later.iloc[np.argsort(chances[0] - chances[1])[:count]]
        caused = [
            np.diff(own.groupby("treated")["visit"].mean())[0] * len(own) for own in (ours, theirs)
        ]
        rows.append([*caused, plan.incremental.mean])
    ours, theirs, forecast = np.array(rows).T
    detail = f"{ours.mean():.0f} and {theirs.mean():.0f} visits"
    least = 1 - market.error(ours - theirs) / theirs.mean()
    yield Figure("E-mail: plan / logistic T-learner", ours.mean() / theirs.mean(), detail, least)
    yield Figure("E-mail: forecast / outcome", forecast.mean() / ours.mean(), "", 0.75, 1.25)


def insurance(shams=200):
    users = pyarrow.csv.read_csv(EXPERIMENTS / "insurance" / "users.csv")
    graph = imlib.read_graph(EXPERIMENTS / "insurance" / "edges.csv.gz")
    first, buyers = (users.filter(pc.field(n) == v) for n, v in (("round2", 0), ("adopted", 1)))

    def measured(treated):
        assigned = pa.table(
            {"user": first["user"], "treated": treated, "stratum": first["village"]}
        )
        return imlib.measure(
            assigned=assigned, adopted=buyers.select(["user"]), graph=graph, skip_unknown=True
        )

    found = measured(first["intensive"])
    for name, own, truth in (("direct", found.direct, 167), ("whole", found.incremental, 204)):
        detail = f"{own.mean:.0f}, from {own.low:.0f} to {own.high:.0f}"
        yield Figure(
            f"Insurance: the {name} effect's interval holds {truth}",
            own.low <= truth <= own.high,
            detail,
            1,
        )
    villages, random, held = first["village"].to_numpy(), np.random.default_rng(0), []
    for _ in range(shams):
        treated = np.empty(len(first), int)
        treated[np.argsort(villages, kind="stable")] = first["intensive"].to_numpy()[
            np.lexsort((random.random(len(first)), villages))
        ]
        effect = measured(treated).incremental
        held.append(effect.low <= 0 <= effect.high)
    yield Figure("Insurance: sham assignments that cover 0", np.mean(held), at_least=0.93)
    offers = {
        "user": first["user"],
        "discount": pc.multiply(first["intensive"], 0.01),
        "accepted": first["adopted"],
    }
    edges = pyarrow.csv.read_csv(EXPERIMENTS / "insurance" / "edges.csv.gz")
    among = np.isin(edges["source"], first["user"]) & np.isin(edges["target"], first["user"])
    bought = first.filter(pc.field("adopted") == 1).select(["user"])
    fit = imlib.calibrate(edges.filter(among), offers=pa.table(offers), adopted=bought)
    detail = f"α is {fit.alpha.estimate:.2f}, and by the coins at most {fit.most_alpha:.2f}"
    yield Figure(
        "Insurance, round 1: α is taken for possible likeness", fit.may_be_likeness, detail, 1
    )


def villages(folds=5):
    folder = cases.SHARED / "cases" / "adoptions" / "villages"
    users, edges = (
        pyarrow.csv.read_csv(folder / n).to_pandas() for n in ("users.csv", "edges.csv.gz")
    )
    names, losses = np.unique(users["village"]), []
    for fold in range(folds):
        is_held = users["village"].isin(names[fold::folds])
        past, later = users[~is_held], users[is_held & (users["leader"] == 0)]
        leaders = past[past["leader"] == 1]
        fit = imlib.calibrate(
            edges[edges["source"].isin(past["user"])],
            offers=leaders[["user"]].assign(discount=1, accepted=leaders["adopted"]),
            adopted=past[past["adopted"] == 1][["user"]],
            features=folder / "features.csv",
        )
        scores = fit.scores().to_pandas().query("discount == 0").set_index("user")["chance"]
        chances = scores[later["user"].astype(str)].to_numpy()
        losses += [*-np.log(np.where(later["adopted"], chances, 1 - chances))]
    yield Figure(
        "Villages: log loss of households that are no leaders",
        np.mean(losses),
        f"{np.mean(losses):.4f}",
        at_most=0.478,
    )


def measure():
    yield from (*against_the_list(), *email(), *targeting(), *insurance(), *villages())
