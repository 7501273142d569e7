"""What the holdout's coins alone would show, if offers caused nothing.

Then every user's outcome is fixed, and drawing the coins again gives the exact law of the estimate.
That holds however few have bought, where a normal interval around the estimate does not.
"""

import numpy as np

from imlib.arrays import Array

_DRAWS = 4000  # so that 100 lie beyond the 97.5 % point, which holds its level to a tenth
_FALSE_CLAIMS = 0.025  # one end of a 95 % interval
_MOST_DRAWN = 100  # kinds of offer. The others weigh less, and their sum is taken as normal


def null_draws(scores: Array, sending: Array, seed: int = 0, counts: Array | None = None) -> Array:
    """Return draws of the sum of `scores` times (sent - `sending`), over fresh coins.

    `counts` says for how many offers each score stands.
    """
    random = np.random.default_rng([seed, 4])
    kinds, kind_of = np.unique(scores.round(9) + 1j * sending, return_inverse=True)
    sizes = np.bincount(kind_of, counts).astype(np.int64)
    order = np.argsort(-np.abs(kinds.real), kind="stable")
    scores, sending, sizes = kinds.real[order], kinds.imag[order], sizes[order]
    drawn, rest = slice(_MOST_DRAWN), slice(_MOST_DRAWN, None)
    sent = (random.random((_DRAWS, len(sizes[drawn])), np.float32) < sending[drawn]).astype(float)
    several = np.flatnonzero(sizes[drawn] > 1)
    sent[:, several] = random.binomial(sizes[several], sending[several], (_DRAWS, len(several)))
    variance = (sizes * sending * (1 - sending) * scores**2)[rest].sum()
    exact = (sent - (sizes * sending)[drawn]) @ scores[drawn]
    return exact + np.sqrt(variance) * random.standard_normal(_DRAWS)


def critical_value(draws: Array, false_claims: float = _FALSE_CLAIMS) -> float:
    """Return the value that an estimate must exceed to show an effect. A tie does not."""
    return float(np.quantile(draws, 1 - false_claims, method="higher") + 1e-5 * draws.std() + 1e-9)
