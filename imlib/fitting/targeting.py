"""Each user's scores, from their features and a past trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit
from scipy.stats import rankdata

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.fitting.acceptance import knots_of
from imlib.fitting.design import Design
from imlib.fitting.leaks import refuse_leaks
from imlib.fitting.targeting_check import NOT_POSSIBLE, targeting_check
from imlib.fitting.uplift_models import Model, Outcomes, chosen_model
from imlib.inputs.features import Features
from imlib.inputs.score_table import ScoreTable
from imlib.request.fit import Finding
from imlib.texts import Texts

FEWEST_BUYERS = 10  # and as many others: two for each of five folds
_MOST_ROWS = 200_000  # on which the model is chosen and checked
# Its one feature is the log odds of buying anyway. An offer starts with the same odds ratio for
# all. A change of -1 per unit would add about as many buyers to all, and is two deviations away.
_BY_BUYING_ANYWAY = Model(deviation=1.0, of_an_effect=0.5)


@dataclass(frozen=True)
class PastTest:
    """Past users, each with a discount, which is 0 for none, and whether they bought.

    There is no `design` unless the users with no offer were a control arm.
    """

    users: Sequence[str]
    discounts: Array
    bought: Array
    design: Design | None


@dataclass(frozen=True)
class Targeting:
    scores: ScoreTable
    check: Finding
    qini: list[list[float]] | None  # the share who get an offer, and the buyers that this causes


def targeting(features: Features, past: PastTest, seed: int) -> Targeting:
    random = np.random.default_rng([seed, 5])
    known, rows = _with_features(features, past, random)
    discounts, bought = past.discounts[known], past.bought[known]
    has_both_arms = discounts.any() and not discounts.all()
    if min(bought.sum(), (~bought).sum()) < FEWEST_BUYERS or not has_both_arms:
        raise InputError(
            f"{features.name}: it lists {len(rows):,} of the past users, of whom {bought.sum():,} "
            f"bought. Scores take {FEWEST_BUYERS} who did and did not, with an offer and without"
        )
    refuse_leaks(features, rows, discounts > 0, bought)
    values, knots = _standardized(features.values), np.append(0, knots_of(discounts[discounts > 0]))
    levels, design = knots.searchsorted(discounts), past.design and past.design.take(known)
    sizes = np.sqrt(knots / discounts[discounts > 0].mean())  # larger offers differ more by user
    everyone = Outcomes(values[rows], levels, bought, _weights(levels, design))
    check, qini = NOT_POSSIBLE, None
    if design:
        some = np.flatnonzero(design.are_comparable)[:_MOST_ROWS]
        units = random.permutation(len(design.firsts))[design.units[some]]
        shares = design.treated_shares[some]
        check, qini = targeting_check(everyone.take(some), sizes, shares, units)
    sample = everyone.take(np.argsort(bought[:_MOST_ROWS], kind="stable"))
    model, held_out, _ = chosen_model(sample, sizes)
    chances = model.fitted(everyone, sizes)(values)
    if not check.passed:
        chances = _by_buying_anyway(sample, held_out[:, :1], chances[:, :1], sizes)
    scores = ScoreTable(
        features.name, Texts.of(features.users), knots.round(6), chances.round(6), is_fitted=True
    )
    return Targeting(scores, check, qini)


def _with_features(
    features: Features, past: PastTest, random: np.random.Generator
) -> tuple[Array, Array]:
    """The past users who have features, and their rows there, in a random order.

    It is drawn from the order of the ids, so that the order of the rows changes nothing.
    """
    row_of = {user: row for row, user in enumerate(features.users)}
    listed = (number for number, user in enumerate(past.users) if user in row_of)
    known = sorted(listed, key=lambda number: (past.users[number], past.discounts[number]))
    shuffled = random.permutation(np.array(known, np.int64))
    return shuffled, np.array([row_of[past.users[number]] for number in shuffled], np.int64)


def _weights(levels: Array, design: Design | None) -> Array:
    """Return weights under which every stratum has the same mix of discounts."""
    weights = np.ones(len(levels))
    for level in np.unique(levels).tolist() if design and design.strata.any() else ():
        assert design is not None
        is_in = levels == level
        weights[is_in] = is_in.mean() / design.means(is_in)[is_in]
    return weights


def _by_buying_anyway(past: Outcomes, held_out: Array, anyway: Array, sizes: Array) -> Array:
    """Return chances whose uplift depends only on each user's chance of buying `anyway`.

    `held_out` has that chance for the past users, from a model that had not seen them.
    """
    then, now = (logit(each.clip(1e-6, 1 - 1e-6)) for each in (held_out, anyway))
    centre = then.mean()
    odds = logit(
        _BY_BUYING_ANYWAY.fitted(past._replace(features=then - centre), sizes)(now - centre)
    )
    return expit(now + odds - odds[:, :1])


def _standardized(values: Array) -> Array:
    """Return the features as ranks, so that no outlier decides a fit.

    A gap gets the middle rank, and a column that marks it.
    """
    is_gap, columns = np.isnan(values), []
    for column, gaps in zip(values.T, is_gap.T, strict=True):
        ranks = np.zeros(len(column))
        ranks[~gaps] = rankdata(column[~gaps]) - ((~gaps).sum() + 1) / 2
        columns += [ranks, gaps - gaps.mean()][: 1 + gaps.any()]
    found = np.stack(columns, axis=1)
    return found / np.maximum(found.std(axis=0), 1e-12)
