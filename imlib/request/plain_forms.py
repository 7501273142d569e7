"""A request as plain data: whole, as a campaign stores it, and as digests that tell two apart."""

from typing import Any

from imlib.inputs.score_table import ScoreTable
from imlib.inputs.user_table import UserTable
from imlib.records import fingerprint
from imlib.request.curves import CurvePoints, curve_name
from imlib.request.fit import Fit, stored_form
from imlib.request.habits import Habits
from imlib.request.request import WORKED_OUT, Request


def plain_value(value: Any) -> Any:
    """An option's value as `Request.stored` and `Request.amended` take it back."""
    if isinstance(value, UserTable):
        if not value.kind.required[1:]:
            return value.users
        as_plain = float if "value" in value.kind.required else curve_name
        return dict(zip(value.users, map(as_plain, value.values), strict=True))
    if isinstance(value, CurvePoints):
        return {name: [*map(list, points)] for name, points in value.by_name.items()}
    if isinstance(value, Fit):
        return stored_form(value)
    return list(value) if isinstance(value, tuple) else value


def plain_request(request: Request) -> dict[str, Any]:
    """Return the options that differ from their defaults, as data that can be stored.

    Scores and habits stay tables, which the journal writes as Parquet.
    """
    usual = Request().by_name()
    given = {name: own for name, own in request.by_name().items() if own != usual[name]}
    given |= {name: own for name in WORKED_OUT if (own := getattr(request, name))}
    return {name: plain_value(own) for name, own in given.items()}


def digests(request: Request) -> dict[str, Any]:
    """Return a digest of each option's value, by which two requests can be compared.

    A start that is merely today is left out, so that the same call is the same on any day. So is a
    menu that follows from the fit.
    """
    values = request.by_name() | dict.fromkeys(request.terms.defaults & {"start", "discounts"})
    return {name: digest(value) for name, value in values.items()}


def digest(value: Any) -> Any:
    """Return a table's hash, or a small value itself. One that is absent, empty or off is None."""
    if isinstance(value, UserTable):
        return value.fingerprint
    if isinstance(value, CurvePoints):
        return fingerprint(value.by_name) if value.by_name else None
    if isinstance(value, ScoreTable):
        return fingerprint([value, sorted(value.barred)])
    if isinstance(value, Habits):
        return value.fingerprint
    if isinstance(value, Fit):
        return stored_form(value)["sha256"]
    if isinstance(value, tuple):
        return list(value) or None
    return None if value is False else value
