"""A fit, in words and on a terminal."""

from rich.console import Console

from imlib.report.console import say, show, show_table
from imlib.request.fit import Finding, Fit
from imlib.wording import amount, per_cent


def headline(fit: Fit) -> str:
    """How many buy anyway and how strong word of mouth is, as far as the data tell."""
    if fit.organic is None:
        return (
            "These answers show how many take each discount. To fit word of mouth too, give a "
            "graph and who bought."
        )
    anyway = f"About {fit.organic.estimate:.1%} buy anyway"
    if fit.alpha is None:
        return f"{anyway}. To fit word of mouth too, give a graph."
    strength = f"about {fit.alpha.estimate:.2f}"
    if fit.may_be_likeness:
        strength = f"at most {min(fit.alpha.high, fit.most_alpha):.2f}"
    return f"{anyway}, and the strength of word of mouth is {strength}."


def figures(fit: Fit) -> list[tuple[str, str, str]]:
    """A fit's numbers, each with its name and its interval."""
    within = f", in {amount(fit.days)} days" if fit.days else ""
    parts = {
        "Alpha": (fit.alpha, ".2f"),
        f"The share who buy anyway{within}": (fit.organic, ".2%"),
        "How much that differs between groups": (fit.group_spread, ".0%"),
        "The median days until a coupon is redeemed": (fit.redeem_days, ".1f"),
    }
    return [
        (name, f"{own.estimate:{form}}", f"{own.low:{form}} to {own.high:{form}}")
        for name, (own, form) in parts.items()
        if own
    ]


def check_title(check: Finding) -> str:
    outcome = {True: "passed", False: "not passed", None: "not run"}[check.passed]
    return f"{check.name.capitalize()}: {outcome}"


@show.register
def _show_fit(fit: Fit, console: Console) -> None:
    rows = [
        (
            p.curve,
            per_cent(p.discount),
            f"{p.chance:.1%}",
            f"{p.low:.1%} to {p.high:.1%}",
            f"{p.offers:,}",
        )
        for p in fit.curves
    ]
    if rows:
        show_table(console, ["curve", "discount", "chance", "95% interval", "offers"], rows)
    for name, value, interval in figures(fit):
        say(console, f"{name}: {value}", "bold")
        say(console, f"  95% interval: {interval}")
    for check in fit.checks:
        console.line()
        say(console, check_title(check), "bold" if check.passed else "bold yellow")
        say(console, f"  {check.verdict}")
