"""The default plan against a simulated market where few redeem and some buy anyway."""

import functools
import gzip
import statistics

import numpy as np
from scipy.stats import binom

import imlib
from benchmarks import cases
from benchmarks.figures import Figure
from tests.market import Market, Network

ALPHA, PRICE, BUDGET, RISK, WORLDS = 0.2, 60, 3000, 0.01, 100
REDEEMING = {0.1: 0.02, 0.25: 0.035, 0.5: 0.06}
TERMS = {"price": PRICE, "discounts": list(REDEEMING), "redeem_days": 0, "learn": False}
GOALS = {"adopters": {"organic": 0}, "profit": {"organic": 0.02, "margin": 0.7}}


@functools.cache
def network(case, alpha=ALPHA):
    """Read here and not by imlib, so that the market shares nothing with it."""
    lines = gzip.decompress(cases.graph_file(case).read_bytes()).decode().splitlines()
    pairs = {tuple(line.split()) for line in lines if not line.startswith("#")}
    pairs |= {pair[::-1] for pair in pairs if case == "dblp"}
    sources, targets = np.array(sorted(pair for pair in pairs if pair[0] != pair[1])).T
    return Network(sources, targets, alpha)


def contacts(case, count, alpha=ALPHA):
    return (
        np.random.default_rng(count).choice(network(case, alpha).ids, count, replace=False).tolist()
    )


def problem(case, goal):
    points = {"default": list(REDEEMING.items())}
    graph, users = cases.graph(case, ALPHA), contacts(case, 1000)
    return imlib.Problem(
        graph, users, BUDGET, curve_points=points, overspend_risk=RISK, **TERMS, **GOALS[goal]
    )


def world(case, goal, number):
    return Market(network(case), number, REDEEMING.get, organic=GOALS[goal].get("organic", 0))


def result(market, goal, seeds, spent):
    caused = market.caused(seeds)
    return caused if goal == "adopters" else GOALS[goal]["margin"] * PRICE * caused - spent


def plain_coupons(case, goal):
    """Every discount for a tenth, two tenths … of the most contacts that the risk allows."""
    own, organic = network(case), GOALS[goal].get("organic", 0)
    ranked = sorted(contacts(case, 1000), key=lambda user: -own.degrees[own.number[user]])
    for discount, rate in REDEEMING.items():
        counts = np.arange(len(ranked) + 1)
        risks = binom.sf(BUDGET // (PRICE * discount), counts, organic + (1 - organic) * rate)
        most = counts[risks <= RISK].max()
        yield from ((discount, ranked[: most * tenths // 10]) for tenths in range(1, 11))


def coupon_result(market, goal, discount, users):
    seeds = [user for user in users if market.accepts(user, 2, discount)]
    return result(market, goal, seeds, PRICE * discount * len(seeds))


def best_plain_coupon(case, goal):
    """Chosen in worlds of its own."""
    plans, totals = list(plain_coupons(case, goal)), 0
    for number in range(WORLDS, WORLDS + 60):
        market = world(case, goal, number)
        totals += np.array([coupon_result(market, goal, *plan) for plan in plans])
    return plans[int(np.argmax(totals))]


def played(case, goal, worlds=WORLDS):
    """For each world: the plan's result, the coupon's, the adopters caused and the money spent."""
    planned, coupon, rows = problem(case, goal), best_plain_coupon(case, goal), []
    for number in range(worlds):
        market = world(case, goal, number).play(imlib.Campaign(planned, engine=cases.ONE_THREAD))
        ours = result(market, goal, market.seeds, market.bill(PRICE))
        theirs = coupon_result(market, goal, *coupon)
        rows.append((ours, theirs, market.caused(market.seeds), market.bill(PRICE)))
    return planned, np.array(rows).T


def error(values):
    return 1.96 * values.std(ddof=1) / len(values) ** 0.5


def measure():
    overruns = []
    for goal in GOALS:
        ratios = []
        for case in cases.FILES:
            planned, (ours, theirs, caused, spent) = played(case, goal)
            gap = ours - theirs
            ratios.append(ours.mean() / theirs.mean())
            overruns += (spent > BUDGET + 1e-6).tolist()
            detail = (
                f"{ours.mean():,.0f} and {theirs.mean():,.0f}; ±{error(gap) / theirs.mean():.2f}"
            )
            least = 1 - error(gap) / theirs.mean()
            yield Figure(f"{case}, {goal}: plan / best plain coupon", ratios[-1], detail, least)
            forecast = imlib.forecast(planned, runs=WORLDS, engine=cases.ONE_THREAD).incremental
            both = np.hypot(error(caused), forecast.high - forecast.mean)
            detail = f"{forecast.mean:.1f} and {caused.mean():.1f}"
            miss = abs(forecast.mean - caused.mean()) / both
            name = f"{case}, {goal}: forecast less market, in their joint 95 % errors"
            yield Figure(name, miss, detail, at_most=1)
        yield Figure(f"{goal}: geometric mean", statistics.geometric_mean(ratios), at_least=1.15)
    yield Figure(
        "Share of campaigns over budget", np.mean(overruns), f"of {len(overruns):,}", None, RISK
    )
