"""The belief that a campaign starts from: a fit's draws, or with `learn`, wide guesses."""

import functools
import zlib
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.model.assumptions import Assumptions
from imlib.model.belief import KNOWN, Belief, Guesses, between_knots, sizes_of
from imlib.model.chances import WORLDS, Groups
from imlib.model.curves import DEFAULT, MOST_CURVES, SHAPES, CurvePoints, chance_table
from imlib.model.fit import Draws, Fit, added
from imlib.model.money import FULL
from imlib.model.pricing import Pricing
from imlib.model.users import KnownUsers

Part = tuple[Array, Array]  # values, and their weights

# The weight of wide guesses beside a fit or stated numbers. It hardly moves a forecast, and lets
# plain evidence overrule them.
SURPRISE = 0.001

_KNOTS = np.array([0, 0.025, 0.05, 0.1, 0.15, *np.arange(2, 11) / 10])
_AS_STATED = 0.3  # the weight of a stated value itself, when it is learned
_DOUBT = 0.5  # of a stated value, on the log scale
_FACTORS = np.exp(np.linspace(-3, 3, 61) * _DOUBT - _DOUBT**2 / 2)
_FACTOR_WEIGHTS = np.exp(-(np.linspace(-3, 3, 61) ** 2) / 2)
_WIDE_RATES = np.geomspace(0.0002, 0.8, 73)


class _AnyName:
    def __contains__(self, _: object) -> bool:
        return True


def segment_names(fit: Fit | None, learns: bool) -> Container[str]:
    """The names that `curves` may hold without points."""
    return _AnyName() if learns else fit.draws.curves if fit else ()


def fitted_name(name: str) -> str:
    """A user who is named to have a built-in curve keeps it, whatever a fit calls its segments."""
    return f"{name} (fitted)" if name in SHAPES else name


def with_uncertainty(
    stated: Assumptions,
    fit: Fit | None,
    learns: bool,
    users: KnownUsers,
    ids: Sequence[str],
    surprise: float = SURPRISE,
) -> Assumptions:
    """The assumptions for these users, with a belief whose means they are. What is stated wins."""
    if fit is None and not learns:
        return stated
    draws, near = fit.draws if fit else Draws(), set(ids)
    known = {u: fitted_name(name) for name, own in draws.segments.items() for u in own if u in near}
    assumed = replace(stated, curves=known | dict(stated.curves))
    both = {**assumed.curves, **assumed.agent_curves}
    names = [[own.get(user, DEFAULT) for user in ids] for own in (both, assumed.curves)]
    if len(used := sorted({*names[0], *names[1]})) > MOST_CURVES:
        raise InputError(f"there are {len(used):,} segments, and the limit is {MOST_CURVES}")
    starts = _Starts(stated, draws, learns, surprise)
    curves = {name: own for name in used if (own := starts.curve(name))}
    numbers = {name: number for number, name in enumerate(curves)}
    segments = np.array([[numbers.get(n, KNOWN) for n in own] for own in (names[0], *names)], int)
    belief = Belief(starts.knots, curves, segments, starts.influence(users), *starts.organic(users))
    return assumed.believing(belief)


class _Starts:
    def __init__(self, stated: Assumptions, draws: Draws, learns: bool, surprise: float) -> None:
        self._stated, self._draws, self._learns, self._surprise = stated, draws, learns, surprise
        self._fitted = {fitted_name(name): own for name, own in draws.curves.items()}
        knots = {0.0, 1.0, *draws.knots}
        if learns:
            own = {discount for points in stated.points.by_name.values() for discount, _ in points}
            knots |= {*_KNOTS.tolist(), *(own if len(own) <= 2 * len(_KNOTS) else ())}
        self.knots = np.unique(np.round([*knots], 6))

    def _beside(self, own: Part, wide: Part, levels: Array) -> Guesses:
        return _mixed(own, wide, self._surprise * self._learns, levels)

    def _drawn(self, values: Array, wide: Part) -> Guesses:
        ranks = np.argsort(np.argsort(sizes_of(values), kind="stable"))
        return self._beside((values, np.ones(WORLDS)), wide, (ranks + 0.5) / WORLDS)

    def curve(self, name: str) -> Guesses | None:
        points, wide = self._stated.points, _wide_curves(tuple(self.knots))
        if name in self._fitted and name not in points.by_name:
            drawn = np.pad(self._fitted[name], ((0, 0), (1, 0)))
            values = between_knots(np.array([0, *self._draws.knots]), drawn, self.knots)
            if not self._draws.everyone:  # these curves include those who buy anyway
                values = added(values, self._stated.organic_rate)
            return self._drawn(values, wide)
        if not self._learns:
            return None
        if name in points.by_name:
            return self._beside(_around(_at(points, name, self.knots), 1), wide, _levels(name))
        built_in = [name] if name in SHAPES else ["concave", "concave", "linear", "quadratic"]
        shapes = np.array([_at(points, each, self.knots) for each in built_in])
        return _mixed((shapes, np.ones(len(shapes))), wide, 1 - _AS_STATED, _levels(name))

    def influence(self, users: KnownUsers) -> Guesses | None:
        graph = users.graph
        stored = graph.facts.rule.alpha
        if self._draws.alpha and not stored:
            raise InputError(
                f"{graph.name}: the fit's α does not apply. {graph.facts.rule} Read the graph "
                "under an --alpha above 0, or give the fit's curve-points.csv to --curve-points"
            )
        most = 1 / (stored or 1)
        wide = np.linspace(0, most, 51), np.ones(51)
        if self._draws.alpha:
            return self._drawn(np.array(self._draws.alpha) * most, wide)
        if not self._learns:
            return None
        if stored == 1:  # the default, which says nothing
            return _mixed((np.ones(1), np.ones(1)), wide, 1 - _AS_STATED, _levels("influence"))
        return self._beside(_around(np.float64(1), most), wide, _levels("influence"))

    def organic(self, users: KnownUsers) -> tuple[Guesses | None, Groups]:
        stated, draws = self._stated, self._draws
        wide = _WIDE_RATES, np.ones(len(_WIDE_RATES))
        if stated.organic is None and draws.everyone:
            rates, groups = _group_rates(draws, users)
            return self._drawn(rates, wide), groups
        if not self._learns:
            return None, Groups()
        own = _around(np.float64(stated.organic_rate), 0.99)
        return self._beside(own, wide, _levels("organic")), Groups()


