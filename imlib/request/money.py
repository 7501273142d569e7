"""Money is counted in whole millionths of a full-price product, so that sums are exact."""

from decimal import Decimal

FULL = 1_000_000
LARGEST_BUDGET = 1e9
SLACK = 1e-3  # of a millionth: more than the rounding in a sum of fees


def millionths(amount: float) -> int:
    return round(amount * FULL)


def millionths_within(amount: float) -> int:
    """Return the amount in millionths, rounded down so that no budget is exceeded.

    An amount that falls short of a whole millionth only by floating-point error is not lowered.
    """
    return int(Decimal(f"{amount:.15g}") * FULL)
