"""Money is counted in whole millionths of a full-price product, so that sums are exact."""

from decimal import Decimal

FULL = 1_000_000
LARGEST_BUDGET = 1e9
SLACK = 1e-3  # of a millionth: more than the rounding in a sum of fees


def millionths(amount: float) -> int:
    return round(amount * FULL)


def millionths_within(amount: float) -> int:
    """Rounded down, so that no budget is exceeded, but not for a float's last few bits."""
    return int(Decimal(f"{amount:.15g}") * FULL)
