"""The chance that codes which are used many times cost more than the money left."""

import numpy as np

from imlib.arrays import Array

# Up to so many codes, their sum's distribution is built exactly. The gamma distribution overstates
# a small risk by a quarter at 10 codes, and by 3 % at 256.
_FEW_CODES = 256
_CELLS_PER_USE = 32  # of the grid of money, to a mean cost; rounding up then adds under 2 %


def risks_of_uses(costs: Array, unit: float | None, left: Array, more_than: Array) -> Array:
    """For each number of codes, from none on, the chance of an overrun.

    One use of each code `costs` so much. `more_than` has the chances of its numbers of uses, as
    `Counts` gives them. The first i + 1 codes may cost `left[i]`.
    """
    if len(costs) <= _FEW_CODES:
        grid = unit or costs.mean() / _CELLS_PER_USE
        steps = np.ceil(costs / grid - 1e-6).astype(np.int64)
        risks = _exactly(steps, np.minimum(left // grid, len(more_than) * steps.sum()), more_than)
    else:
        risks = _by_moments(costs, (left // unit + 0.5) * unit if unit else left, more_than)
    return np.maximum.accumulate(np.append(0, risks))


def _exactly(steps: Array, room: Array, more_than: Array) -> Array:
    chances = -np.diff(more_than, axis=0, prepend=1, append=0)
    masses, risks = np.ones(1), np.ones(len(steps))
    for code, step in enumerate(steps.tolist()):
        wider = np.zeros(len(masses) + step * len(more_than))
        for uses, chance in enumerate(chances[:, code]):
            wider[uses * step : uses * step + len(masses)] += chance * masses
        masses = wider[: max(0, int(room[code]) + 1)]
        risks[code] = max(0.0, 1 - masses.sum())
    return risks


def _by_moments(costs: Array, room: Array, more_than: Array) -> Array:
    """By the gamma distribution with the sum's first three moments."""
    from scipy.special import gammaincc  # slow to load

    counts = np.arange(len(more_than) + 1)
    first, second, third = (np.diff(counts**power) @ more_than for power in (1, 2, 3))
    mean = np.cumsum(costs * first)
    variance = np.maximum(np.cumsum(costs**2 * (second - first**2)), 1e-12)
    cubes = np.cumsum(costs**3 * (third - 3 * first * second + 2 * first**3))
    shape = 4 / np.maximum(cubes / variance**1.5, 1e-3) ** 2
    beyond = shape + (room - mean) * np.sqrt(shape / variance)
    return np.asarray(gammaincc(shape, np.maximum(beyond, 0)))
