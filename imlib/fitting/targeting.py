"""Each user's scores from their features and a past trial, and a check that the scores target well.

The candidates run from no difference between users, through logistic regressions in which the
features change an offer's effect more and more, to boosted trees. Cross-validation picks the
simplest that is about as good as the best.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.fitting.acceptance import knots_of
from imlib.inputs.features import Features
from imlib.inputs.score_table import ScoreTable
from imlib.model.fit import TARGETING, Finding

_FOLDS = 5
_FEWEST_BUYERS = 10
_MOST_ROWS = 200_000  # on which the model is chosen
_PRIOR_DEVIATIONS = (0.03, 0.1, 0.3, 1.0)  # of a coefficient, per standard deviation of its feature
_OF_AN_EFFECT = (0.3, 1.0)  # the same for the change of an offer's effect, beside those
_FEWEST_FOR_TREES = 2000
_BEYOND_CHANCE = 2.0  # standard errors
_QINI_POINTS = 20
_TOO_GOOD = 0.98  # the area under the ROC curve of a feature that must have seen the outcome


@dataclass(frozen=True)
class PastTest:
    """Past users, each with a discount, which is 0 for none, and whether they bought."""

    users: Sequence[str]
    discounts: Array
    bought: Array
    is_randomized: bool


@dataclass(frozen=True)
class Targeting:
    scores: ScoreTable
    check: Finding
    qini: list[list[float]] | None  # the share who get an offer, and the buyers that this causes


@dataclass(frozen=True)
class _Model:
    """`deviation` is 0 for users who are alike, and None for trees."""

    deviation: float | None
    of_an_effect: float = 0.0

    def _design(self, features: Array, levels: Array, sizes: Array) -> Array:
        own = np.eye(len(sizes))[levels, 1:]
        if self.deviation is None:
            return np.column_stack([features, sizes[levels]])
        scaled = features * self.deviation
        changes = [scaled * self.of_an_effect * sizes[levels, None]] * (self.of_an_effect > 0)
        return np.column_stack([10 * own, scaled, *changes])  # an offer's own level is not shrunk

    def fitted(self, features: Array, levels: Array, sizes: Array, bought: Array) -> Any:
        """A function that gives these users' chances, with a column for each level."""
        from sklearn.ensemble import HistGradientBoostingClassifier  # slow to load
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(solver="newton-cholesky")
        if self.deviation is None:
            model = HistGradientBoostingClassifier(
                learning_rate=0.07,
                max_depth=3,
                min_samples_leaf=50,
                early_stopping=False,
                random_state=0,
                monotonic_cst=[0] * features.shape[1] + [1],
            )
        with warnings.catch_warnings(action="ignore"):  # of a column that is constant in a fold
            model.fit(self._design(features, levels, sizes), bought)

        def chances(users: Array) -> Array:
            designs = (
                self._design(users, np.full(len(users), at), sizes) for at in range(len(sizes))
            )
            return np.stack([model.predict_proba(design)[:, 1] for design in designs], axis=1)

        return chances


def targeting(features: Features, past: PastTest, seed: int) -> Targeting:
    row_of = {user: row for row, user in enumerate(features.users)}
    # In the order of the ids, so that the order of the rows changes nothing.
    known = sorted(
        (i for i, user in enumerate(past.users) if user in row_of),
        key=lambda i: (past.users[i], past.discounts[i]),
    )
    rows = np.array([row_of[past.users[i]] for i in known], np.int64)
    discounts, bought = past.discounts[known], past.bought[known]
    if (
        min(bought.sum(), (~bought).sum()) < _FEWEST_BUYERS
        or discounts.all()
        or not discounts.any()
    ):
        raise InputError(
            f"{features.name}: it lists {len(rows):,} of the past users, of whom {bought.sum():,} "
            f"bought. Scores take {_FEWEST_BUYERS} who did and did not, with an offer and without"
        )
    _refuse_leaks(features, rows, bought)
    values, knots = _standardized(features.values), np.append(0, knots_of(discounts[discounts > 0]))
    levels = knots.searchsorted(discounts)
    sizes = np.sqrt(knots / discounts[discounts > 0].mean())  # larger offers differ more by user
    random = np.random.default_rng([seed, 5])
    some = random.permutation(len(rows))[:_MOST_ROWS]
    some = some[np.argsort(bought[some], kind="stable")]  # so that each fold has its buyers
    model, held_out = _chosen(values[rows[some]], levels[some], sizes, bought[some])
    check, qini = _checked(held_out, levels[some], bought[some], past.is_randomized)
    chances = model.fitted(values[rows], levels, sizes, bought)(values)
    if not check.passed:  # then an offer persuades the same share of everyone
        none = chances[:, :1]
        added = np.maximum((chances - none).mean(axis=0) / (1 - none.mean()), 0)
        chances = none + (1 - none) * added
    scores = ScoreTable(
        features.name, features.users, knots.round(6), chances.round(6), is_fitted=True
    )
    return Targeting(scores, check, qini)


def _ranks(values: Array) -> Array:
    """From 1, and the mean one for equal values."""
    _, own, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[own]


