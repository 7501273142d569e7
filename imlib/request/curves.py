"""Acceptance curves: the chance p(c) that a user accepts the discount c.

Kernels take a curve as a row, which also says what may be offered. Only this module and
`imlib.allocate.line` look inside one. With no KNOTS, p(c) = LINEAR·c + SQUARE·c². Otherwise pairs
of (millionths, chance) follow, from (0, 0) on, joined by straight lines. An offer is a multiple of
STEP up to CAP, or one of the knots if STEP is 0.
"""

import unicodedata
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, check_number, quoted
from imlib.inputs.user_table import UserTable
from imlib.messages import mention, mention_call
from imlib.request.money import FULL, millionths
from imlib.request.pricing import Pricing

LINEAR, SQUARE, CAP, STEP, KNOTS, FIRST_KNOT = range(6)

SHAPES = {"concave": (2.0, -1.0), "linear": (1.0, 0.0), "quadratic": (0.0, 1.0)}
DEFAULT = "default"  # the curve of users who are not listed; concave unless points define it
MOST_CURVES = 200
MOST_POINTS = 101

Points = list[tuple[float, float]]


def curve_name(text: Any) -> str:
    return unicodedata.normalize("NFKC", str(text)).strip().casefold() or DEFAULT


@dataclass(frozen=True)
class CurvePoints:
    """The curves that the user has defined, each as rising (discount, chance) pairs."""

    by_name: dict[str, Points] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    default: str = DEFAULT  # the curve that `default` stands for, unless it has points

    @classmethod
    def of(cls, given: Any) -> "CurvePoints":
        if isinstance(given, CurvePoints):
            return given
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"curve_points must be a mapping by name, not {type(given).__name__}")
        return cls(_checked(_points_of_mapping(given or {})))

    @classmethod
    def of_rows(
        cls, rows: Iterable[tuple[str, str, float, float]], notes: Iterable[str]
    ) -> "CurvePoints":
        """Return the curves of a file's rows, each a (line, curve, discount, chance)."""
        return cls(_checked(rows), tuple(notes))

    def names_of(self, table: UserTable, segments: Container[str] = ()) -> dict[str, str]:
        """Return the name of each listed user's curve.

        A name must have points, be built in, or be one of `segments`, which are fitted or learned.
        """
        known = dict.fromkeys([*self.by_name, *SHAPES, DEFAULT])
        names = {}
        for user, value, line in zip(table.users, table.values, table.lines, strict=True):
            names[user] = curve_name(value)
            if names[user] not in known and names[user] not in segments:
                known |= dict.fromkeys(segments) if isinstance(segments, Iterable) else {}
                mend = (
                    ""
                    if self.by_name
                    else f"; define your own with {mention('curve_points')}, or "
                    f"{mention('learn', True)} it"
                )
                choices = ", ".join(list(known)[:12])
                raise InputError(f"{line}: the curve {quoted(value)} is not one of {choices}{mend}")
        return names

    def rows(self, names: Iterable[str], pricing: Pricing) -> Array:
        """Return the named curves as a table for kernels, with one row for each."""
        rows = [self._row(name, pricing) for name in names]
        width = max(map(len, rows), default=FIRST_KNOT)
        # Padded with the last knot. A row without knots never looks at its padding.
        padded = [row + row[-2:] * ((width - len(row)) // 2) for row in rows]
        return np.array(padded, np.float64).reshape(-1, width)

    def row_of(self, name: str) -> Array:
        """Return one curve as a table of one row, with no limit on what may be offered."""
        return self.rows([name], Pricing())

    def meant_by(self, name: str) -> str:
        """Return the curve that `name` means: `default` without points stands for another."""
        return self.default if name == DEFAULT and name not in self.by_name else name

    def _row(self, name: str, pricing: Pricing) -> list[float]:
        if pricing.menu:
            free = np.array([self._row(name, Pricing())] * len(pricing.menu))
            accepting = chances(free, np.array(pricing.menu) / FULL).tolist()
            return _row_with_knots(list(zip(pricing.menu, accepting, strict=True)), pricing.top, 0)
        name = self.meant_by(name)
        if name not in self.by_name:
            return [*SHAPES.get(name, SHAPES["concave"]), pricing.top, pricing.step, 0]
        knots = [(millionths(discount), chance) for discount, chance in self.by_name[name]]
        flat_end = [(FULL, knots[-1][1])] * (knots[-1][0] < FULL)
        return _row_with_knots(knots + flat_end, pricing.top, pricing.step)


def numbered_names(names: Mapping[Any, str], users: Sequence[Any]) -> tuple[list[str], Array]:
    """Return the distinct names of these users' curves, and each user's index among them."""
    if not names:
        return [DEFAULT][: len(users)], np.zeros(len(users), np.int64)
    kinds: dict[str, int] = {}
    kind_of = [kinds.setdefault(names.get(user, DEFAULT), len(kinds)) for user in users]
    return [*kinds], np.array(kind_of, np.int64)


def _row_with_knots(knots: list[tuple[int, float]], top: int, step: int) -> list[float]:
    """Return the row of a curve through these knots, capped where it stops rising or at `top`."""
    knots = [(0, 0.0), *knots]
    first_at_peak = next(amount for amount, chance in knots if chance == knots[-1][1])
    cap = min(top, first_at_peak + -first_at_peak % max(step, 1))
    return [0, 0, cap, step, len(knots), *(number for knot in knots for number in knot)]


def _points_of_mapping(given: Mapping[Any, Any]) -> Iterator[tuple[str, str, float, float]]:
    for name, points in given.items():
        where = f"curve_points[{name!r}]"
        try:
            pairs = [(c, p) for c, p in (points.items() if hasattr(points, "items") else points)]
        except (TypeError, ValueError):
            pairs = []
        if not pairs:
            raise InputError(f"{where} must be (discount, chance) pairs, not {points!r}")
        for discount, chance in pairs:
            discount = check_number(f"{where}: a discount", discount, 0, 1)
            yield where, name, discount, check_number(f"{where}: a chance", chance, 0, 1)


def _checked(points: Iterable[tuple[str, str, float, float]]) -> dict[str, Points]:
    curves: dict[str, Points] = {}
    for where, text, discount, chance in sorted(points, key=lambda point: point[2:]):
        curve = curves.setdefault(curve_name(text), [(0.0, 0.0)])
        who, (before, lower) = f"{where}: curve {quoted(curve_name(text))}", curve[-1]
        if millionths(discount) > millionths(before):
            curve.append((discount, chance))
        elif chance != lower:
            cause = f"two chances at {discount:g}" if before else "a chance above 0 at no discount"
            raise InputError(f"{who} has {cause}")
        if chance < lower:
            raise InputError(
                f"{who} falls from {lower:g} at {before:g} to {chance:g} at {discount:g}; "
                f"{mention_call('calibrate')} fits a rising curve to past offers"
            )
        if len(curves) > MOST_CURVES or len(curve) > MOST_POINTS + 1:
            raise InputError(f"{where}: the limit is {MOST_CURVES} curves of {MOST_POINTS} points")
    return {name: curve[1:] or [(1.0, 0.0)] for name, curve in sorted(curves.items())}


def chances(curves: Array, discounts: Array) -> Array:
    """Return the chance of each row of `curves` at the discount in the same row of `discounts`."""
    found = discounts * (curves[:, LINEAR] + curves[:, SQUARE] * discounts)
    if curves.shape[1] > FIRST_KNOT:
        rows = np.flatnonzero(curves[:, KNOTS])
        amounts, own = np.round(discounts[rows] * FULL), curves[rows]
        below = (own[:, FIRST_KNOT::2] < amounts[:, None]).sum(axis=1)
        ends = FIRST_KNOT + 2 * np.clip(below, 1, own[:, KNOTS].astype(np.int64) - 1)
        x0, y0, x1, y1 = (own[np.arange(len(rows)), ends + i] for i in (-2, -1, 0, 1))
        found[rows] = y1 - (y1 - y0) * ((x1 - np.minimum(amounts, x1)) / (x1 - x0))
    return found


def chances_on(curve: Array, amounts: Array) -> Array:
    """One curve's chance at each of these amounts, which are in millionths."""
    if not curve[KNOTS]:
        return amounts / FULL * (curve[LINEAR] + curve[SQUARE] * (amounts / FULL))
    knots = curve[FIRST_KNOT : FIRST_KNOT + 2 * int(curve[KNOTS])]
    return np.interp(amounts, knots[::2], knots[1::2])


def rows_through(menu: Array, accepting: Array) -> Array:
    """Return a curve for each row of `accepting`, which holds a chance for each menu amount."""
    rows = np.zeros((len(accepting), FIRST_KNOT + 2 * len(menu) + 2))
    rows[:, CAP], rows[:, KNOTS] = menu[accepting.argmax(axis=1)], len(menu) + 1
    rows[:, FIRST_KNOT + 2 :: 2], rows[:, FIRST_KNOT + 3 :: 2] = menu, accepting
    return rows


def chance_table(curves: Array, amounts: Array) -> Array:
    """Each curve's chance at each of these amounts, which are in millionths."""
    discounts = (amounts / FULL)[None].repeat(len(curves), axis=0).ravel()
    found = chances(curves.repeat(len(amounts), axis=0), discounts)
    return found.reshape(len(curves), len(amounts))


def distinct_rows(curves: Array) -> tuple[Array, Array]:
    """Return the distinct curves, and each row's index among them."""
    kinds, kind_of = np.unique(curves, axis=0, return_inverse=True)
    return kinds, kind_of.ravel()
