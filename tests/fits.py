"""Fits whose draws are chosen by hand, so that what follows from them can be worked out."""

import numpy as np

from imlib.request.fit import Draws, Estimate, Fit
from imlib.response.chances import WORLDS


def fit_of(alphas=(), rates=(), **curves):
    """The worlds take these in turn. A curve is its chance at half price."""

    def in_turn(values):
        return np.resize(np.array(values, float), WORLDS if len(values) else 0).tolist()

    hazards = in_turn(-np.log1p(-np.array(rates)))
    draws = Draws(
        knots=[0.5] if curves else [],
        curves={name: [[each] for each in in_turn(own)] for name, own in curves.items()},
        tried={name: [0.5, 0.5] for name in curves},
        alpha=in_turn(alphas),
        everyone=hazards,
        unseen=hazards,
    )
    return Fit([], None, [], Estimate(np.mean(rates), 0, 1) if rates else None, draws=draws)
