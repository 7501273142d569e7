"""Terms for tests of rules that do not depend on what a price turns on."""

# A price then changes only the unit of money.
ONLY_A_UNIT = {
    "default_curve": "concave",
    "organic": 0,
    "charge": "offered",
    "direct": False,
    "learn": False,
}
# Coupons cost when they are redeemed, everyone answers at once, and the budget covers them all.
AT_ONCE = ONLY_A_UNIT | {"charge": "redeemed", "overspend_risk": 0, "redeem_days": 0}
