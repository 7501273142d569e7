"""What the titles of a graph's columns mean."""

import re
import unicodedata
from collections.abc import Sequence

from imlib.inputs.table_titles import plain_title

# Names are compared without case, punctuation or a trailing "id". Earlier entries win.
ENDS = (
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
    ("vertex1", "vertex2"),
    ("ego", "alter"),
    (":start", ":end"),
)
NAMES = {
    "weight": ("weight", "weights"),
    "probability": ("probability", "prob", "probabilities", "p"),
    "type": ("type",),
    "tie": ("connected", "linked", "knows", "tie", "weight", "weights", "strength", "tiestrength"),
}
OF_A_USER = ("user", "node", "customer", "username", "account", "member", "id", "email")
# Other names of the two ends go by what is left of them without these words.
_OF_ANY_USER = "(?:user|account|member|customer|node|screen|name|email|handle|id)*"
_REFERRERS = ("referrer", "referredby", "inviter", "invitedby")
_SOURCES = "source src from sender influencer leader followee followed following follows"
_TARGETS = "target dst dest destination to recipient receiver influenced follower followedby fan"
SIDES = {
    **dict.fromkeys((*_SOURCES.split(), *_REFERRERS), "source"),
    **dict.fromkeys((*_TARGETS.split(), "referred", "referee", "invitee", "invited"), "target"),
}
ROW_NUMBERS = ("", "index", "unnamed0", "row", "id", "no", "indexlevel0")


SHEETS_OF_ARCS = ("edges", "edge list", "edgelist", "arcs")
# Gephi's column Type, in the languages that it is written in.
_DIRECTED = (
    "directed",
    "orient",
    "dirig",
    "dirigid",
    "direcionad",
    "gerichtet",
    "gericht",
    "orientat",
    "dirett",
    "skierowan",
    "orientovan",
    "ориентированн",
    "направленн",
    "有向",
)
_UNDIRECTED = (
    *("undirected", "mutual", "无向", "無向"),
    *(
        no + word
        for no in ("non", "no", "nao", "un", "on", "ne", "nie", "не")
        for word in _DIRECTED
    ),
)
_PEOPLE = "friend|alter|nomin|neighbo|contact|peer|user|member|follow|node|refer|invit|choice"


def plain_name(name: str) -> str:
    if found := re.fullmatch(r"(:start|:end)_id(\(.*\))?", name.casefold()):  # Neo4j's
        return found[1]
    return re.sub(r"(?<=.)ids?$|(?<=^user)s$", "", plain_title(name))


def stem(name: str) -> str:
    return re.sub(f"^{_OF_ANY_USER}|{_OF_ANY_USER}$", "", plain_name(name))


def names_a_referrer(name: str) -> bool:
    return stem(name) in _REFERRERS


def says_undirected(cell: str) -> bool:
    return _direction(cell) in _UNDIRECTED


def says_direction(cell: str) -> bool:
    return _direction(cell) in _UNDIRECTED + _DIRECTED


def _direction(cell: str) -> str:
    """Return a word of Gephi's column Type without accents, spaces or the ending of a gender."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", cell.casefold()))
    return re.sub(r"(ee?|[aoy])$|(?<=нн)\w\w$", "", letters)


def numbered_series(header: Sequence[str]) -> list[int]:
    """The columns of the longest run of titles such as friend1, friend2 and friend3."""
    runs: dict[str, list[int]] = {}
    for column, title in enumerate(header):
        if found := re.fullmatch(r"(\D*[^\W\d]\D*)\d{1,3}(\D*)", title.casefold()):
            runs.setdefault(found[1] + found[2], []).append(column)
    longest = max(
        runs.values(), key=lambda run: (len(run), names_people(header[run[0]])), default=[]
    )
    return longest if len(longest) > 1 else []


def names_people(title: str) -> bool:
    """Whether numbers under this title are likelier ids than amounts."""
    name = title.casefold()
    return bool(re.search(_PEOPLE, name)) and not re.search(
        r"count|num|total|^n_|s$|since|_at$", name
    )


def names_nominations(title: str) -> bool:
    """Return whether a title names someone whom a user chose, as friend1 does and person1 not."""
    return (
        re.search("friend|alter|nomin|neighbo|contact|peer|choice|name|ref", title.casefold())
        is not None
    )


def may_be_a_tie(title: str) -> bool:
    return plain_name(title) in (
        "value",
        "freq",
        "frequency",
        "count",
        "n",
        "w",
        "edge",
        "link",
        "friends",
        "friend",
        "friendship",
        "isfriend",
        "relation",
        "adjacent",
    )