def _refuse_leaks(features: Features, rows: Array, bought: Array) -> None:
    for title, column in zip(features.titles, np.nan_to_num(features.values[rows]).T, strict=True):
        area = (_ranks(column)[bought].mean() - (bought.sum() + 1) / 2) / (~bought).sum()
        if max(area, 1 - area) > _TOO_GOOD:
            raise InputError(
                f"{features.name}: column {quoted(title)} tells who bought almost without fail, so "
                "it was not known beforehand; leave it out with --ignore "
                f"{quoted('features:' + title)}"
            )


def _standardized(values: Array) -> Array:
    """By rank, so that no outlier decides a fit. A gap counts as the middle, and is marked."""
    is_gap, columns = np.isnan(values), []
    for column, gaps in zip(values.T, is_gap.T, strict=True):
        ranks = np.zeros(len(column))
        ranks[~gaps] = _ranks(column[~gaps]) - ((~gaps).sum() + 1) / 2
        columns += [ranks, gaps - gaps.mean()][: 1 + gaps.any()]
    found = np.stack(columns, axis=1)
    return found / np.maximum(found.std(axis=0), 1e-12)


def _chosen(features: Array, levels: Array, sizes: Array, bought: Array) -> tuple[_Model, Array]:
    """The model, and each row's chances as it forecast them without that row."""
    folds = np.arange(len(bought)) % _FOLDS

    def held_out(model: _Model) -> tuple[_Model, Array, Array]:
        chances = np.empty((len(bought), len(sizes)))
        for own in (folds == fold for fold in range(_FOLDS)):
            fitted = model.fitted(features[~own], levels[~own], sizes, bought[~own])
            chances[own] = fitted(features[own])
        own_level = chances[np.arange(len(bought)), levels].clip(1e-6, 1 - 1e-6)
        return model, chances, -np.log(np.where(bought, own_level, 1 - own_level))

    def best_of(tried: list[tuple[_Model, Array, Array]]) -> tuple[_Model, Array, Array]:
        return min(tried, key=lambda each: each[2].mean())

    def is_clearly_better(losses: Array, than: Array) -> bool:
        gains = than - losses
        return bool(gains.mean() > gains.std() / len(gains) ** 0.5)

    alike = held_out(_Model(0.0))
    best = best_of([held_out(_Model(deviation)) for deviation in _PRIOR_DEVIATIONS])
    stronger = {best[0].deviation or 0, min(1.0, 3 * (best[0].deviation or 0))}
    best = best_of(
        [best, *(held_out(_Model(d, own)) for d in sorted(stronger) for own in _OF_AN_EFFECT)]
    )
    if len(bought) >= _FEWEST_FOR_TREES and is_clearly_better(
        (trees := held_out(_Model(None)))[2], best[2]
    ):
        best = trees
    return best[:2] if is_clearly_better(best[2], alike[2]) else alike[:2]


def _checked(
    held_out: Array, levels: Array, bought: Array, is_randomized: bool
) -> tuple[Finding, list[list[float]] | None]:
    """Whether offers cause more buyers among those whom the model ranks first."""
    alike = "So the plan takes an offer to persuade the same share of everyone."
    if not is_randomized:
        return Finding(
            TARGETING, None, f"Not possible without a control arm among the offers. {alike}"
        ), None
    is_offered, shares = levels > 0, np.bincount(levels, minlength=held_out.shape[1]) / len(levels)
    uplifts = held_out[:, 1:] @ shares[1:] / shares[1:].sum() - held_out[:, 0]
    # An unbiased estimate of each row's effect, sharpened by the model's own forecast.
    errors = bought - held_out[np.arange(len(levels)), levels]
    effects = uplifts + errors / np.where(is_offered, is_offered.mean(), -(~is_offered).mean())
    folds, ranks = np.arange(len(levels)) % _FOLDS, np.zeros(len(levels))
    for own in (folds == fold for fold in range(_FOLDS)):  # each fold's model has its own level
        ranks[own] = (_ranks(-uplifts[own].round(9)) - 0.5) / own.sum()
    gains = (0.5 - ranks) * (effects - effects.mean())
    error = gains.std() / len(gains) ** 0.5
    passed = bool(error > 1e-12 and gains.mean() > _BEYOND_CHANCE * error)
    steps = np.arange(_QINI_POINTS + 1) / _QINI_POINTS
    is_tied = ranks.std() < 1e-3
    caused = [effects.sum() * step if is_tied else effects[ranks < step].sum() for step in steps]
    best, random = caused[round(0.3 * _QINI_POINTS)], 0.3 * caused[-1]
    found = (
        f"Among users whom the model had not seen, the best 30% bring {best:,.0f} extra buyers, "
        f"against {random:,.0f} at random."
    )
    verdict = (
        f"The scores beat random targeting. {found}"
        if passed
        else f"The scores do not clearly beat random targeting. {found} {alike}"
    )
    figures = {"best": round(float(best), 1), "random": round(float(random), 1)}
    return Finding(TARGETING, passed, verdict, figures), np.stack([steps, caused], axis=1).round(
        3
    ).tolist()
