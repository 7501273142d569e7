"""`measure` against the truth of a simulated market, under a plan whose model is wrong."""

import numpy as np

import imlib
from benchmarks import cases, market
from benchmarks.figures import Figure
from tests.market import Market

WORLDS = 40
TRUE = {"alpha": market.ALPHA, "organic": 0.02}
PLANNED = {"alpha": 0.4, "organic": 0.005}
POINTS = [(c / 10, 0.25 * (2 * c / 10 - (c / 10) ** 2)) for c in range(1, 11)]


def acceptance(discount):
    return 0.25 * (2 * discount - discount**2)


def trials(case, persuading, worlds=WORLDS, alpha=TRUE["alpha"]):
    """For each world: the truth, the estimate and the ends of its interval."""
    problem = imlib.Problem(
        cases.graph(case, PLANNED["alpha"]),
        market.contacts(case, 4000, alpha),
        12_000,
        curve_points={"default": POINTS},
        overspend_risk=0.05,
        holdout=0.25,
        organic=PLANNED["organic"],
        **market.TERMS,
    )
    rows = []
    for number in range(worlds):
        world = Market(market.network(case, alpha), number, persuading, acceptance, TRUE["organic"])
        # Each seed withholds from other users, as separate campaigns would.
        campaign = imlib.Campaign(problem, seed=number, sampling=imlib.Sampling(0.05))
        found = campaign.measure(world.play(campaign).final_buyers()).incremental
        rows.append((world.caused(world.seeds), found.mean, found.low, found.high))
    return np.array(rows).T


def measure():
    claims = []
    for case in cases.FILES:
        truth, mean, low, high = trials(case, acceptance)
        detail = f"{mean.mean():,.0f} ± {(high - mean).mean():,.0f} for a true {truth.mean():,.0f}"
        covered = np.mean((low <= truth) & (truth <= high))
        yield Figure(f"{case}: intervals that cover the truth", covered, detail, at_least=0.9)
        yield Figure(f"{case}: intervals that show an effect", np.mean(low > 0), at_least=0.8)
        claims += (trials(case, lambda discount: 0)[2] > 0).tolist()
    name = "Effects claimed where offers cause nothing"
    yield Figure(name, np.mean(claims), f"of {len(claims)}", at_most=0.07)
