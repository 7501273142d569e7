"""`measure` against the truth of a simulated market, under a plan whose model is wrong."""

import itertools

import numpy as np
import pandas as pd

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


def false_claims(holdout, rate, graph, worlds=400):
    """The share of campaigns that show an effect, of 800 offers that cause nothing."""
    users = [*map(str, range(800))]
    problem = imlib.Problem(graph, users, 800, holdout=holdout)
    everyone = imlib.policy(
        lambda p, history, o: [(u, 2, 0.25) for u in history.seedable if history.round == 1],
        stages=1,
    )
    random, claims = np.random.default_rng([int(100 * holdout), int(1000 * rate)]), 0
    for seed in range(worlds // 20):
        campaign = imlib.Campaign(problem, everyone, seed, sampling=imlib.Sampling(0.5))
        campaign.next_offers()
        campaign.close(1)
        campaign.next_offers()
        for _ in range(20):
            buyers = np.flatnonzero(random.random(graph.num_nodes) < rate).tolist()
            claims += campaign.measure(buyers).shows_effect
    return claims / worlds


def with_few_buyers():
    ends = np.random.default_rng(0).integers(0, 2000, 10_000)
    arcs = pd.DataFrame({"source": np.arange(10_000) % 2000, "target": ends})
    graph = imlib.read_graph(arcs, alpha=0.3)
    cells = itertools.product((0.05, 0.1, 0.25, 0.5), (0.002, 0.01, 0.03, 0.1))
    shares = {cell: false_claims(*cell, graph, 1000) for cell in cells}
    holdout, rate = max(shares, key=shares.get)
    detail = f"at a holdout of {holdout:.0%} and a rate of {rate:.1%}"
    detail += f"; the mean is {np.mean([*shares.values()]):.3f}"
    return Figure("The most false claims of any cell", shares[holdout, rate], detail, at_most=0.04)


def measure():
    yield with_few_buyers()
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
