"""Results are frozen dataclasses. This turns them into plain data and back, and shows them."""

import functools
import hashlib
import html
import json
import operator
import types
import typing
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar

from imlib.messages import worded
from imlib.wording import estimate

Names = tuple[str, ...]
R = typing.TypeVar("R")

# As a field's metadata: the plain data leave it out while it is None, or always.
OPTIONAL, UNLISTED = {"optional": True}, {"unlisted": True}

Z95 = 1.959963984540054  # the deviations to each end of a normal 95 % interval

_PLAIN = frozenset({str, int, float, bool, type(None)})
_MESSAGES = frozenset({"notes", "assumed", "caveats", "unreachable"})  # the fields that hold them
_MOST_ROWS = 40  # in a notebook


def student_95(freedom: float) -> float:
    """The same as `Z95`, for a deviation that is estimated with so many degrees of freedom."""
    from scipy.special import stdtrit  # slow to load

    return float(stdtrit(freedom, 0.975))


def fingerprint(body: Any) -> str:
    """A hash of plain data. A table in it stands for itself with its own `fingerprint`."""
    return hashlib.sha256(
        json.dumps(body, sort_keys=True, default=operator.attrgetter("fingerprint")).encode()
    ).hexdigest()


def as_plain(value: Any) -> Any:
    """As JSON holds it. A key is its attribute's name."""
    kind: type = type(value)
    if kind in _PLAIN:
        return value
    if is_dataclass(value):
        pairs = ((name, getattr(value, name), may_lack) for name, may_lack in _listed(kind))
        return {
            name: own if type(own) in _PLAIN else as_plain(own)
            for name, own, may_lack in pairs
            if own is not None or not may_lack
        }
    if isinstance(value, Records):
        return value.table().to_pylist()
    if isinstance(value, dict):
        return {key: as_plain(own) for key, own in value.items()}
    return [*map(as_plain, value)] if isinstance(value, list | tuple) else value


@functools.cache
def _listed(kind: type) -> list[tuple[str, bool]]:
    """The names of the fields that plain data hold, and whether each is left out while None."""
    return [(f.name, bool(f.metadata)) for f in fields(kind) if "unlisted" not in f.metadata]


def from_plain(kind: Any, data: Any) -> Any:
    """The inverse of `as_plain`. Keys that an earlier version lacked or had besides do no harm."""
    if data is None:
        return None
    if isinstance(kind, types.UnionType) or typing.get_origin(kind) is typing.Union:
        return from_plain(typing.get_args(kind)[0], data)
    if typing.get_origin(kind) is list:
        return [from_plain(typing.get_args(kind)[0], each) for each in data]
    if isinstance(kind, type) and is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(
            **{name: from_plain(hints[name], own) for name, own in data.items() if name in hints}
        )
    return data


def fields_of(record: Any) -> dict[str, Any]:
    """One level of `asdict`, to build a wider record from."""
    return {each.name: getattr(record, each.name) for each in fields(record)}


def part_of(field: str, name: str) -> Any:
    """A read-only attribute that stands for the attribute `name` of another."""
    return property(operator.attrgetter(f"{field}.{name}"))


class Records(Sequence[R]):
    """A list of records that are kept as an Arrow table, and are made only once they are read."""

    def __init__(self, kind: type[R], table: Any) -> None:
        self._kind, self._table = kind, table

    def table(self) -> Any:
        """A column for each attribute."""
        return self._table

    def to_pandas(self) -> Any:
        return self._table.to_pandas()

    @functools.cached_property
    def _listed(self) -> list[R]:
        return [self._kind(**row) for row in self._table.to_pylist()]

    def __getitem__(self, row: Any) -> Any:
        return self._listed[row]

    def __len__(self) -> int:
        return len(self._table)

    def __add__(self, other: Sequence[R]) -> list[R]:
        return [*self, *other]

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Records):
            return bool(self._table.equals(other._table))
        return self._listed == other

    def __repr__(self) -> str:
        return repr(self._listed)


class Shown:
    """A short `repr` of the fields in `_headline`, and a table in a notebook."""

    _headline: ClassVar[Names] = ()
    _listed: ClassVar[str | None] = None  # a field whose records get a table of their own

    def __post_init__(self) -> None:
        """A result is an edge, so its messages are worded for whoever has called."""
        for name in _MESSAGES & vars(self).keys():
            messages = getattr(self, name)
            object.__setattr__(self, name, type(messages)(map(worded, messages)))

    def __repr__(self) -> str:
        shown = ((name, getattr(self, name)) for name in self._headline)
        parts = (f"{name}={_brief(value)}" for name, value in shown if value is not None)
        return f"{type(self).__name__}({', '.join(parts)})"

    def to_pandas(self, name: str | None = None) -> Any:
        """The list of this name as a data frame: by default the main one, such as the offers."""
        import pandas as pd  # type: ignore[import-untyped]

        rows = getattr(self, name or self._listed or "", None)
        if isinstance(rows, Records):
            return rows.to_pandas()
        if not isinstance(rows, list):
            raise TypeError(f"a {type(self).__name__} has no list {name or 'of its own'}")
        return pd.json_normalize([r if isinstance(r, dict) else {name: r} for r in as_plain(rows)])

    def _repr_html_(self) -> str:
        plain = as_plain(self)
        records = plain.pop(self._listed, None)
        page = html_table(type(self).__name__, ("", "value"), list(_flat(plain)))
        if records:
            page += html_table(str(self._listed), [*records[0]], [[*r.values()] for r in records])
        return page


@dataclass(frozen=True, repr=False)
class Interval(Shown):
    """An estimate `mean`, with its 95 % interval from `low` to `high`."""

    _headline: ClassVar[Names] = ("mean", "low", "high")

    mean: float
    low: float
    high: float


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return estimate(value).replace(",", "")
    if isinstance(value, list | tuple | Records):
        return f"<{len(value)}>"
    return _brief(value.mean) if hasattr(value, "mean") else repr(value)


def _flat(plain: dict[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in plain.items():
        if isinstance(value, dict) and "low" in value:
            middle = value.get("mean", value.get("estimate"))
            yield above + key, f"{_cell(middle)} ({_cell(value['low'])} to {_cell(value['high'])})"
        elif isinstance(value, dict):
            yield from _flat(value, f"{above}{key}.")
        elif isinstance(value, list) and all(isinstance(each, str) for each in value):
            rest = ["…"] if len(value) > _MOST_ROWS else []
            yield from [(above + key, " · ".join(value[:_MOST_ROWS] + rest))] if value else ()
        elif value is not None and not isinstance(value, list):
            yield above + key, value


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "" if value is None else str(value)


def html_table(caption: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Jupyter typesets text between dollar signs, unless an element's class forbids it."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(_cell(c))}</{tag}>' for c in cells)}</tr>"

    shown = rows if not header[0] else rows[:_MOST_ROWS]
    count = f": the first {len(shown)} of {len(rows):,}" if len(shown) < len(rows) else ""
    body = "".join([line("th", header), *(line("td", row) for row in shown)])
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption>{html.escape(caption)}{count}</caption>{body}</table>"
    )
