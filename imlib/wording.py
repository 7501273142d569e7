"""Numbers and users' text, as the terminal and the page both show them."""

import math

from imlib.messages import worded


def plain(text: object) -> str:
    """Worded for its reader, and with no control character, which could rewrite a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in worded(str(text)))


def amount(value: float) -> str:
    return f"{value:z,.6f}".rstrip("0").rstrip(".")


def money(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 0.1 else amount(value)


def estimate(value: float) -> str:
    size = abs(value)
    return f"{value:,.0f}" if size >= 100 else f"{value:.1f}" if size >= 10 else f"{value:.2f}"


def roughly(value: float) -> str:
    """To three digits at most. A campaign's forecasts are rounded so wherever they stand."""
    return (
        f"{round(float(f'{value:.3g}')):,}" if abs(value) >= 10 else amount(float(f"{value:.2g}"))
    )


def chance(share: float, runs: int) -> str:
    """A share of a hundred runs or more, no more finely than so many runs can tell a chance."""
    count = round(share * runs)
    if count in (0, runs):  # the rule of three gives a 95 % bound
        bound = max(1, math.ceil(300 / runs))
        return f"above {100 - bound}%" if count else f"below {bound}%"
    return "below 1%" if share < 0.005 else "above 99%" if share > 0.995 else f"about {share:.0%}"


def per_cent(share: float) -> str:
    return f"{100 * share:.2f}".rstrip("0").rstrip(".") + "%"
