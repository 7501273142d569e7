"""Indexes with known weights, for testing what reads an index."""

import numpy as np

from imlib.arrays import Ragged
from imlib.coverage.index import Index
from imlib.request.curves import CurvePoints
from imlib.request.pricing import Pricing
from imlib.sampling.patterns import Patterns
from tests import exact


def random_weights(random, users, patterns, widest=4):
    """Pattern weights in whole thousandths, as `exact.patterns` gives them."""
    weights = {frozenset([user]): random.integers(1, 3000) / 1000 for user in range(users)}
    for _ in range(patterns):
        size = random.integers(2, min(users, widest) + 1)
        members = frozenset(random.choice(users, size, replace=False).tolist())
        weights[members] = random.integers(1, 4000) / 1000
    return weights


def index_of(weights, users):
    members = np.array([user for each in weights for user in each], np.int32)
    sets = Ragged.of_sizes([len(each) for each in weights], members)
    counts = np.round(np.array(list(weights.values())) * 1000).astype(np.int64)
    return Index.of(np.arange(users), Patterns.tally(users, sets, counts, 0), 0.001)


def random_curves(random, users):
    """Each user's curve, by name and as imlib's rows."""
    names = {user: str(random.choice(list(exact.CURVES))) for user in range(users)}
    return names, CurvePoints().rows([names[user] for user in range(users)], Pricing())


def worth(weights, names, amounts):
    chances = {user: exact.CURVES[names[user]](amount / 1e6) for user, amount in enumerate(amounts)}
    return exact.value(weights, chances)
