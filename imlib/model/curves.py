"""Acceptance curves: the chance p(c) that a user accepts the discount c.

A curve is a row (a, b) with p(c) = a·c + b·c². Only this module and `imlib.allocate.line` look
inside a row.
"""

from collections.abc import Iterable

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.tables import UserTable

CURVES = {"concave": (2.0, -1.0), "linear": (1.0, 0.0), "quadratic": (0.0, 1.0)}
DEFAULT_CURVE = "concave"


def curve_names(table: UserTable) -> dict[str, str]:
    names = {}
    for user, value, place in zip(table.users, table.values, table.places, strict=True):
        names[user] = value.strip().lower() if isinstance(value, str) else ""
        if names[user] not in CURVES:
            raise InputError(
                f"{place}: the curve {quoted(value)} is not one of {', '.join(CURVES)}"
            )
    return names


def curve_rows(names: dict[str, str], users: Iterable[str]) -> Array:
    rows = [CURVES[names.get(user, DEFAULT_CURVE)] for user in users]
    return np.array(rows, np.float64).reshape(-1, 2)


def chances(curves: Array, discounts: Array) -> Array:
    return discounts * (curves[:, 0] + curves[:, 1] * discounts)
