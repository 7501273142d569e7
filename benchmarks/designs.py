"""`measure --assigned` and `calibrate` on trials whose design and true effect are known."""

import logging

import numpy as np
import pandas as pd

import imlib
from benchmarks.figures import Figure

WORLDS = 400


def in_strata(size, treated, users=1200):
    """Strata that differ widely, each with so many treated."""

    def deal(random):
        strata = np.arange(users) // size
        is_treated = np.argsort(strata + random.random(users)) % size < treated
        return {"stratum": strata, "treated": is_treated}, random.beta(1, 3, users // size)[strata]

    return deal


def in_clusters(count, treated, scatter):
    """Stores of log-normal sizes, whose customers are alike."""

    def deal(random):
        stores = np.repeat(np.arange(count), 5 + random.lognormal(4, scatter, count).astype(int))
        is_treated = (random.permutation(count) < treated)[stores]
        return {"cluster": stores, "treated": is_treated}, random.beta(2, 8, count)[stores]

    return deal


DESIGNS = {
    "600 pairs": in_strata(2, 1),
    "40 pairs": in_strata(2, 1, 80),
    "strata of 3, with 1 treated": in_strata(3, 1),
    "strata of 5, with 4 treated": in_strata(5, 4),
    "strata of 4, with 2 treated": in_strata(4, 2),
    "20 clusters of one size": in_clusters(20, 10, 0),
    "20 clusters of unequal sizes": in_clusters(20, 10, 0.8),
    "20 such clusters, with 5 treated": in_clusters(20, 5, 0.8),
    "60 such clusters": in_clusters(60, 30, 0.8),
}


def covers(deal, seed, lift):
    random = np.random.default_rng(seed)
    columns, anyway = deal(random)
    luck, treated = random.random(len(anyway)), columns["treated"]
    bought = luck < anyway + lift * treated * (1 - anyway)
    assigned = pd.DataFrame({"user": range(len(anyway)), **columns})
    found = imlib.measure(assigned=assigned, adopted=np.flatnonzero(bought).tolist()).direct
    return found.low <= bought.sum() - (luck < anyway).sum() <= found.high


def honest_trial(seed):
    """Users with strong, skewed and sparse features, of which chance knew none."""
    random = np.random.default_rng(seed)
    count, share = random.choice([600, 3000, 12_000]), random.choice([0.5, 0.9])
    zeal = random.gamma(0.7, 1 / 0.7, count)
    features = pd.DataFrame(
        {
            "user": range(count),
            "orders": random.poisson(3 * zeal),
            "is active": random.poisson(zeal) > 0,
            "days since order": (random.exponential(60 / (zeal + 0.05))).round(),
            "spend": (zeal * random.lognormal(4, 0.5, count)).round(2),
            "region": random.choice([*"abcdefghijkl"], count),
            "postcode": random.zipf(1.3, count) % 900,
            "is staff": random.random(count) < 0.005,
        }
    )
    treated = random.random(count) < share
    rate = random.choice([0.03, 0.15]) * zeal * (1 + 0.5 * treated)
    return features, treated, random.random(count) < -np.expm1(-rate)


def is_refused(call, **arguments):
    try:
        call(**arguments)
    except imlib.InputError as error:
        return "Scores take" not in str(error)  # too few buyers are no question
    return False


def measure(worlds=WORLDS):
    logging.getLogger("imlib").setLevel(logging.ERROR)
    for name, deal in DESIGNS.items():
        shares = [np.mean([covers(deal, n, lift) for n in range(worlds)]) for lift in (0, 0.15)]
        detail = f"{shares[0]:.3f} with no effect, and {shares[1]:.3f} with one"
        yield Figure(f"{name}: intervals that cover the truth", min(shares), detail, at_least=0.93)
    trials, fits = [], []
    for features, treated, bought in map(honest_trial, range(worlds)):
        buyers, users = features[["user"]][bought], features[["user"]]
        assigned = features.assign(treated=treated)
        trials.append(is_refused(imlib.measure, assigned=assigned, adopted=buyers, ignore="*"))
        if len(fits) < worlds // 2:
            offers = users.assign(discount=0.2 * treated, accepted=bought)
            fits.append(is_refused(imlib.calibrate, offers=offers, features=features))
    for name, asked in (("trials", trials), ("tables of features", fits)):
        name = f"Honest {name} that are asked about"
        yield Figure(name, np.mean(asked), f"of {len(asked)}", at_most=1 / 50)