def _mixed(own: Part, other: Part, share: float, levels: Array) -> Guesses:
    weights = [own[1] / own[1].sum() * (1 - share), other[1] / other[1].sum() * share]
    return Guesses.of(np.concatenate([own[0], other[0]]), np.concatenate(weights), levels)


def _levels(purpose: str) -> Array:
    return (np.random.default_rng(zlib.crc32(purpose.encode())).permutation(WORLDS) + 0.5) / WORLDS


def _at(points: CurvePoints, name: str, knots: Array) -> Array:
    return chance_table(points.rows({"": name}, [""], Pricing()), np.round(knots * FULL))[0]


def _around(value: Array | np.float64, most: float) -> Part:
    """The value itself, and multiples of it whose mean it is."""
    weights = _FACTOR_WEIGHTS / _FACTOR_WEIGHTS.sum() * (1 - _AS_STATED)
    values = np.minimum(np.multiply.outer(np.append(_FACTORS, 1), value), most)
    return values, np.append(weights, _AS_STATED)


@functools.lru_cache(maxsize=4)
def _wide_curves(knots: tuple[float, ...]) -> Part:
    """From few takers to all, and from curves that rise at once to those that rise last."""
    tops = np.concatenate([np.geomspace(0.005, 0.25, 18), np.linspace(0.3, 1, 15)])
    widths = np.gradient(tops)
    top_weights = widths * (1 + 0.1 / tops)  # even, and also even on the log scale
    lates, earlies = (
        {0.5: 1, 0.7: 2, 1: 5, 1.4: 2, 2: 2, 3: 0.5},
        {1: 4, 1.5: 2, 2: 3, 4: 1, 8: 0.5},
    )
    pairs = [*product(lates, earlies)]
    shapes = np.array([1 - (1 - np.array(knots) ** late) ** early for late, early in pairs])
    weights = np.outer(top_weights, [lates[late] * earlies[early] for late, early in pairs])
    return np.multiply.outer(tops, shapes).reshape(-1, len(knots)), weights.ravel()


def _group_rates(draws: Draws, users: KnownUsers) -> tuple[Array, Groups]:
    """Each world's mean rate, and its groups. Group 0 holds all whom the fit does not know."""
    names = [name for name, members in draws.members.items() for _ in members]
    nodes = users.nodes_of([user for members in draws.members.values() for user in members])
    present, own = np.unique(np.array(names, object)[nodes >= 0], return_inverse=True)
    groups = np.zeros(len(users) if len(present) else 0, np.int32)
    groups[nodes[nodes >= 0]] = own + 1
    hazards = [np.array(draws.unseen)]
    for name in present:
        mean, deviation = draws.ratios[name]
        shape = (mean / max(deviation, 1e-6 * mean)) ** 2
        ratios = np.random.default_rng(zlib.crc32(name.encode())).gamma(shape, mean / shape, WORLDS)
        hazards.append(ratios * draws.everyone)
    rates = -np.expm1(-np.stack(hazards, axis=1))
    means = np.average(rates, axis=1, weights=np.bincount(groups) if len(groups) else None)
    return means, Groups(rates / np.maximum(means, 1e-300)[:, None], groups)
