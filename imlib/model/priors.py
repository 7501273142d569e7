"""The belief that a campaign starts from: a fit's draws, or with `learn`, guesses."""

import functools
import zlib
from collections.abc import Container
from dataclasses import replace
from itertools import product
from statistics import NormalDist

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.messages import mention
from imlib.model.asking import assumed_of_asks
from imlib.model.problem import ORGANIC, Problem, varied
from imlib.model.users import KnownUsers
from imlib.request.curves import (
    DEFAULT,
    MOST_CURVES,
    SHAPES,
    CurvePoints,
    chance_table,
    numbered_names,
)
from imlib.request.fit import Draws, Fit, share_persuaded
from imlib.request.money import FULL
from imlib.request.request import MOST_ORGANIC
from imlib.response.assumptions import Assumptions
from imlib.response.belief import KNOWN, Belief, Guesses, fitted_chances, sizes_of
from imlib.response.chances import WORLDS, Groups
from imlib.response.shoppers import Repeats, chances_of_ordering, with_mean_chance
from imlib.response.unprompted import organic_rates

Part = tuple[Array, Array]  # values, and their weights

# The weight of wide guesses beside a fit or stated numbers. It is less than that of one world, so
# it hardly moves a forecast, and it lets plain evidence overrule them.
SURPRISE = 0.0009
_KNOTS = np.array([0, 0.025, 0.05, 0.1, 0.15, *np.arange(2, 11) / 10])  # closer at small discounts
# The weight of the paper's own curves and α, where nothing is stated. Without it, a campaign
# for which they are true wins about 8 % fewer.
_AS_BUILT_IN = 0.3
STATED_ERROR = 0.4  # on the log scale: off by over a factor of two about one time in ten
# The logarithms of the factors by which a stated rate may be off: a normal grid, and beyond it a
# far tail up to 115 times, which has the weight `SURPRISE`.
_USUAL_LOGS, _RARE_LOGS = np.linspace(-3.5, 3.5, 41) * STATED_ERROR, np.arange(1.6, 5, 0.25)
# On the log scale, how far demand moves from a fit's season. A third more is then within the risk
# of 1 %, even beside the luck of a small campaign, as `benchmarks/seasons.py` shows.
_SEASONS = 0.25
# Powers of the discount that a stated curve may be off by, with their weights: a judgement. They
# let a wrong slope be learned. Where only the level is wrong, they move the profit by 0.6 %
# (20 campaigns of `benchmarks/money.py`).
_TILTS = {-0.3: 0.2, 0.0: 0.6, 0.3: 0.2}
# Stated curves tend to be wrong together, as one person guessed them. At 0 the errors of many
# segments would cancel, and understate the risk of overspending.
_ERROR_CORRELATION = 0.6
# A rank-1 lattice, found component by component for the least error in its first 16 to 512 points.
_LATTICE = {"curves": 1, "influence": 151, f"curve {DEFAULT}": 229, "organic": 61, "delay": 49}
# These priors are judgements. A wider one misses the truth less often, but makes the first round
# more cautious.
_WIDE_RATES = np.geomspace(0.0002, 0.8, 73)  # organic rates, in steps of 12 %
_MEDIAN_DAYS = np.geomspace(1, 14, 10)  # until a coupon is redeemed
# By which a stated median may be off: about as far as a stated rate. With fewer, campaigns
# overspend where redemptions are twice as slow as stated.
_DELAY_FACTORS = {1 / 2.25: 0.06, 1 / 1.5: 0.24, 1.0: 0.4, 1.5: 0.24, 2.25: 0.06}
_DELAY_SHAPES = {0.6: 0.2, 1.0: 0.35, 1.7: 0.3, 3.0: 0.15}  # 1 is about exponential
# A wide guess at a curve is a top, its chance at a full discount, times a shape.
_WIDE_TOPS = np.geomspace(0.005, 1, 54)  # in steps of 10.5 %
# The shapes are 1 - (1 - c^late)^early, for each late and each early. That is linear at (1, 1),
# concave at (1, 2) and quadratic at (2, 1). With the linear shape alone, `benchmarks/money.py`
# cannot finish 20 campaigns without evidence: a true list of redemptions is refused as stalled.
_WIDE_SHAPES = (0.5, 0.7, 1, 1.4), (1, 2, 4)


