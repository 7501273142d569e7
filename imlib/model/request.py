"""What a user asks for, as one frozen value. It names users by id, and needs no graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from imlib.errors import InputError, check_number, flag_of
from imlib.inputs.rows import LARGEST_AMOUNT
from imlib.inputs.score_table import ScoreTable
from imlib.inputs.user_table import UserTable
from imlib.model.assumptions import checked_rates
from imlib.model.curves import CurvePoints, curve_name
from imlib.model.fit import Fit, restored
from imlib.model.money import LARGEST_BUDGET
from imlib.model.pricing import Pricing
from imlib.model.terms import TERM_NAMES, Terms

SPLIT_RULES = ("auto", "degree")
_WORKED_OUT = {"is_a_keyword": False}


@dataclass(frozen=True, kw_only=True)
class Request:
    """Each field but the last three is a keyword of `imlib.Problem`, and so is each term."""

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
    default_curve: str | None
    scores: ScoreTable | None
    alpha: float | None = None
    organic: float | None = None
    introduce_rate: float = 1.0
    fit: Fit | None
    beside: tuple[str, ...]
    terms: Terms = field(metadata=_WORKED_OUT)
    held: Mapping[str, int] = field(metadata=_WORKED_OUT)  # by those `beside`, until which day
    is_real: bool = field(metadata=_WORKED_OUT)  # as in `Problem`

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        """Checks a call's keywords, and adds the defaults. Other keywords are passed over."""
        terms, scores = Terms.of(arguments), scores_of(arguments)
        if scores and terms.discounts is None and terms.amounts is None:
            terms = replace(terms, discounts=tuple(scores.discounts[scores.discounts > 0].tolist()))
        return cls._of({**arguments, "scores": scores}, terms, terms.price is not None)

    @classmethod
    def stored(cls, arguments: Mapping[str, Any]) -> "Request":
        """From what a campaign has kept, which holds the defaults that it was planned under."""
        return cls._of(arguments, Terms.stored(arguments), bool(arguments.get("is_real")))

    @classmethod
    def _of(cls, arguments: Mapping[str, Any], terms: Terms, is_real: bool) -> "Request":
        given = arguments.get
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
            default_curve=None
            if given("default_curve") is None
            else curve_name(given("default_curve")),
            scores=given("scores"),
            **checked_rates(given("organic"), given("introduce_rate"), given("alpha")),
            fit=restored(fit) if isinstance(fit, Mapping) else fit,
            beside=tuple(given("beside") or ()),
            terms=terms,
            held=given("held") or {},
            is_real=is_real,
        )


def scores_of(arguments: Mapping[str, Any]) -> ScoreTable | None:
    """Those that are given, or else those of a fit to features, unless curves are stated."""
    scores, fit = arguments.get("scores"), arguments.get("fit")
    stated = [
        name
        for name in ("curves", "curve_points", "default_curve")
        if _has_any(arguments.get(name))
    ]
    if scores is not None and stated:
        raise InputError(
            f"{flag_of(stated[0])} does not apply with --scores, which give the curves"
        )
    return fit.score_table if scores is None and not stated and isinstance(fit, Fit) else scores


def _has_any(given: Any) -> bool:
    return bool(getattr(given, "users", getattr(given, "by_name", given)))


TABLES = tuple(each.name for each in fields(Request) if "UserTable" in str(each.type))
NAMES = (*(each.name for each in fields(Request) if not each.metadata), *TERM_NAMES)
# Those that a call takes as optional keywords.
BUSINESS = tuple(name for name in NAMES if name not in ("accessible", "budget", "split"))


def check_budget(budget: Any, split: Any, terms: Terms) -> None:
    check_number("the budget", budget, 0, LARGEST_BUDGET * (terms.price or 1))
    if split not in (None, *SPLIT_RULES):
        check_number("the split", split, 0, 1)
