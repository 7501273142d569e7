"""The models of who buys with which discount, and the choice among them.

They run from no difference between users, through logistic regressions in which the features
change an offer's effect more and more, to boosted trees. Cross-validation picks the simplest that
is about as good as the best.
"""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from imlib.arrays import Array

_FOLDS = 5  # scikit-learn's default
_PRIOR_DEVIATIONS = (0.03, 0.1, 0.3, 1.0)  # of a coefficient, per standard deviation of its feature
_OF_AN_EFFECT = (0.3, 1.0)  # multiples of those, for how a feature changes an offer's effect
FEWEST_FOR_TREES = 2000  # rows; on fewer, trees would cost time and have few buyers in a leaf
# Buyers are few, so scikit-learn's default trees overfit. On simulated trials of 3,000 and 20,000
# users, its learning rate raises the error of the chances by 13 %, and unlimited depth by 80 %.
_LEARNING_RATE, _TREE_DEPTH = 0.07, 3
# The prior deviation of a discount's own effect, so wide that the effect is not shrunk. At 1, the
# uplift of a trial of 1,000 users with few buyers comes out 13 % too low.
_DEVIATION_OF_A_DISCOUNT = 10
_MOST_FOR_ONE_THREAD = 200_000  # rows, which covers every fit that chooses or checks a model


class Outcomes(NamedTuple):
    """A row for each past user. Level 0 is no offer, and the others are the rising discounts."""

    features: Array
    levels: Array
    bought: Array
    weights: Array  # they make the arms alike, where their shares differ between strata

    def take(self, rows: Array) -> "Outcomes":
        return Outcomes(*(column[rows] for column in self))

    def losses(self, chances: Array) -> Array:
        """Each user's weighted log loss. `chances` has a column for each level."""
        own = chances[np.arange(len(chances)), self.levels].clip(1e-6, 1 - 1e-6)
        return -np.log(np.where(self.bought, own, 1 - own)) * self.weights


@dataclass(frozen=True)
class Model:
    """A logistic regression whose coefficients have the prior `deviation`, or with None, trees.

    At a deviation of 0, all users are alike. `of_an_effect` times it is the prior deviation of how
    far a feature changes an offer's effect.
    """

    deviation: float | None
    of_an_effect: float = 0.0

    def _design(self, features: Array, levels: Array, sizes: Array) -> Array:
        own = np.eye(len(sizes))[levels, 1:]
        if self.deviation is None:
            return np.column_stack([features, sizes[levels]])
        scaled = features * self.deviation
        changes = [scaled * self.of_an_effect * sizes[levels, None]] * (self.of_an_effect > 0)
        return np.column_stack([_DEVIATION_OF_A_DISCOUNT * own, scaled, *changes])

    def fitted(self, past: Outcomes, sizes: Array) -> Callable[[Array], Array]:
        """A function that gives users' chances from their features, with a column for each level.

        `sizes` says how much each level's effect may differ between users.
        """
        from sklearn.ensemble import HistGradientBoostingClassifier  # slow to load
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(solver="newton-cholesky")
        if self.deviation is None:
            model = HistGradientBoostingClassifier(
                learning_rate=_LEARNING_RATE,
                max_depth=_TREE_DEPTH,
                early_stopping=False,
                random_state=0,
                monotonic_cst=[0] * past.features.shape[1] + [1],
            )
        weights = None if (past.weights == 1).all() else past.weights
        # The warnings are of a column that is constant in a fold.
        with warnings.catch_warnings(action="ignore"), _threads_for(len(past.bought)):
            model.fit(self._design(past.features, past.levels, sizes), past.bought, weights)

        def chances(users: Array) -> Array:
            designs = (
                self._design(users, np.full(len(users), at), sizes) for at in range(len(sizes))
            )
            with _threads_for(len(users)):
                return np.stack([model.predict_proba(design)[:, 1] for design in designs], axis=1)

        return chances


def _threads_for(rows: int) -> AbstractContextManager[object]:
    """A context with one thread, if the rows are few.

    Threads wait for each other at every node of a tree. On a busy machine each wait lasts until
    the other thread gets a core, and a fit of seconds takes minutes.
    """
    return _thread_pools().limit(limits=1) if rows <= _MOST_FOR_ONE_THREAD else nullcontext()


@cache
def _thread_pools() -> ThreadpoolController:
    """The pools of the libraries that are loaded, so scikit-learn must be. Finding them is slow."""
    return ThreadpoolController()


class Tried(NamedTuple):
    model: Model
    chances: Array  # each user's, as the model forecast them without that user
    losses: Array


def chosen_model(past: Outcomes, sizes: Array) -> Tried:
    """Return the simplest model that is about as good as the best, by cross-validation.

    The users must be in an order that gives each fold its buyers.
    """
    folds = np.arange(len(past.bought)) % _FOLDS

    def tried(model: Model) -> Tried:
        chances = np.empty((len(folds), len(sizes)))
        for own in (folds == fold for fold in range(_FOLDS)):
            chances[own] = model.fitted(past.take(~own), sizes)(past.features[own])
        return Tried(model, chances, past.losses(chances))

    def best_of(*candidates: Tried) -> Tried:
        return min(candidates, key=lambda each: each.losses.mean())

    def if_clearly_better(candidate: Tried, simpler: Tried) -> Tried:
        gains = simpler.losses - candidate.losses
        return candidate if gains.mean() > gains.std() / len(gains) ** 0.5 else simpler

    best = best_of(*(tried(Model(deviation)) for deviation in _PRIOR_DEVIATIONS))
    best = best_of(best, *(tried(Model(best.model.deviation, own)) for own in _OF_AN_EFFECT))
    if len(folds) >= FEWEST_FOR_TREES:
        best = if_clearly_better(tried(Model(None)), best)
    return if_clearly_better(best, tried(Model(0.0)))