class _AnyName:
    def __contains__(self, _: object) -> bool:
        return True


def segment_names(fit: Fit | None, learns: bool) -> Container[str]:
    """Return the names that `curves` may hold without points."""
    return _AnyName() if learns else fit.draws.curves if fit else ()


def fitted_name(name: str) -> str:
    """Return the name of a fit's segment, changed where it would hide a built-in curve."""
    return f"{name} (fitted)" if name in SHAPES else name


def with_uncertainty(problem: Problem, surprise: float = SURPRISE) -> Problem:
    """Return the problem with the assumptions that follow from what is stated and from its fit.

    Where they are uncertain, they have a belief and are its means. What is stated wins.
    """
    stated, fit, ids = problem.stated, problem.fit, problem.neighbourhood.ids
    if fit and fit.draws.segments and not problem.scores:
        near, segments = set(ids), fit.draws.segments.items()
        known = {user: fitted_name(name) for name, own in segments for user in own if user in near}
        stated = replace(stated, curves=known | dict(stated.curves))
    names = {2: numbered_names(stated.curves, ids)}
    both = {**stated.curves, **stated.agent_curves}
    names[1] = numbered_names(both, ids) if stated.agent_curves else names[2]
    if problem.terms.give:
        return varied(problem, assumptions=assumed_of_asks(problem), curve_names=names)
    starts = _Starts(problem, stated, surprise)
    assumed = starts.assumed
    if fit or problem.terms.learn or problem.has_delays:
        if len(used := sorted({*names[1][0], *names[2][0]})) > MOST_CURVES:
            raise InputError(f"there are {len(used):,} segments, and the limit is {MOST_CURVES}")
        curves = {name: own for name in used if (own := starts.curve(name))}
        numbers = {name: number for number, name in enumerate(curves)}
        by_stage = [
            np.array([numbers.get(name, KNOWN) for name in kinds], np.int64)[own]
            for kinds, own in (names[1], names[1], names[2])
        ]
        belief = Belief(
            *(starts.knots, curves, np.array(by_stage), starts.influence, *starts.organic()),
            *(starts.delay(), frozenset(starts.stated_curves)),
        )
        assumed = assumed.believing(belief)
    return varied(problem, assumptions=assumed, curve_names=names)


