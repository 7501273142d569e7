"""What the titles of columns mean."""

import re
import unicodedata
from collections.abc import Sequence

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
            *("adopted", "purchased", "bought", "converted", "accepted", "subscribed", "customer"),
            *("exclude", "excluded", "optout", "optedout", "unsubscribed", "donotcontact"),
        )
        if f"{verb}{state}" != "customer"
    ),
    "round": ("round",),
    "offer": ("offer",),
    "used": (
        *("redeemed", "isredeemed", "used", "isused", "timesused", "usagecount", "accepted"),
        *(
            f"{before}{word}{after}"
            for word in ("redeemed", "used", "redemptions", "redemption", "uses", "usage", "use")
            for before in ("", "was", "times", "date", "last", "total", "num", "numberof")
            for after in ("", "at", "on", "date", "time", "count")
            if f"{before}{word}{after}" != "redemption"  # redemption_id
        ),
        *("status", "state"),
    ),
    "fate": ("fate",),
    "code": ("code", "codes", "couponcode", "discountcode", "promocode", "vouchercode", "coupon"),
    "agent": ("agent", "via", "introducer", "introducedby", "referrer", "referredby", "inviter"),
    "friend": ("friend", "introduced", "referred", "referee", "invitee", "user"),
    "accepted": ("accepted", "accept", "accepts", "answer", "response", "redeemed"),
    "probability": ("probability", "prob", "probabilities", "p"),
    "type": ("type",),
    "tie": ("connected", "linked", "knows", "tie", "weight", "weights", "strength", "tiestrength"),
}
# Other names of the two ends go by what is left of them without these words.
_OF_ANY_USER = "(?:user|account|member|customer|node|screen|name|email|handle|id)*"
_REFERRERS = ("referrer", "referredby", "inviter", "invitedby")
_SOURCES = "source src from sender influencer leader followee followed following follows"
_TARGETS = "target dst dest destination to recipient receiver influenced follower followedby fan"
SIDES = {
    **dict.fromkeys((*_SOURCES.split(), *_REFERRERS), "source"),
    **dict.fromkeys((*_TARGETS.split(), "referred", "referee", "invitee", "invited"), "target"),
}
DISTINCT_ROLES = ("curve", "value", "discount", "stage", "round")  # never read as another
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
_CONSENTING = (
    "consent|opt(ed)?in|subscribed|accepts.*marketing|marketing(ok|allowed|permission)|"
    "contactable|marketable|^(can|may|okto|allow)(contact|email|market)"
)
_REFUSING = (
    "opt(ed)?out|unsub|donot|^(is|on)?dnc|dnc$|^no(contact|email|marketing)|suppress|"
    f"^(is)?excluded?$|(black|block|deny)list|^(is|has)?(not?|non|never|un)({_CONSENTING})|"
    "(consent|opt(ed)?in|permission)(withdraw|revo[kc]|denied|declined|refused|missing)|"
    "(withdr[ae]w|revoked|denied|declined|refused).*consent"
)
_PERMITTING = "^(e?mail|sms)?(marketing|newsletter|permission)$|^(e?mail|sms|contact)(ok|allowed)$"
_REMARKING = (
    "status|state$|preference|^(notes?|comments?|remarks?|tags?|labels?|subscription|segment|"
    "category|group|list|type|flags?)$"
)


def plain_name(name: str) -> str:
    if found := re.fullmatch(r"(:start|:end)_id(\(.*\))?", name.casefold()):  # Neo4j's
        return found[1]
    letters = re.sub(r"(?<=\w)\s*\((%|\W|[a-z]{3})\)$|[\W_]", "", name.casefold())  # or a unit
    return re.sub(r"(?<=.)ids?$|(?<=^user)s$", "", letters)


def stem(name: str) -> str:
    return re.sub(f"^{_OF_ANY_USER}|{_OF_ANY_USER}$", "", plain_name(name))


def asks_about(argument: str, title: str) -> bool:
    """Whether a column of yes and no with this title is about "adopted" or "opted_out"."""
    words = {"adopted": "adopt|purchas|bought|convert", "opted_out": "opt(ed)?out|unsub|donot"}
    return re.match(f"(is|has)?({words[argument]})", plain_name(title)) is not None


def names_a_referrer(name: str) -> bool:
    return stem(name) in _REFERRERS


def says_undirected(cell: str) -> bool:
    return _direction(cell) in _UNDIRECTED


def says_direction(cell: str) -> bool:
    return _direction(cell) in _UNDIRECTED + _DIRECTED


def _direction(cell: str) -> str:
    """Without accents, spaces or the ending of a gender."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", cell.casefold()))
    return re.sub(r"(ee?|[aoy])$|(?<=нн)\w\w$", "", letters)


def barring_role(title: str) -> str | None:
    """How a column of a list of contacts may say that someone is to be left alone."""
    name = plain_name(title)
    if re.search("(source|reason|link|url|method|token)$", name):
        return "remark" if name.endswith("reason") else None
    if re.search(_REFUSING, name):
        return "refusal"
    if re.search("consent|opt(ed)?in", name):
        return "consent"
    if re.search(_REMARKING, name):
        return "status" if re.search(f"{_CONSENTING}|subscri|marketing", name) else "remark"
    if re.search(_CONSENTING, name):
        return "consent"
    return "status" if re.search(_PERMITTING, name) else None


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


def names_an_id(title: str) -> bool:
    return re.search(
        "id$|mail|user|login|handle|phone|number$", title.casefold()
    ) is not None and not barring_role(title)


def names_nominations(title: str) -> bool:
    """As friend1 does, and person1 does not."""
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
