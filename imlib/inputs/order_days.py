"""The days on which a shop had orders: its usual pauses, and where its table begins and ends.

One mistyped date or one order placed ahead must not stretch a table over days that it lacks.
"""

import numpy as np

from imlib.arrays import Array

_LONGEST_HOLIDAY = 4  # days on which a busy shop may be shut, as over Easter
_FEWEST_IN_A_RUN = 7  # fewer days with orders, beyond a long gap, are taken for stray rows


def quiet_days(days: Array) -> int:
    """How long a shop may well go without an order, by the days on which it had some.

    A gap far longer than nearly all others is a stray row or an outage, and excuses nothing.
    """
    gaps = np.diff(days) - 1
    usual = np.quantile(gaps, 0.9, method="lower") if len(gaps) else 0
    return int(gaps[gaps <= _LONGEST_HOLIDAY + 4 * usual].max(initial=0))


def span_of(days: Array) -> tuple[int, int]:
    """Return the first day and the day after the last, without stray rows at either end."""
    runs = np.split(days, np.flatnonzero(np.diff(days) - 1 > quiet_days(days)) + 1)
    enough = min(_FEWEST_IN_A_RUN, max(map(len, runs)))
    long_runs = [run for run in runs if len(run) >= enough]
    return int(long_runs[0][0]), int(long_runs[-1][-1]) + 1


def beginning_for(days: Array, start: int) -> int:
    """Return the first day of a table that should reach back to `start`.

    A few days around `start` count even before a long gap, since a shop may close for a while.
    """
    near = days[days >= start - quiet_days(days)][:1]
    return min([span_of(days)[0], *near.tolist()])