class _Starts:
    """The prior guesses at each assumption. `assumed` holds what is stated, scores included."""

    def __init__(self, problem: Problem, stated: Assumptions, surprise: float) -> None:
        self._problem, self._surprise, self._learns = problem, surprise, problem.terms.learn
        self._draws = draws = problem.fit.draws if problem.fit else Draws()
        self._fitted = {fitted_name(name): own for name, own in draws.curves.items()}
        self.stated_curves: set[str] = set()
        self._season, self._length = _seasons(problem), _period_in_fits(problem)
        stored, scores = problem.graph.facts.rule.alpha, problem.scores
        self._is_alpha_unstated = stored == 1 and stated.alpha is None
        factor = stated.alpha / stored if stored and stated.alpha is not None else 1.0
        if (
            (self._is_alpha_unstated and problem.is_real)
            or stored == 0
            or not problem.graph.num_arcs
        ):
            factor = 0.0
        self.influence = self._influence(factor) if problem.graph.num_arcs else None
        self.assumed = replace(stated, influence=factor)
        if scores:
            by_name = {**stated.points.by_name, DEFAULT: scores.points}
            self.assumed = replace(self.assumed, points=replace(stated.points, by_name=by_name))
            factor = float(self.influence.mean) if self.influence and draws.alpha else factor
            length = self._length if scores.is_fitted else 1.0
            rate, groups = scores.organic(problem.graph, problem.audience.customers, factor, length)
            rate = rate if stated.organic is None else stated.organic
            self.assumed = replace(self.assumed, organic=rate, own_groups=groups)
        if problem.shoppers and problem.shoppers.rates is not None and problem.calendar:
            self._take_rates(problem.shoppers.rates * problem.calendar.period)
        knots = {0.0, 1.0, *draws.knots}
        own = {c for points in self.assumed.points.by_name.values() for c, _ in points}
        if self._learns or scores:
            knots |= {*_KNOTS.tolist(), *(own if len(own) <= 2 * len(_KNOTS) else ())}
            knots |= {amount / FULL for amount in problem.pricing.menu[: len(_KNOTS)]}
        self.knots = np.unique(np.round([*knots], 6))

    def _take_rates(self, orders: Array) -> None:
        """Set the organic rates from the `orders` that each node places anyway in the period.

        A stated organic rate sets their level.
        """
        problem, factor = self._problem, self.assumed.influence
        if problem.stated.organic is not None:
            orders = with_mean_chance(orders, problem.stated.organic)
        factor = float(self.influence.mean) if self.influence and self._draws.alpha else factor
        rate, groups = organic_rates(
            chances_of_ordering(orders), problem.graph, problem.audience.customers, factor
        )
        rate = min(rate, MOST_ORGANIC)
        self.assumed = replace(
            self.assumed, organic=rate, own_groups=groups, repeats=Repeats(orders, rate)
        )

    def _mixed(self, own: Part, wide: Part, levels: Array) -> Guesses:
        return _mixed(own, wide, self._surprise * self._learns, levels)

    def _drawn(self, values: Array, wide: Part) -> Guesses:
        ranks = np.argsort(np.argsort(sizes_of(values), kind="stable"))
        return self._mixed((values, np.ones(WORLDS)), wide, (ranks + 0.5) / WORLDS)

    def curve(self, name: str) -> Guesses | None:
        problem, points = self._problem, self.assumed.points
        wide = _wide_curves(tuple(self.knots))
        source = points.meant_by(name)
        is_scored = name == DEFAULT and problem.scores is not None and problem.scores.is_fitted
        if source in self._fitted and (is_scored or source not in points.by_name):
            values = fitted_chances(self._draws.knots, self._fitted[source], self.knots)
            if is_scored:
                scale = _at(points, DEFAULT, self.knots) / np.maximum(values.mean(axis=0), 1e-12)
                values = np.maximum.accumulate(np.minimum(values * scale, 1), axis=1)
            elif not self._draws.everyone:  # these curves include those who buy anyway
                values = share_persuaded(values, self._using_anyway())
            return self._drawn(np.minimum(values * self._season[:, None], 1), wide)
        if not self._learns:
            return None
        if source in points.by_name or (source in SHAPES and problem.is_real):
            self.stated_curves.add(name)
            guesses = _around_curve(_at(points, source, self.knots), self.knots, self._surprise)
            return Guesses.of(*guesses, _levels_alike(name))
        if problem.is_real:
            return Guesses.of(*wide, _levels_alike(name))
        built_in = [source] if source in SHAPES else ["concave", "concave", "linear", "quadratic"]
        shapes = np.array([_at(points, each, self.knots) for each in built_in])
        return _mixed(
            (shapes, np.ones(len(shapes))), wide, 1 - _AS_BUILT_IN, _levels(f"curve {name}")
        )

    def _using_anyway(self) -> float:
        """The share of a past test's coupons that were used on an order which came anyway."""
        if repeats := self.assumed.repeats:
            return float(chances_of_ordering(repeats.orders / self._length).mean())
        return self.assumed.organic_rate * (self._draws.coupon_share or 1)

    def _influence(self, factor: float) -> Guesses | None:
        problem, graph = self._problem, self._problem.graph
        stored, levels = graph.facts.rule.alpha, _levels("influence")
        if self._draws.alpha and not stored:
            raise InputError(
                f"{graph.name}: the fit's α does not apply. {graph.facts.rule} Read the graph "
                f"under an {mention('alpha')} above 0, or give the fit's curve-points.csv to "
                f"{mention('curve_points')}"
            )
        most = 1 / (stored or 1)
        wide = np.linspace(0, most, 51), np.ones(51)
        if self._draws.alpha:
            drawn = np.array(self._draws.alpha) * most
            if problem.is_real and problem.fit and problem.fit.may_be_likeness:
                drawn = min(float(np.median(drawn)), problem.fit.most_alpha * most) * levels
            return self._drawn(drawn, wide)
        if not self._learns or stored == 0:
            return None
        if self._is_alpha_unstated and not problem.is_real:
            return _mixed((np.ones(1), np.ones(1)), wide, 1 - _AS_BUILT_IN, levels)
        return self._mixed(_around(factor, most), wide, levels)

    def organic(self) -> tuple[Guesses | None, Groups]:
        problem, draws, assumed = self._problem, self._draws, self.assumed
        wide, levels = (_WIDE_RATES, np.ones(len(_WIDE_RATES))), _levels("organic")
        if assumed.repeats and problem.stated.organic is None:
            if not self._learns and not problem.fit:
                return None, assumed.own_groups
            rates = np.minimum(assumed.organic_rate * _demand_by_world(), MOST_ORGANIC)
            return self._drawn(rates, wide), assumed.own_groups
        if draws.everyone and problem.stated.organic is None:
            rates, groups = _group_rates(draws, problem.users, self._length)
            rates = np.minimum(rates * self._season, MOST_ORGANIC)
            if assumed.organic is None:
                return self._drawn(rates, wide), groups
            if problem.scores and problem.scores.is_fitted:
                rates = np.minimum(rates / rates.mean() * assumed.organic, MOST_ORGANIC)
                return self._drawn(rates, wide), assumed.own_groups
        if not self._learns:
            return None, assumed.own_groups
        if problem.has_pilot and ORGANIC in problem.missing:
            return Guesses.of(*wide, levels), Groups()
        return self._mixed(
            _around(assumed.organic_rate, MOST_ORGANIC), wide, levels
        ), assumed.own_groups

    def delay(self) -> Guesses | None:
        if not self._problem.has_delays:
            return None
        stated, wide = self._problem.terms.redeem_days, dict.fromkeys(_MEDIAN_DAYS.tolist(), 1.0)
        levels = _levels("delay")
        if stated is None and self._draws.delays:
            own = np.unique(self._draws.delays, axis=0, return_counts=True)
            return _mixed(own, _delays(wide), self._surprise, levels)
        if stated is None:
            return Guesses.of(*_delays(wide), levels)
        if not self._learns:
            return Guesses.of(*_delays({stated: 1.0}), levels)
        own = _delays({stated * factor: weight for factor, weight in _DELAY_FACTORS.items()})
        return self._mixed(own, _delays(wide), levels)


