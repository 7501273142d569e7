"""What a single cell says: yes, no, or nothing that imlib knows."""

import re
from typing import Any

from imlib.inputs.times import is_recent_date

_DO_NOT = r"do[\W_]*n[o']?t[\W_]*(contact|(e[\W_]?)?mail)"
OPT_OUT = rf"(?i)^\W*(opt(ed|s)?[\W_]*out|un-?sub(scribed?)?|stop|{_DO_NOT})\W*$"
# Among other words, as in a list of tags. "Unsubscribe" is not here: it may be part of a link.
OPT_OUT_WITHIN = rf"(?i)(^|[^a-z])(opt(ed)?[\W_]*out|unsubscribed|{_DO_NOT})([^a-z]|$)"
# With the words for true and false of spreadsheets in German, French and Spanish.
_YES = "yes y true t 1 accepted accept wahr vrai verdadero"
NO = "no n false f 0 refused refuse declined rejected falsch faux falso"
_SPELLINGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(NO.split(), False)


def plain_cell(cell: Any) -> str:
    """Return a cell as lower-case text, undoing pandas' floats: 1.0 is "1", and NaN is empty."""
    if cell is None or cell != cell:
        return ""
    text = str(cell).strip().casefold()
    return text[:-2] if text.endswith((".0", ",0")) else text


def spelled_answer(cell: Any) -> bool | None:
    return _SPELLINGS.get(plain_cell(cell))


def opts_out(cell: Any) -> bool:
    return re.match(OPT_OUT, plain_cell(cell)) is not None


def has_happened(cell: str) -> bool | None:
    """Return whether a word, count or date under a title like `redeemed` says yes, or None."""
    text = plain_cell(cell)
    if text in ("", "unused", "unredeemed", "not used", "not redeemed"):
        return False
    if text in ("used", "redeemed", "purchased", "adopted") or re.fullmatch(r"[1-9]\d*", text):
        return True
    return True if is_recent_date(text) else spelled_answer(text)


def has_opted_out(cell: str) -> bool | None:
    return opts_out(cell) or has_happened(cell)


def has_not_opted_out(cell: str) -> bool | None:
    said = has_opted_out(cell)
    return None if said is None else not said


def consents(cell: str) -> bool | None:
    """Return whether a cell gives consent, or None if it is unclear. An empty one does not."""
    is_coded = plain_cell(cell).isdigit() and spelled_answer(cell) is None  # 2 may be no
    return False if opts_out(cell) else None if is_coded else has_happened(cell)


def is_subscribed(cell: str) -> bool | None:
    return False if opts_out(cell) else plain_cell(cell) in ("subscribed", "active") or None


def has_no_remark(cell: str) -> bool | None:
    return False if opts_out(cell) else not cell or None


def is_used(cell: str) -> bool | None:
    """Return whether a coupon's `status` says used. A number may be any code, and gives None."""
    return None if plain_cell(cell).isdigit() else has_happened(cell)


def is_refunded(cell: str) -> bool | None:
    """Return whether a cell says refunded, as a date does. A sum of money gives None."""
    text = plain_cell(cell)
    if text in ("refunded", "not refunded", "none"):
        return text == "refunded"
    is_number = re.fullmatch(r"\D*[\d.,\s']*\D*", text) and re.search(r"\d", text)
    return None if is_number and text.count(".") != 2 else has_happened(text)
