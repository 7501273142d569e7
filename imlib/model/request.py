"""What a user asks for, as one frozen value. It names users by id, and needs no graph."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from imlib.errors import InputError, check_number
from imlib.inputs.rows import LARGEST_AMOUNT
from imlib.inputs.user_table import UserTable
from imlib.model.assumptions import checked_rates
from imlib.model.curves import CurvePoints
from imlib.model.fit import Fit, restored
from imlib.model.money import LARGEST_BUDGET
from imlib.model.pricing import Pricing
from imlib.model.terms import TERM_NAMES, Terms

SPLIT_RULES = ("auto", "degree")


@dataclass(frozen=True, kw_only=True)
class Request:
    """Each field is a keyword of `imlib.Problem`, and so is each field of `terms`."""

    accessible: UserTable
    budget: float
    split: float | str | None
    curves: UserTable
    agent_curves: UserTable
    customers: UserTable
    values: UserTable | None
    exclude: UserTable
    curve_points: CurvePoints
    default_value: float | None
    organic: float | None = None
    introduce_rate: float = 1.0
    fit: Fit | None
    terms: Terms

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        """Checks a call's keywords, or those that a campaign has stored. Others are passed over."""
        given, terms = arguments.get, Terms.of(arguments)
        budget, split, default, fit = map(given, ("budget", "split", "default_value", "fit"))
        Pricing.of(terms)
        check_budget(budget, split, terms)
        tables: dict[str, Any] = {
            name: UserTable.of(name, given(name)) for name in TABLES if name != "values"
        }
        if default is not None:
            if given("values") is None:
                raise InputError("--default-value does not apply without --values")
            default = check_number("--default-value", default, 0, LARGEST_AMOUNT)
        return cls(
            **tables,
            budget=float(arguments["budget"]),
            split=split if split is None or isinstance(split, str) else float(split),
            values=None if given("values") is None else UserTable.of("values", given("values")),
            curve_points=CurvePoints.of(given("curve_points")),
            default_value=default,
            **checked_rates(given("organic"), given("introduce_rate")),
            fit=restored(fit) if isinstance(fit, Mapping) else fit,
            terms=terms,
        )


TABLES = tuple(each.name for each in fields(Request) if "UserTable" in str(each.type))
NAMES = (*(each.name for each in fields(Request) if each.name != "terms"), *TERM_NAMES)
# Those that a call takes as optional keywords.
BUSINESS = tuple(name for name in NAMES if name not in ("accessible", "budget", "split"))


def check_budget(budget: Any, split: Any, terms: Terms) -> None:
    check_number("the budget", budget, 0, LARGEST_BUDGET * (terms.price or 1))
    if split not in (None, *SPLIT_RULES):
        check_number("the split", split, 0, 1)