def _seasons(problem: Problem) -> Array:
    """Return each world's demand, as a multiple of that in the fit's season."""
    if not problem.fit or not problem.is_real or problem.fit.draws.is_of_this_season:
        return np.ones(WORLDS)
    habits, then = problem.request.orders, problem.fit.draws.daily_orders
    if not (then and habits and habits.shop.days and habits.shop.daily_orders):
        return _demand_by_world()
    # The shop's orders have moved since the test. That may be a season, which moves the response to
    # coupons as far, or growth, which does not. So half of the move's square adds to the variance.
    # Without that, most campaigns overspend in a season with two thirds more demand.
    moved = min(abs(np.log(habits.shop.daily_orders / then)), 2 * _SEASONS)
    return _demand_by_world(float(np.sqrt(_SEASONS**2 + moved**2 / 2)))


def _demand_by_world(deviation: float = _SEASONS) -> Array:
    normal = np.vectorize(NormalDist().inv_cdf)(_levels("curves"))
    return np.exp(deviation * normal - deviation**2 / 2)


def _period_in_fits(problem: Problem) -> float:
    """The campaign's period, as a multiple of the one that was fitted."""
    days = problem.fit and problem.fit.period(problem.terms.valid_days)
    return problem.calendar.period / days if problem.calendar and problem.has_delays and days else 1


def _delays(medians: dict[float, float]) -> Part:
    """Return weighted (median, shape) pairs: every shape with each of these medians."""
    pairs = [*product(medians, _DELAY_SHAPES)]
    return np.array(pairs), np.array([medians[m] * _DELAY_SHAPES[shape] for m, shape in pairs])


def _mixed(own: Part, other: Part, share: float, levels: Array) -> Guesses:
    weights = [own[1] / own[1].sum() * (1 - share), other[1] / other[1].sum() * share]
    return Guesses.of(np.concatenate([own[0], other[0]]), np.concatenate(weights), levels)


