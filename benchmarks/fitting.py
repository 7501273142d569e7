"""`calibrate` on real adoptions, and in simulated worlds whose truth is known."""

from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import imlib
from benchmarks import cases, market
from benchmarks.figures import Figure
from tests.past import past_campaign

ADOPTIONS = cases.SHARED / "cases" / "adoptions"
FOLDS = 5
ALPHAS, RATES, REPEATS = (0, 0.1, 0.2, 0.4, 0.6), (0.01, 0.03, 0.1), 10


def village_forecasts(folds=FOLDS):
    """For each village: its adopters, the flat rate's forecast, and the mean, p05 and p95."""
    users, edges = (
        pyarrow.csv.read_csv(ADOPTIONS / "villages" / name)
        for name in ("users.csv", "edges.csv.gz")
    )
    villages = np.unique(users["village"])

    def part(names):
        own = users.filter(np.isin(users["village"], names))
        leaders, others = (own.filter(pc.field("leader") == flag) for flag in (1, 0))
        graph = imlib.read_graph(edges.filter(np.isin(edges["source"], own["user"])))
        return graph, own, leaders, others

    def who(table, adopted):
        return table.filter(pc.field("adopted") == adopted)["user"].to_pylist()

    for fold in range(folds):
        graph, own, leaders, others = part(np.setdiff1d(villages, villages[fold::folds]))
        offers = {
            "user": leaders["user"],
            "discount": [1] * len(leaders),
            "accepted": leaders["adopted"],
        }
        groups = pa.table({"user": own["user"], "group": own["village"]})
        fit = imlib.calibrate(graph, offers=pa.table(offers), adopted=who(own, 1), groups=groups)
        rate = np.mean(others["adopted"].to_numpy())
        for village in villages[fold::folds]:
            graph, own, leaders, others = part([village])
            joined = who(leaders, 1)
            found = imlib.score(
                *(graph, dict.fromkeys(joined, 1), dict.fromkeys(joined, "linear")),
                customers=who(leaders, 0),
                fit=fit,
            )
            yield (
                len(who(own, 1)),
                len(joined) + rate * len(others),
                found.mean,
                found.p05,
                found.p95,
            )


def villages():
    truth, flat, mean, low, high = np.array([*village_forecasts()]).T
    errors = [np.abs(each - truth).mean() for each in (mean, flat)]
    detail = "{:.1f} against {:.1f} households".format(*errors)
    yield Figure("Villages: error / the flat rate's", errors[0] / errors[1], detail, at_most=0.95)
    held = np.mean((low <= truth) & (truth <= high))
    yield Figure("Villages: held by p05 to p95", held, f"of {len(truth)}", at_least=0.8)
    yield Figure("Villages: its mean width", np.mean(high - low), at_most=50)


def logs():
    ciao, farmers = ADOPTIONS / "ciao", ADOPTIONS / "farmers"
    fits = {
        "ciao": imlib.calibrate(ciao / "edges.csv.gz", log=ciao / "log.csv.gz", skip_unknown=True),
        "farmers": imlib.calibrate(
            farmers / "edges.csv",
            log=farmers / "log.csv",
            groups=farmers / "groups.csv",
            skip_unknown=True,
        ),
    }
    for name, fit in fits.items():
        interval = f"{fit.alpha.low:.3f} to {fit.alpha.high:.3f}"
        yield Figure(f"{name}: α", fit.alpha.estimate, interval)
        backtest, placebo = (check.figures for check in fit.checks[:2])
        ratio = backtest["error"] / backtest["flat_error"]
        yield Figure(f"{name}: error / the flat rate's", ratio, fit.checks[0].verdict)
        ratio = placebo["share"] / placebo["shuffled"]
        yield Figure(f"{name}: followers / shuffled", ratio, fit.checks[1].verdict)


def recovery():
    rows = []
    for seed, (alpha, rate, _) in enumerate(product(ALPHAS, RATES, range(REPEATS))):
        past = past_campaign(market.network("condmat", alpha), seed, 3000, rate)
        fit = imlib.calibrate(cases.graph("condmat"), **past)
        covers = (
            own.low <= true <= own.high for own, true in ((fit.alpha, alpha), (fit.organic, rate))
        )
        rows.append(
            (abs(fit.alpha.estimate - alpha), abs(fit.organic.estimate / rate - 1), *covers)
        )
    of_alpha, of_rate, *covered = np.array(rows).T
    for name, errors, most in (("α", of_alpha, 0.08), ("the organic rate", of_rate, 0.3)):
        detail = f"the mean is {errors.mean():.3f}"
        yield Figure(f"condmat: the largest error of {name}", errors.max(), detail, at_most=most)
    for name, own in zip(("α", "the organic rate"), covered, strict=True):
        yield Figure(f"condmat: intervals that cover {name}", own.mean(), f"of {len(own)}", 0.9)


def measure():
    yield from (*villages(), *logs(), *recovery())
