"""The cells of a list that say whether a user is meant, or may be contacted."""

import re
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.guess.names import barring_role
from imlib.inputs.rows import Rows
from imlib.inputs.spreadsheets import plain_cell, spelled_answer

_OPTING_OUT = r"opt(ed|s)?out|unsub(scribed?)?|stop|donotcontact|dnc|leave(me)?alone|remove(me)?"
_LEFT_ALONE = re.compile(
    r"\b(opt(ed|s)? ?out|unsub(scribed?)?|(do ?not|don.?t) ?(contact|e?mail|call)|dnc|suppressed"
    r"|no ?consent|consent (withdrawn|revoked)|(not|never) ?(subscribed|opted ?in|consented))\b"
    r"|^stop$"
)
_CONSENTED = re.compile(
    r"subscribed|(double|single)?opt(ed)?in|consent(ed)?|granted|given|agreed|ok|x|ja|oui|si"
    r"|active|confirmed|full|all|express|explicit|implied"
)
_NO_REFUSAL = (
    *("", "null", "none", "nan", "nat", "na", "nein", "non", "subscribed", "optedin", "active"),
)
_WITHHELD = ("denied", "revoked", "withdrawn", "pending", "cleaned", "nonsubscribed", "blocked")
# The words that a date, a time or a sum of money may have.
_BESIDE_DIGITS = re.compile(
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|t?ember|ober)?"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|[tzx]|utc|gmt|[a-z]{1,2}[sde]t|[ap]m"
    r"|st|nd|rd|th|at|on|of|yes|times|orders?|usd|eur|gbp|chf|jpy|cad|aud|zł|kr"
)


def _letters(cell: Any) -> str:
    return re.sub(r"[\W_]", "", plain_cell(cell))


def opts_out(cell: Any) -> bool:
    return re.fullmatch(_OPTING_OUT, _letters(cell)) is not None


def says_yes(cell: Any) -> bool:
    """So does a count or a date, unless other words stand beside it, as in `refunded 1 May`."""
    text = plain_cell(cell)
    is_bare = all(_BESIDE_DIGITS.fullmatch(word) for word in re.findall(r"[^\W\d_]+", text))
    is_count = is_bare and re.search("[1-9]", text) and not re.match(r"\W*[-−(]", text)
    return bool(spelled_answer(cell) or is_count)


def refuse_unflagged(rows: Rows, argument: str, mend: str = "") -> None:
    """A table of everyone, with a column that says who is meant, is no list of those users."""
    title = rows.titles.get("flag", "second")
    if argument == "opted_out" and len(rows) and barring_role(title) == "consent":
        raise InputError(
            f"{rows.where(0)}: a column {quoted(title)} says who has not opted out; list only the "
            "users who have, without it"
        )
    for row, cell in enumerate(rows.columns["flag"].to_pylist()):
        is_echo = _letters(cell) == _letters(title)
        if not (says_yes(cell) or is_echo or (barring_role(title) == "refusal" and opts_out(cell))):
            raise InputError(
                f"{rows.where(row)}: the {quoted(title)} cell {quoted(cell)} does not say yes; "
                f"list only the users who are meant{mend}"
            )


def barred_rows(rows: Rows) -> dict[int, str]:
    """The rows that say that their user is to be left alone, each with the column's title."""
    barred: dict[int, str] = {}
    for role, title in rows.titles.items():
        if kind := barring_role(title) if role != "user" else None:
            cells = enumerate(rows.texts_or_gaps(role))
            barred = {row: title for row, cell in cells if _bars(kind, cell)} | barred
    return barred


def _bars(kind: str, cell: str) -> bool:
    """In doubt, a user is left alone."""
    if _LEFT_ALONE.search(re.sub(r"[\s_-]+", " ", cell.casefold()).strip()):
        return True
    if kind == "refusal":
        return spelled_answer(cell) is not False and _letters(cell) not in _NO_REFUSAL
    if kind == "consent":
        return not (says_yes(cell) or _CONSENTED.fullmatch(_letters(cell)))
    return kind == "status" and (spelled_answer(cell) is False or _letters(cell) in _WITHHELD)