def _levels(purpose: str) -> Array:
    """Return each world's quantile. The first 16, 32, 64 … worlds are spread evenly too."""
    luck = np.random.default_rng(zlib.crc32(purpose.encode()))
    if purpose not in _LATTICE:
        return (luck.permutation(WORLDS) + 0.5) / WORLDS
    bits = WORLDS.bit_length() - 1
    steps = np.array([int(f"{world:0{bits}b}"[::-1], 2) for world in range(WORLDS)])
    # The shift puts the first 32 in the middle of their strata, and world 0 near the median.
    return ((steps * _LATTICE[purpose] + WORLDS // 2 + WORLDS // 64) % WORLDS + 0.5) / WORLDS


def _levels_alike(name: str) -> Array:
    """Return quantiles correlated with other curves', so that errors do not average out."""
    normal = np.vectorize(NormalDist().inv_cdf)
    shared, own = normal(_levels("curves")), normal(_levels(f"curve {name}"))
    mixed = _ERROR_CORRELATION**0.5 * shared + (1 - _ERROR_CORRELATION) ** 0.5 * own
    return (np.argsort(np.argsort(mixed)) + 0.5) / WORLDS


def _at(points: CurvePoints, name: str, knots: Array) -> Array:
    return chance_table(points.row_of(name), np.round(knots * FULL))[0]


def _usual_factors() -> Part:
    weights = np.exp(-((_USUAL_LOGS / STATED_ERROR) ** 2) / 2)
    return np.exp(_USUAL_LOGS), weights / weights.sum()


def _with_mean(multiples: Array, weights: Array, mean: Array | float, most: float) -> Array:
    """Return these multiples of `mean`, capped at `most` and rescaled to keep that mean."""
    scale = np.asarray(mean, np.float64)
    for _ in range(40):  # each turn makes up for what the cap cut off in the last
        found = (np.minimum(multiples * scale, most).T * weights).sum(axis=-1)
        scale = scale * np.divide(mean, found, out=np.ones(found.shape), where=found > 0)
    return np.minimum(multiples * scale, most)


def _around(value: float, most: float) -> Part:
    factors, weights = _usual_factors()
    if not 0 < value < most:
        return np.array([value]), np.ones(1)
    return _with_mean(factors, weights, value, most), weights


def _around_curve(curve: Array, knots: Array, surprise: float) -> Part:
    """Return weighted guesses whose mean is this curve: higher, lower, steeper and flatter."""
    usual, weights = _usual_factors()
    rare = np.exp(np.concatenate([-_RARE_LOGS, _RARE_LOGS]))
    factors = np.concatenate([usual, rare])
    weights = np.append(weights * (1 - surprise), np.full(len(rare), surprise / len(rare)))
    last = knots[curve.argmax()] or 1.0  # beyond which the curve is level
    slopes = np.array([(knots.clip(1e-3, last) / (last / 2)) ** tilt for tilt in _TILTS])
    multiples = np.multiply.outer(factors, slopes).reshape(-1, len(knots))
    weights = np.outer(weights, [*_TILTS.values()]).ravel()
    return np.maximum.accumulate(_with_mean(multiples, weights, curve, 1), axis=1), weights


@functools.lru_cache(maxsize=4)
def _wide_curves(knots: tuple[float, ...]) -> Part:
    """Return weighted curves from few takers to all, and from rising at once to rising last.

    Most coupons are taken by a few per cent, so the tops are even on the log scale.
    """
    pairs = [*product(*_WIDE_SHAPES)]
    shapes = np.array([1 - (1 - np.array(knots) ** late) ** early for late, early in pairs])
    weights = np.outer(np.gradient(_WIDE_TOPS) / _WIDE_TOPS, np.ones(len(pairs)))
    return np.multiply.outer(_WIDE_TOPS, shapes).reshape(-1, len(knots)), weights.ravel()


def _group_rates(draws: Draws, users: KnownUsers, length: float) -> tuple[Array, Groups]:
    """Return each world's mean organic rate, and the groups. Group 0 is all whom the fit lacks.

    `length` is the campaign's period, as a multiple of the one that was fitted.
    """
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
    rates = -np.expm1(-np.stack(hazards, axis=1) * length)
    means = np.average(rates, axis=1, weights=np.bincount(groups) if len(groups) else None)
    return means, Groups(rates / np.maximum(means, 1e-300)[:, None], groups)
