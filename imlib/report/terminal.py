"""Prints any result for a person. Importing a `_text` module registers its results with `show`."""

from rich.console import Console

from imlib.report import (  # noqa: F401
    campaign_text,
    comparison_text,
    fit_text,
    graph_text,
    measurement_text,
    programme_text,
    spread_text,
)
from imlib.report.console import show


def print_result(result: object) -> None:
    show(result, Console())
