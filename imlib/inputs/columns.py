"""The kinds of table that imlib reads, and which column of a header plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from imlib.errors import InputError, quoted


@dataclass(frozen=True, eq=False)
class Kind:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    chosen: Mapping[str, str] = field(default_factory=dict)  # role -> the name the user gave
    instead: tuple[str, ...] = ()  # a header that names one of these needs no required column

    def choosing(self, **names: str | None) -> "Kind":
        return replace(self, chosen={role: name for role, name in names.items() if name})

    @property
    def is_edges(self) -> bool:
        return "source" in self.required


_BOTH_ENDS = ("source", "target")


def edge_kind(needed: str | None = None, takes_probabilities: bool = True) -> Kind:
    """An edge list, which may need a column of probabilities or weights."""
    optional = ("probability", "type") if takes_probabilities else ("type",)
    return Kind((*_BOTH_ENDS, needed) if needed else _BOTH_ENDS, optional)


USERS = Kind(("user",))
MEMBERS = Kind(("user",), ("flag",))  # a list in which users may be repeated
CURVES = Kind(("user", "curve"))
GROUPS = Kind(("user", "group"))
LOG = Kind(("user", "time"), ("item", "flag"))
VALUES = Kind(("user", "value"))
POINTS = Kind(("discount", "chance"), ("curve",))
OFFERS = Kind(("user", "discount"), ("stage", "user_check"))
ANSWERS = Kind(("user", "accepted"), ("round", "user_check", "discount", "stage", "offer"))
PAST_OFFERS = Kind(("user", "discount", "accepted"), ("stage", "curve", "user_check"))
INTRODUCED = Kind(("agent", "friend"))
CODES = Kind(("code",), ("discount",))
CONTACTS = Kind(("user",))
REDEEMED = Kind(
    ("any",), ("code", "offer", "user", "used", "fate"), instead=("code", "offer", "user")
)

# Names are compared without case, punctuation or a trailing "id". Earlier entries win.
_ENDS = (
    ("source", "target"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("source", "dest"),
    ("from", "to"),
    ("fromnode", "tonode"),
    ("fromuser", "touser"),
    ("sourcenode", "targetnode"),
    ("sourceuser", "targetuser"),
    ("followee", "follower"),
    ("followed", "follower"),
    ("following", "follower"),
    ("referrer", "referred"),
    ("referrer", "referee"),
    ("inviter", "invitee"),
    ("sender", "recipient"),
    ("sender", "receiver"),
    ("user", "follower"),
    ("user", "friend"),
    ("node1", "node2"),
    ("user1", "user2"),
    ("usera", "userb"),
    ("id1", "id2"),
)
_NAMES = {
    "user": ("user", "node", "customer", "username", "account", "member", "id", "email"),
    "user_check": ("usercheck",),
    "curve": ("curve", "segment"),
    "group": ("group", "region", "cohort", "village", "community", "city", "market"),
    "item": ("item", "product", "sku", "productname", "itemname"),
    "time": (
        *("timestamp", "datetime", "date", "time", "day", "when", "year", "week", "month"),
        *(
            f"{event}{when}"
            for event in ("adopted", "adoption", "purchased", "purchase", "order", "created")
            for when in ("at", "on", "date", "time")
        ),
    ),
    "value": ("value", "revenue", "ltv", "clv", "lifetimevalue"),
    "chance": ("chance", "probability", "acceptance", "acceptancerate"),
    "weight": ("weight", "weights"),
    "discount": ("discount",),
    "stage": ("stage",),
    "flag": tuple(
        f"{verb}{state}"
        for verb in ("", "is", "has")
        for state in (
            *("adopted", "accepted", "purchased", "bought", "converted", "subscribed", "customer"),
            *("exclude", "excluded", "optout", "optedout", "unsubscribed", "donotcontact"),
        )
        if f"{verb}{state}" != "customer"
    ),
    "round": ("round",),
    "offer": ("offer",),
    "used": (
        *("redeemed", "isredeemed", "used", "isused", "timesused", "usagecount", "accepted"),
        *("redeemedat", "redeemedon", "usedat", "usedon", "status", "state"),
    ),
    "fate": ("fate",),
    "code": ("code", "codes", "couponcode", "discountcode", "promocode", "vouchercode", "coupon"),
    "agent": ("agent", "via", "introducer", "introducedby", "referrer", "referredby", "inviter"),
    "friend": ("friend", "introduced", "referred", "referee", "invitee", "user"),
    "accepted": ("accepted", "accept", "accepts", "answer", "response", "redeemed"),
    "probability": ("probability", "prob", "probabilities", "p"),
    "type": ("type",),
}
# Other names of the two ends go by what is left of them without these words.
_OF_ANY_USER = "(?:user|account|member|customer|node|screen|name|email|handle|id)*"
_REFERRERS = ("referrer", "referredby", "inviter", "invitedby")
_SOURCES = "source src from sender influencer leader followee followed following follows"
_TARGETS = "target dst dest destination to recipient receiver influenced follower followedby fan"
_SIDES = {
    **dict.fromkeys((*_SOURCES.split(), *_REFERRERS), "source"),
    **dict.fromkeys((*_TARGETS.split(), "referred", "referee", "invitee", "invited"), "target"),
}
_DISTINCT_ROLES = ("curve", "value", "discount", "stage", "round")  # never read as another
_ROW_NUMBERS = ("", "index", "unnamed0", "row", "id", "no", "indexlevel0")


def _plain(name: str) -> str:
    letters = re.sub(r"(?<=\w)\s*\((%|\W|[a-z]{3})\)$|[\W_]", "", name.casefold())  # or a unit
    return re.sub(r"(?<=.)ids?$|(?<=^user)s$", "", letters)


def _stem(name: str) -> str:
    return re.sub(f"^{_OF_ANY_USER}|{_OF_ANY_USER}$", "", _plain(name))


def asks_about(argument: str, title: str) -> bool:
    """Whether a column of yes and no with this title is about "adopted" or "opted_out"."""
    words = {"adopted": "adopt|purchas|bought|convert", "opted_out": "opt(ed)?out|unsub|donot"}
    return re.match(f"(is|has)?({words[argument]})", _plain(title)) is not None


def names_a_referrer(name: str) -> bool:
    return _stem(name) in _REFERRERS


def _ends_by_meaning(header: Sequence[str]) -> dict[str, int]:
    """One name that tells its side is enough, if just one other is that of any user."""
    sides = [_SIDES.get(_stem(name)) for name in header]
    users = [
        i for i, name in enumerate(header) if not _stem(name) and _plain(name) not in _ROW_NUMBERS
    ]
    ends = {end: [i for i, side in enumerate(sides) if side == end] or users for end in _BOTH_ENDS}
    is_clear = any(sides) and all(len(columns) == 1 for columns in ends.values())
    return {end: columns[0] for end, columns in ends.items()} if is_clear else {}


def named_roles(kind: Kind, header: Sequence[str]) -> dict[str, int]:
    """The roles that `header` names, each with its column."""
    plain = [_plain(name) for name in header]
    roles = {}
    for role, name in kind.chosen.items():
        if name in header:
            roles[role] = header.index(name)
        elif _plain(name) and _plain(name) in plain:
            roles[role] = plain.index(_plain(name))
    if kind.is_edges and not {"source", "target"} <= kind.chosen.keys():
        for pair in _ENDS:
            ends = {
                role: plain.index(name)
                for role, name in zip(_BOTH_ENDS, pair, strict=True)
                if name in plain and role not in kind.chosen
            }
            found = ends | roles
            if len({*found.values()}) == len(found) and found.keys() >= {*_BOTH_ENDS}:
                roles = found
                break
        else:
            if not roles.keys() & {*_BOTH_ENDS}:
                roles |= _ends_by_meaning(header)
    for role in (*kind.required, *kind.optional):
        for name in () if role in kind.chosen else _NAMES.get(role, ()):
            if name in plain and plain.index(name) not in roles.values():
                roles.setdefault(role, plain.index(name))
    return roles


def is_header(kind: Kind, cells: Sequence[str]) -> bool:
    roles = named_roles(kind, cells).keys()
    return not roles.isdisjoint(kind.instead) or roles >= {
        *(_BOTH_ENDS if kind.is_edges else kind.required)
    }


def header_roles(kind: Kind, header: Sequence[str], where: str) -> dict[str, int]:
    """Every role's column. Unknown names go by position, if that leaves only one reading."""
    roles = named_roles(kind, header)
    listed = ", ".join(quoted(name) for name in header[:12])
    for role, name in kind.chosen.items():
        if role not in roles:
            raise InputError(f"{where}: there is no column {quoted(name)}, only {listed}")
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{where}: one column was chosen for two roles")
    for role, column in roles.items():
        same = [name for name in header if _plain(name) == _plain(header[column])]
        if len(same) > 1 and (role not in kind.chosen or header.count(header[column]) > 1):
            raise InputError(f"{where}: two columns are named {quoted(header[column])}")
    if not roles.keys().isdisjoint(kind.instead):
        return roles
    missing = [role for role in kind.required if role not in roles]
    free = [column for column in range(len(header)) if column not in roles.values()]
    if len(free) > len(missing) and _plain(header[free[0]]) in _ROW_NUMBERS:
        free = free[1:]
    if len(free) > len(missing):
        free = [column for column in free if _plain(header[column]) != "weight"]
    # An answer cannot be undone, so its column is never guessed.
    answers = [name for name in header if _plain(name) in _NAMES["accepted"]]
    if "accepted" in kind.required and len(answers) > 1:
        raise InputError(
            f"{where}: both {quoted(answers[0])} and {quoted(answers[1])} may hold the answers"
        )
    is_taken = not kind.is_edges and any(
        _plain(header[column]) in _NAMES[role] for column in free for role in _DISTINCT_ROLES
    )
    if missing and (len(free) != len(missing) or "accepted" in missing or is_taken):
        flags = " and ".join(f"--{role}-column" for role in missing)
        mend = f"; name {'them' if missing[1:] else 'it'} with {flags}" if kind.is_edges else ""
        wanted = f"the columns {', '.join(kind.required)}"
        if kind.instead:
            wanted = f"one of the columns {', '.join(kind.instead)}"
        raise InputError(f"{where}: expected {wanted}, but found {listed}{mend}")
    if missing[:2] == [*_BOTH_ENDS] and _is_backward(header[free[0]], header[free[1]]):
        free[:2] = free[1], free[0]
    return roles | dict(zip(missing, free, strict=False))


def _is_backward(first: str, second: str) -> bool:
    """Whether one of two otherwise unknown names says that the target comes first."""
    return _SIDES.get(_stem(first)) == "target" or _SIDES.get(_stem(second)) == "source"


def titles(header: Sequence[str], roles: Mapping[str, int]) -> dict[str, str]:
    return {role: header[column] for role, column in roles.items()} if header else {}


def describe(kind: Kind, header: Sequence[str], roles: Mapping[str, int]) -> list[str]:
    """What was assumed of these columns, in sentences."""
    notes = []
    if kind.is_edges:
        source, target = (quoted(header[roles[role]]) for role in _BOTH_ENDS)
        notes.append(f"Influence runs from column {source} to column {target}.")
        if names_a_referrer(header[roles["source"]]):
            notes.append("A row with no referrer only adds its user, and counts as a loop.")
    notes += [
        f"Column {quoted(header[roles[role]])} is read as the {role}."
        for role in kind.required
        if role in roles and role not in _BOTH_ENDS and _plain(header[roles[role]]) != role
    ]
    unused = [quoted(name) for i, name in enumerate(header) if i not in roles.values()]
    if unused:
        notes.append(f"Unused columns: {', '.join(unused)}.")
    return notes
