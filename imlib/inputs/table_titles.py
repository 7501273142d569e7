"""Which column plays which role, in any table but a graph."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind
from imlib.messages import mention

USER_TITLES = tuple(
    f"{n}{i}" for n in ("user", "customer", "member", "account") for i in ("", "id")
)
TIME_TITLES = ("date", "timestamp", "time")
_WHEN = ("at", "on", *TIME_TITLES, "datetime", "ts")
_OF_ASSIGNING, _OF_SENDING = (
    {title for event in events for when in _WHEN for title in (event + when, when + event)}
    for events in (
        ("assigned", "assignment", "assign", "randomized", "randomised", "allocated", "allocation"),
        ("send", "sent", "mailed", "emailed", "exposed", "exposure", "treated", "treatment"),
    )
)
# A role that is not listed has its own name for a title.
_TITLES = {
    "user": USER_TITLES,
    "code": ("code", "couponcode", "discountcode", "promocode", "vouchercode"),
    "time": TIME_TITLES,
    "item": ("item", "itemid", "product", "productid", "sku"),
    "offer": ("offer", "offerid"),
    "accepted": ("accepted", "redeemed"),
    "send_on": ("sendon", "senton", "sentat"),
    "redeemed_at": ("redeemedat", "redeemedon", "usedat"),
    "agent": ("agent", "agentid"),
    "friend": ("friend", "friendid"),
    "order": ("order", "orderid", "ordernumber", "orderno"),
    "refunded": ("refunded", "refund", "refundedamount", "amountrefunded", "refundamount"),
    "any": (),
}
_TIMES_OF_ORDERS = ("orderdate", "ordertime", "orderedat", "orderedon", "createdat")
_OR_ELSE = {"user": ("email",), "curve": ("segment",)}
HARMLESS = {
    *("name", "firstname", "lastname", "fullname", "email", "emailaddress", "phone", "phonenumber"),
    *("id", "index", "unnamed0", "indexlevel0", "segment", "curve", "group", "value", *USER_TITLES),
}


@lru_cache(maxsize=1 << 14)
def plain_title(title: str) -> str:
    """Return a title without case, spacing or punctuation, or a value's currency such as (EUR)."""
    text = unicodedata.normalize("NFKC", title).casefold()
    return re.sub(r"(?<=^value)\s*\([a-z]{3}\)$|[\W_]", "", text)


def columns_titled(title: str, header: Sequence[str]) -> list[int]:
    """The columns with exactly this title, or else with it in any case and spacing."""
    exact = [column for column, own in enumerate(header) if own == title]
    plain = plain_title(title)
    return exact or [c for c, own in enumerate(header) if plain and plain_title(own) == plain]


def columns_of_dates(header: Sequence[str]) -> list[int]:
    return [column for column, title in enumerate(header) if plain_title(title) in TIME_TITLES]


def candidates(kind: Kind, header: Sequence[str]) -> dict[str, list[int]]:
    """The columns that could play each role, for the roles that have any."""
    chosen: dict[str, list[int]] = {}
    for role, title in kind.declared.columns:
        if role in kind.roles and (columns := columns_titled(title, header)):
            chosen[role] = sorted({*chosen.get(role, ()), *columns})
    taken = {column for columns in chosen.values() for column in columns}
    ignored = {c for title in kind.declared.ignored for c in columns_titled(title, header)}
    taken |= ignored
    free = [(c, plain_title(title)) for c, title in enumerate(header) if c not in taken]
    found = {
        role: chosen.get(role)
        or [c for c, title in free if title in _TITLES.get(role, (plain_title(role),))]
        or [c for c, title in free if title in _OR_ELSE.get(role, ())]
        for role in kind.roles
    }
    if "paid" in kind.roles:  # orders
        found["time"] = found["time"] or [c for c, title in free if title in _TIMES_OF_ORDERS]
        if found["paid"] and found["amount"]:
            del found["amount" if "paid" in chosen and "amount" not in chosen else "paid"]
    if kind.is_dated and "time" not in chosen:  # so that its gaps are still asked about
        del found["time"]
    if kind.is_a_trial:  # its dates stay dates where they are the strata too
        passed_over = taken - {*chosen.get("stratum", ())} | ignored
        own = {c: plain_title(title) for c, title in enumerate(header) if c not in passed_over}
        if "time" in kind.roles and "time" not in chosen:
            found["time"] = _days_of_assignment(own)
        elif "send_on" in kind.roles and not found["send_on"]:
            found["send_on"] = [c for c, title in own.items() if title in _TITLES["send_on"]]
    return {role: columns for role, columns in found.items() if columns}


def _days_of_assignment(plain_titles: Mapping[int, str]) -> list[int]:
    """The columns that say when users were assigned, or if no other has dates, written to."""
    has_dates = any(title in TIME_TITLES for title in plain_titles.values())
    assigning = [column for column, title in plain_titles.items() if title in _OF_ASSIGNING]
    sending = [column for column, title in plain_titles.items() if title in _OF_SENDING]
    return assigning or ([] if has_dates else sending)


def names_its_roles(kind: Kind, header: Sequence[str]) -> bool:
    roles = candidates(kind, header).keys()
    return roles >= {*kind.required} or not roles.isdisjoint(kind.instead)


def roles_of(kind: Kind, header: Sequence[str], where: str) -> dict[str, int]:
    """Each role's column. No role is given by position, or to the likelier of two."""
    found = candidates(kind, header)
    if kind.instead and found.keys() & {"code", "offer"}:
        found.pop("user", None)  # where there are codes, only a code redeems
    taken = {column for columns in found.values() for column in columns}
    wanted = kind.instead or kind.required
    for role in () if names_its_roles(kind, header) else (r for r in wanted if r not in found):
        free = [quoted(title) for column, title in enumerate(header) if column not in taken]
        what = ", ".join(wanted[:-1]) + f" or {wanted[-1]}" if kind.instead else role
        mend = (
            f"; name one of {', '.join(free[:40])} with {mention('columns', role + '=TITLE')}"
            * bool(free)
        )
        raise InputError(f"{where}: no column has a title for the role {what}{mend}")
    for role, columns in ((r, own) for r, own in found.items() if len(own) > 1):
        own = list(dict.fromkeys(header[column] for column in columns))
        if len(own) == 1:
            raise InputError(f"{where}: two columns are titled {quoted(own[0])}")
        flags = " or ".join(mention("columns", f"{role}={title}") for title in own)
        raise InputError(f"{where}: several columns may hold the {role}; choose with {flags}")
    are_days_strata = found.get("stratum", []) == found.get("time", found.get("send_on"))
    if len(taken) < len(found) - are_days_strata:
        raise InputError(f"{where}: one column was chosen for two roles")
    return {role: columns[0] for role, columns in found.items()}
