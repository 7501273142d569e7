"""The kinds of table that imlib reads, each with the roles of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from imlib.inputs.declaration import Declaration


@dataclass(frozen=True, eq=False)
class Kind:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    chosen: Mapping[str, str] = field(default_factory=dict)  # role -> the name the user gave
    instead: tuple[str, ...] = ()  # a header that names one of these needs no required column
    declared: Declaration = field(default_factory=Declaration)
    heeds_consent: bool = False  # whether columns that bar a user from offers get roles too
    protects: bool = False  # a list of those who may get no offer

    def declaring(self, declared: Declaration) -> "Kind":
        return replace(self, declared=declared)

    def choosing(self, **names: str | None) -> "Kind":
        return replace(self, chosen={role: name for role, name in names.items() if name})

    @property
    def is_edges(self) -> bool:
        return "source" in self.required

    @property
    def amount(self) -> str | None:
        """The role of the number that each arc needs, if any."""
        return self.required[2] if self.is_edges and self.required[2:] else None


BOTH_ENDS = ("source", "target")


def edge_kind(needed: str | None = None, takes_probabilities: bool = True) -> Kind:
    """An edge list, which may need a column of probabilities or weights."""
    optional = ("probability", "type", "tie") if takes_probabilities else ("type", "tie")
    return Kind((*BOTH_ENDS, needed) if needed else BOTH_ENDS, optional)


USERS = Kind(("user",), heeds_consent=True)
MEMBERS = Kind(("user",), ("flag",))  # a list in which users may be repeated
PROTECTED = Kind(("user",), ("flag",), protects=True)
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


def titles(header: Sequence[str], roles: Mapping[str, int]) -> dict[str, str]:
    return {role: header[column] for role, column in roles.items()} if header else {}
