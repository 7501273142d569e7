"""Tests whether offers cause more buyers among those whom a model ranks first.

In cross-validation each fold trains the others' models, so the folds' results are not independent.
Here a fold is ranked by a model that was chosen and fitted on the earlier folds alone, as in Wager,
"Sequential Validation of Treatment Heterogeneity" (arXiv 2405.05534). Their results then add up.
"""

import numpy as np
from scipy.stats import rankdata

from imlib.arrays import Array
from imlib.fitting.uplift_models import FEWEST_FOR_TREES, Model, Outcomes
from imlib.request.fit import TARGETING, Finding

_FOLDS = 8  # the first only trains, so more folds test more users; each costs a fit of every model
_MODELS = (Model(0.1, 1.0), Model(0.3, 1.0), Model(0.3, 0.3))  # the first ranks the second fold
_BEYOND_CHANCE = 2.0  # standard errors: a one-sided test at 2.3 %
_BEST = 0.3  # the share of the users that the verdict speaks of
_QINI_POINTS = 20  # of the curve that is drawn
_INSTEAD = "So the plan goes only by each user's chance of buying anyway."

NOT_POSSIBLE = Finding(
    TARGETING, None, f"Not possible without a control arm among the offers. {_INSTEAD}"
)


def targeting_check(
    past: Outcomes, sizes: Array, offered_shares: Array, units: Array
) -> tuple[Finding, list[list[float]] | None]:
    """Return the finding and the Qini curve: the buyers caused by offers to each top share.

    `offered_shares` has each user's chance of an offer. `units` are the users or the clusters that
    were assigned, and their numbers must be in a random order.
    """
    folds = units % _FOLDS
    chances, is_ranked = _ranked_in_turn(past, sizes, folds)
    if not is_ranked.any():
        return Finding(TARGETING, None, f"Not possible: too few bought. {_INSTEAD}"), None
    count = len(folds)
    past, chances, folds = past.take(is_ranked), chances[is_ranked], folds[is_ranked]
    shares, units = offered_shares[is_ranked], units[is_ranked]
    mix = np.bincount(past.levels, minlength=len(sizes))[1:] + 1e-9
    uplifts = chances[:, 1:] @ mix / mix.sum() - chances[:, 0]
    # An unbiased estimate of each user's effect, sharpened by the model's own forecast.
    errors = past.bought - chances[np.arange(len(chances)), past.levels]
    effects = uplifts + errors / np.where(past.levels > 0, shares, shares - 1)
    ranks = np.zeros(len(effects))
    for own in (folds == fold for fold in np.unique(folds)):  # each model has its own level
        ranks[own] = (rankdata(-uplifts[own].round(9), "ordinal") - 0.5) / own.sum()

    def is_positive(terms: Array) -> bool:
        error = np.linalg.norm(np.bincount(units, terms - terms.mean()))
        return bool(error > 1e-12 and terms.sum() > _BEYOND_CHANCE * error)

    ranks_well = is_positive((0.5 - ranks) * (effects - effects.mean()))
    wins_buyers = is_positive(effects * (ranks < _BEST))
    steps = np.arange(_QINI_POINTS + 1) / _QINI_POINTS
    caused = [effects[ranks < step].sum() * count / len(effects) for step in steps]
    best, random = caused[round(_BEST * _QINI_POINTS)], _BEST * caused[-1]
    verdict = (
        f"Among users whom the model had not seen, the best {_BEST:.0%} bring {best:z,.0f} extra "
        f"buyers, against {random:z,.0f} at random."
    )
    if not ranks_well:
        verdict = f"The scores do not clearly beat random targeting. {verdict} {_INSTEAD}"
    elif not wins_buyers:
        verdict = f"The offers do not clearly win even the best users. {verdict} {_INSTEAD}"
    else:
        verdict = f"The scores beat random targeting. {verdict}"
    figures = {"best": round(float(best), 1), "random": round(float(random), 1)}
    qini = np.stack([steps, caused], axis=1).round(3).tolist()
    return Finding(TARGETING, ranks_well and wins_buyers, verdict, figures), qini


def _ranked_in_turn(past: Outcomes, sizes: Array, folds: Array) -> tuple[Array, Array]:
    """Each user's chances by the model with the least loss so far, and who has them."""
    models = [*_MODELS, *[Model(None)] * (len(folds) >= FEWEST_FOR_TREES)]
    chances, losses = np.zeros((len(folds), len(sizes))), np.zeros(len(models))
    is_ranked = np.zeros(len(folds), bool)
    for fold in range(1, _FOLDS):
        earlier, own = past.take(folds < fold), past.take(folds == fold)
        if len(own.bought) and 0 < earlier.bought.sum() < len(earlier.bought):
            forecasts = [model.fitted(earlier, sizes)(own.features) for model in models]
            chances[folds == fold], is_ranked[folds == fold] = forecasts[losses.argmin()], True
            losses += [own.losses(each).sum() for each in forecasts]
    return chances, is_ranked
