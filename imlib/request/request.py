"""What a user asks for, as one frozen value. It names users by id, and needs no graph.

A campaign stores its request, and an amendment replaces some of its fields. This module loads
nothing heavy, since `--help` reads it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from imlib.errors import InputError, check_number
from imlib.messages import mention, mention_call
from imlib.request.money import LARGEST_BUDGET
from imlib.request.options import checked, option, options_of, within
from imlib.request.terms import IN_MONEY, TERM_NAMES, TERMS, Terms

if TYPE_CHECKING:
    from imlib.inputs.score_table import ScoreTable
    from imlib.inputs.user_table import UserTable
    from imlib.request.curves import CurvePoints
    from imlib.request.fit import Fit
    from imlib.request.habits import Habits

SPLIT_RULES = ("auto", "degree")
BASKETS = ("price", "value")
MOST_ORGANIC = 0.99
ADDING = ("accessible", "customers", "exclude")  # an amendment adds to these, and replaces others

_MOST_VALUE = 1e15
_NOT_FOR_ASKS = (
    *("discounts", "amounts", "max_discount", "agent_reward", "redeem_days", "split", "scores"),
    *("curves", "curve_points", "default_curve", "organic", "agent_curves", "introduce_rate"),
    *("values", "basket"),
)


def _table(name: str, given: Any) -> UserTable:
    from imlib.inputs.user_table import UserTable

    return UserTable.of(name, given)


def _points(_: str, given: Any) -> CurvePoints:
    from imlib.request.curves import CurvePoints

    return CurvePoints.of(given)


def _curve(_: str, given: Any) -> str:
    from imlib.request.curves import curve_name

    return curve_name(given)


def _fit(_: str, given: Any) -> Fit:
    from imlib.request.fit import restored

    return restored(given) if isinstance(given, Mapping) else given


def _split(_: str, split: Any) -> float | str:
    return split if split in SPLIT_RULES else check_number("the split", split, 0, 1)


def _basket(flag: str, basket: Any) -> str:
    if basket not in BASKETS:
        raise InputError(f"{flag} must be {' or '.join(BASKETS)}, not {basket!r}")
    return str(basket)


def _as_it_is(_: str, given: Any) -> Any:
    return given


@dataclass(frozen=True, kw_only=True)
class Request:
    """Each option is a keyword of `imlib.Problem` and a flag, and so is each of the `terms`."""

    accessible: UserTable | None = option("table", _table, "Who can be contacted: a column `user`.")
    budget: float = option(
        "budget", _as_it_is, f"In products, or with {mention('price')} in money."
    )
    split: float | str | None = option(
        "split",
        _split,
        "The share for recruiting, or auto or degree. [default: 0.2, unless the policy chooses]",
    )
    fit: Fit | None = option(
        "folder",
        _fit,
        f"From {mention_call('calibrate')}: alpha, the organic rate and the curves, with their "
        "doubt.",
    )
    orders: Habits | None = option(
        "file",
        _as_it_is,
        "The shop's past orders: user,time,amount. They give the price, each user's basket, and "
        "who orders anyway.",
    )
    scores: ScoreTable | None = option(
        "file",
        _as_it_is,
        "Columns user,discount,chance: each user's chance of buying, with discount 0 too.",
    )
    curves: UserTable | None = option(
        "table", _table, "Columns user,curve: concave, linear, quadratic or one of your own."
    )
    curve_points: CurvePoints | None = option(
        "file", _points, "Columns curve,discount,chance: your own curves."
    )
    default_curve: str | None = option("name", _curve, "The curve of all who are not listed.")
    organic: float | None = option(
        "share", within(0, MOST_ORGANIC), "Of users, who buy without any campaign."
    )
    agent_curves: UserTable | None = option(
        "table", _table, f"As {mention('curves')}, for agreeing to be an agent."
    )
    introduce_rate: float = option(
        "share", within(0, 1), "Of their friends, whom an agent brings.", default=1.0
    )
    alpha: float | None = option(
        "number",
        lambda _, alpha: check_number("alpha", alpha, 0, 1),
        "Word of mouth: an arc's probability is N / in-degree. [default: 1, or with a price none]",
    )
    customers: UserTable | None = option(
        "table", _table, "Who had adopted before the campaign: a column `user`."
    )
    values: UserTable | None = option(
        "table", _table, "Columns user,value: what each adopter brings."
    )
    default_value: float | None = option(
        "money",
        within(0, _MOST_VALUE),
        "Of unlisted users, or of a referred friend. [default: an order]",
    )
    basket: str | None = option(
        "basket", _basket, f"With {mention('values')} and no orders, what a percentage is taken of."
    )
    exclude: UserTable | None = option("table", _table, "Who may get no offer: a column `user`.")
    beside: tuple[str, ...] = option(
        "folders",
        lambda _, folders: tuple(folders),
        "Another campaign, or a folder of them, whose opt-outs, coupons and holdouts count here.",
        default=(),
    )
    terms: Terms = field(default_factory=Terms)
    # These are worked out when a campaign is planned, and are kept with it.
    is_real: bool = False  # whether it was planned with a price, and so has a real one's defaults
    admits_untied: bool = False  # whether contacts who are not in the graph are users too
    # The day until which another campaign holds each user.
    held: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Request:
        """Return the checked request of a call's keywords, with defaults. Others are ignored."""
        own, terms = checked(OPTIONS, arguments), Terms.of(arguments)
        request = cls(**own, terms=terms, is_real=terms.price is not None)
        request = replace(request, held=arguments.get("held") or {}).with_the_scores_of_its_fit()
        if request.scores and terms.discounts is None and terms.amounts is None:
            menu = tuple(request.scores.discounts[1:].tolist())
            request = replace(request, terms=replace(terms, discounts=menu))
        return request._with_menu_of_its_fit()._checked_together()

    @classmethod
    def stored(cls, kept: Mapping[str, Any]) -> Request:
        """Return the request that a campaign stored, with the defaults of that time."""
        worked_out = {name: kept[name] for name in WORKED_OUT if name in kept}
        return cls(**checked(OPTIONS, kept), terms=Terms(**checked(TERMS, kept)), **worked_out)

    def amended(self, changes: Mapping[str, Any]) -> Request:
        """Return the request with these options and terms changed. None restores a default."""
        new = checked(OPTIONS, changes)
        for name in new.keys() & {*ADDING}:
            new[name] = self.table(name).joined(new[name])
        return replace(
            self, **new, terms=replace(self.terms, **checked(TERMS, changes))
        )._checked_together()

    def with_the_scores_of_its_fit(self) -> Request:
        """Return the request with its fit's scores, unless curves or other scores are stated."""
        stated = {"curves": self.table("curves").users, "curve_points": self.points.by_name}
        names = [
            name for name, own in (stated | {"default_curve": self.default_curve}).items() if own
        ]
        if self.scores and names:
            raise InputError(
                f"{mention(names[0])} does not apply with {mention('scores')}, which give the "
                "curves"
            )
        if self.scores or names or self.fit is None or self.terms.give:
            return self
        return replace(self, scores=self.fit.score_table)

    def _with_menu_of_its_fit(self) -> Request:
        """Return the request with a menu, if it has a price and a fit but states no discounts.

        The menu has the discounts that the fit's data tried, and the multiples of 5 % between them.
        """
        terms, spans = self.terms, [*self.fit.draws.tried.values()] if self.fit else []
        is_stated = terms.discounts or terms.sums or self.points.by_name or self.default_curve
        if is_stated or not spans or not self.is_real:
            return self
        low, high = min(own[0] for own in spans), max(own[1] for own in spans)
        tried = {low, high, *(self.fit.draws.knots if self.fit else ())}
        menu = {
            round(c, 2) or 0.01
            for c in tried | {step / 20 for step in range(21)}
            if low <= c <= high
        }
        if min(menu) > (terms.max_discount or 1):
            return self
        terms = replace(
            terms, discounts=tuple(sorted(menu)), defaults=terms.defaults | {"discounts"}
        )
        return replace(self, terms=terms)

    def _checked_together(self) -> Request:
        """Return the request, after the checks that depend on several options at once."""
        from imlib.request.pricing import Pricing

        Pricing.of(self.terms)
        for name in _NOT_FOR_ASKS if self.terms.give else ():
            if self.by_name()[name] != Request().by_name()[name]:
                raise InputError(
                    f"{mention(name)} does not apply with {mention('give')}: a campaign has asks "
                    "or coupons, and not both"
                )
        if self.default_value is not None and self.values is None and not self.terms.give:
            raise InputError(
                f"{mention('default_value')} does not apply without {mention('values')}"
            )
        if self.basket and (self.values is None or self.terms.price is None):
            raise InputError(
                f"{mention('basket')} does not apply without {mention('values')} and "
                f"{mention('price')}"
            )
        if self.orders and self.terms.charge != "redeemed":
            raise InputError(
                f"{mention('charge', 'offered')} does not apply with {mention('orders')}, since a "
                "coupon then costs what the shop takes off"
            )
        if self.orders and not self.terms.overspend_risk and self.terms.sums is None:
            raise InputError(
                f"a percentage of an order has no bound, so with {mention('orders')} a risk of 0 "
                f"takes a menu in money: give {mention('amounts')}, or an "
                f"{mention('overspend_risk')} above 0"
            )
        most = LARGEST_BUDGET * (self.terms.price or 1)
        return replace(self, budget=check_number("the budget", self.budget, 0, most))

    def table(self, name: str) -> UserTable:
        """Return the table of users that this option holds, or an empty one if it is not given."""
        return _table(name, getattr(self, name))

    @property
    def points(self) -> CurvePoints:
        return _points("", self.curve_points)

    def by_name(self) -> dict[str, Any]:
        """Return the value of every option and term, by its name."""
        own = {each.name: getattr(self, each.name) for each in OPTIONS}
        return own | {name: getattr(self.terms, name) for name in TERM_NAMES}

    def as_keywords(self) -> dict[str, Any]:
        """Return the keywords from which `of` rebuilds this request. Defaults stay defaults."""
        usual = Request().by_name()
        return {
            name: None if name in self.terms.defaults else own
            for name, own in self.by_name().items()
            if own != usual[name] or name in IN_MONEY or own is None
        }

    def without_tables(self) -> Request:
        """Return a small copy, with only the fields that are read once a problem is built."""
        return Request(budget=self.budget, split=self.split, terms=self.terms, is_real=self.is_real)


OPTIONS = options_of(Request)
WORKED_OUT = ("is_real", "admits_untied", "held")
TABLES = tuple(each.name for each in OPTIONS if each.metadata["kind"] == "table")
NAMES = (*(each.name for each in OPTIONS), *TERM_NAMES)
# The options that a call takes as optional keywords.
BUSINESS = tuple(name for name in NAMES if name not in ("accessible", "budget", "split"))
# The options that matter for scoring a given list of offers, where nothing is planned.
OF_A_SCORE = (
    *("price", "charge", "margin", "contact_cost", "valid_days", "days", "fit", "scores", "curves"),
    *("curve_points", "default_curve", "organic", "alpha", "customers", "values", "default_value"),
    "basket",
)
