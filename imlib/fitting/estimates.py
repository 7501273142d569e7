"""Draws as a `Fit` holds them: rounded, and summed up by a median and a 95 % interval."""

from dataclasses import replace
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.request.fit import Estimate, Fit
from imlib.response.calendar import MEDIAN

ONE_SIDED_Z95 = 1.645  # standard errors, for a one-sided test at 5 %


def rounded(values: Array, digits: int = 6) -> Any:
    return np.round(values, digits).tolist()


def estimate_of(draws: Array, digits: int = 6) -> Estimate:
    return Estimate(*rounded(np.quantile(draws, [0.5, 0.025, 0.975]), digits))


def with_delays(fit: Fit, delays: Array) -> Fit:
    """Return the fit with these draws of a redemption's delay, each a median and a shape."""
    draws = replace(fit.draws, delays=rounded(delays, 4))
    return replace(fit, redeem_days=estimate_of(delays[:, MEDIAN], 2), draws=draws)
