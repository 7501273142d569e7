"""The kinds of table that imlib reads, each with the roles of its columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from imlib.inputs import cells
from imlib.inputs.declaration import Declaration

Meaning = Callable[[str], bool | None]  # whether a cell's row counts, or None if it does not tell

# What becomes of a row to which a known column says no.
BARRED, DROPPED, ASKED = "barred", "dropped", "asked"


@dataclass(frozen=True, eq=False)
class Kind:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    known: Mapping[str, Meaning] = field(default_factory=dict)  # by plain title
    if_no: str = ASKED
    instead: tuple[str, ...] = ()  # a header that names one of these needs no required column
    is_dated: bool = False  # its rows' dates count, under a known title or by --column time=
    chosen: Mapping[str, str] = field(default_factory=dict)  # a graph's titles, by role
    declared: Declaration = field(default_factory=Declaration)
    is_of_contacts: bool = False  # whoever is left out may get no offer
    is_of_buyers: bool = False  # a user may have several rows, and a guest's row has none
    is_of_features: bool = False  # every column is read
    is_a_trial: bool = False  # the same, since any may show how the arms were dealt
    protects: bool = False  # it lists those who may get no offer
    asks: bool = True  # about its other columns
    leads_to_offers: bool = False  # its users may be written to next

    def declaring(self, declared: Declaration) -> "Kind":
        return replace(self, declared=declared)

    def choosing(self, **names: str | None) -> "Kind":
        return replace(self, chosen={role: name for role, name in names.items() if name})

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)

    @property
    def is_edges(self) -> bool:
        return "source" in self.required

    @property
    def is_taken_whole(self) -> bool:
        return self.protects and not self.asks

    @property
    def heeds_opt_outs(self) -> bool:
        """Whether an opt-out in any of its columns matters."""
        return self.if_no == BARRED or self.leads_to_offers

    @property
    def may_list_orders(self) -> bool:
        return self.is_of_buyers or "code" in self.instead

    @property
    def amount(self) -> str | None:
        """The role of the number that each arc needs, if any."""
        return self.required[2] if self.is_edges and self.required[2:] else None


BOTH_ENDS = ("source", "target")


def edge_kind(needed: str | None = None, takes_probabilities: bool = True) -> Kind:
    """An edge list, which may need a column of probabilities or weights."""
    optional = ("probability", "type", "tie") if takes_probabilities else ("type", "tie")
    return Kind((*BOTH_ENDS, needed) if needed else BOTH_ENDS, optional)


_OPT_OUTS = ("optedout", "optout", "unsubscribed", "donotcontact")
_OF_CONSENT = dict.fromkeys(_OPT_OUTS, cells.has_not_opted_out) | {
    "consent": cells.consents,
    "status": cells.is_subscribed,
    "notes": cells.has_no_remark,
}
_OF_BUYING = dict.fromkeys(("purchased", "adopted", "accepted"), cells.has_happened)
_OF_LEAVING = dict.fromkeys((*_OPT_OUTS, "excluded"), cells.has_opted_out)
_OF_USE = (
    dict.fromkeys(
        ("redeemed", "redeemedat", "redeemedon", "used", "usedat", "usedon", "accepted"),
        cells.has_happened,
    )
    | dict.fromkeys(("uses", "timesused", "usagecount", "timesredeemed"), cells.has_happened)
    | {"status": cells.is_used}
)

_CONTACTS = Kind(("user",), (), _OF_CONSENT, BARRED, is_of_contacts=True)
_BUYERS = Kind(("user",), (), _OF_BUYING, is_of_buyers=True)
_CURVES = Kind(("user", "curve"), (), _OF_CONSENT, BARRED)
_OF_AN_OFFER = ("stage", "user_check", "round")

# By the argument that takes the table.
KINDS = {
    "accessible": _CONTACTS,
    "adopted": replace(_BUYERS, optional=("time", "order"), is_dated=True),
    "agent_curves": _CURVES,
    "answers": Kind(
        ("user", "accepted"), (*_OF_AN_OFFER, "discount", "offer"), leads_to_offers=True
    ),
    "assigned": Kind(
        ("user", "treated"), ("stratum", "cluster", "time"), is_dated=True, is_a_trial=True
    ),
    "candidates": _CONTACTS,
    "codes": Kind(("code",), ("discount",)),
    "contacts": replace(_CONTACTS, asks=False),
    "curve_points": Kind(("discount", "chance"), ("curve",)),
    "curves": _CURVES,
    "customers": _BUYERS,
    "exclude": Kind(("user",), (), _OF_LEAVING, protects=True, asks=False),
    "features": Kind(("user",), ("stratum", "cluster"), is_of_features=True, asks=False),
    "groups": Kind(("user", "group")),
    "introduced": Kind(("agent", "friend"), leads_to_offers=True),
    "log": Kind(("user", "time"), ("item",), _OF_BUYING, is_of_buyers=True),
    "offers": Kind(("user", "discount"), ("stage", "user_check")),
    "orders": Kind(
        ("user", "time"),
        ("amount", "paid", "order", "code", "discount_amount", "refunded", "referrer", "currency"),
        is_of_buyers=True,
    ),
    "opted_out": Kind(("user",), (), _OF_LEAVING, protects=True),
    "redeemed": Kind(
        ("any",),
        ("code", "offer", "user", "fate", "time", "order"),
        _OF_USE,
        DROPPED,
        ("code", "offer", "user"),
        is_dated=True,
    ),
    "rival": Kind(("user", "discount"), ("stage", "user_check")),
    "scores": Kind(("user",), ("discount", "chance"), _OF_CONSENT, BARRED),
    "users": Kind(("user",), protects=True, asks=False),  # who are to be erased
    "values": Kind(("user", "value"), ("currency",), _OF_CONSENT, BARRED),
}
PAST_OFFERS = Kind(
    ("user", "discount", "accepted"),
    (*_OF_AN_OFFER, "curve", "send_on", "redeemed_at", "stratum", "cluster"),
    is_a_trial=True,
)
# With orders, which have the answers.
PAST_TEST = replace(
    PAST_OFFERS,
    required=("user", "discount", "send_on"),
    optional=("accepted", *(role for role in PAST_OFFERS.optional if role != "send_on")),
)


def titles(header: Sequence[str], roles: Mapping[str, int]) -> dict[str, str]:
    return {role: header[column] for role, column in roles.items()} if header else {}
