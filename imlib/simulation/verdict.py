"""Sets a plan beside doing nothing and beside the best plain coupon, in the same worlds."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from imlib.model.money import FULL
from imlib.policies.catalog import policy
from imlib.policies.listing import SIMPLE_POLICY
from imlib.records import Names, Shown
from imlib.simulation.forecast import Simulated
from imlib.simulation.outcomes import Outcomes
from imlib.simulation.playing import Simulation
from imlib.simulation.spread import Sample, Spread
from imlib.simulation.world import Truth

RUN, COUPON, NOTHING = "run", "coupon", "nothing"

_AS_GOOD = 0.95  # a coupon with this share of the plan's result, and no clear gap, does as well
# Where the break-even is looked for. The lowest is tried first, since most verdicts survive it.
_REDEMPTION = (1, 0.7, 0.4, 0.1)
_INFLUENCE = (1, 0.65, 0.3, 0)
_SHARE_OF_RUNS, _FEWEST_RUNS = 1 / 16, 12  # for each level of redemption


@dataclass(frozen=True)
class Coupon:
    """The best simple plan: `discount` for the `users` best-connected accessible users."""

    discount: float
    users: int
    spent: float
    incremental: Spread
    profit: Spread | None


@dataclass(frozen=True)
class BreakEven:
    """The share of its assumed value at which each changes the verdict, and to what.

    None if it does not, down to a tenth of the redemption or to no influence at all.
    """

    redemption: float | None = None
    redemption_verdict: str | None = None
    influence: float | None = None
    influence_verdict: str | None = None


@dataclass(frozen=True, repr=False)
class Verdict(Shown):
    """`choice` is "run", "coupon" or "nothing". `advantage` is the plan's over the coupon."""

    _headline: ClassVar[Names] = ("choice", "measure", "advantage")

    choice: str
    measure: str  # profit, revenue or adopters
    coupon: Coupon | None
    advantage: Spread
    direct_would_win: bool
    break_even: BreakEven | None


def verdict_on(plan: Simulated, runs: int | None) -> Verdict:
    """`plan` must start afresh: what has happened is never set against a simulation."""
    planner, simple = plan.simulation.planner, policy(SIMPLE_POLICY)
    is_simple = planner.policy is simple
    rival = plan if is_simple else Simulated.afresh(planner.varied(simple, split=None), runs)
    advantage = plan.objective - rival.objective
    choice = _choice(plan.objective.mean, advantage.mean)
    is_level = advantage.mean <= min(advantage.half_width, (1 - _AS_GOOD) * plan.objective.mean)
    if choice == RUN and is_level:
        choice = COUPON
    coupon = _coupon(rival)
    if choice == COUPON and (is_simple or coupon is None):
        choice = RUN if plan.objective.mean > 0 else NOTHING
    needs_agents = planner.policy.rules.two_stage and not planner.problem.terms.direct
    return Verdict(
        choice=choice,
        measure=plan.simulation.valuation.measure,
        coupon=coupon,
        advantage=advantage.spread(),
        direct_would_win=choice == COUPON and needs_agents and advantage.mean < 0,
        break_even=None if choice == NOTHING else _break_even(choice, plan, rival),
    )


def _choice(result: float, advantage: float) -> str:
    if max(result, result - advantage) <= 0:
        return NOTHING
    return RUN if advantage > 0 else COUPON


def _coupon(rival: Simulated) -> Coupon | None:
    planner = rival.simulation.planner
    ledger = planner.new_ledger()
    decision, forecast = planner.decide(ledger, ledger.history()), rival.forecast
    if decision.is_empty:
        return None
    assert forecast.incremental is not None
    amounts = decision.batches[0].amounts
    discount = int(amounts[0]) / FULL
    return Coupon(discount, len(amounts), forecast.spent, forecast.incremental, forecast.profit)


def _break_even(choice: str, plan: Simulated, rival: Simulated) -> BreakEven:
    """The plans stay as they are, and the world gets worse."""
    both = (plan,) if rival is plan else (plan, rival)
    paired = range(min(len(each.outcomes) for each in both))
    few = paired[: max(_FEWEST_RUNS, int(len(paired) * _SHARE_OF_RUNS))]
    value = plan.simulation.valuation.objective

    def less_redeemed(each: Simulated, factor: float) -> Outcomes:
        planner = each.simulation.planner
        runs = few if planner.policy.adaptive else paired[: 16 * len(few)]
        return Simulation(planner, planner.new_ledger(), Truth(acceptance=factor)).play(runs)

    def less_influence(each: Simulated, factor: float) -> Outcomes:
        return each.simulation.thinned(each.outcomes, paired[: 16 * len(few)], factor)

    def crossing(
        factors: tuple[float, ...], worse: Callable[[Simulated, float], Outcomes]
    ) -> tuple[float | None, str | None]:
        def means(factor: float) -> list[float]:
            if factor == 1:
                return [each.objective.mean for each in both]
            found = [(each.objective, value(worse(each, factor))) for each in both]
            return [_less_luck(full, own, factor) for full, own in found]

        return _crossing(choice, factors, means, plan.simulation.valuation.measure == "profit")

    return BreakEven(*crossing(_REDEMPTION, less_redeemed), *crossing(_INFLUENCE, less_influence))


def _less_luck(full: Sample, few: Sample, factor: float) -> float:
    """The mean of few worlds, less their luck in the forecast, of which a like share remains."""
    return few.mean + factor * (full.mean - float(full.values[: len(few.values)].mean()))


def _crossing(
    choice: str, factors: tuple[float, ...], means: Callable[[float], list[float]], can_lose: bool
) -> tuple[float | None, str | None]:
    """The first factor at which another choice comes out ahead, between straight lines."""

    def leads(factor: float) -> dict[str, float]:
        found = dict(zip((RUN, COUPON), means(factor), strict=False))
        # The simpler plan keeps its verdict while it is about as good.
        found[RUN] -= (1 - _AS_GOOD) * abs(found[RUN]) * (choice == COUPON)
        if can_lose:
            found[NOTHING] = 0.0
        return {other: found[choice] - mean for other, mean in found.items() if other != choice}

    known = {factors[-1]: leads(factors[-1])}
    if min(known[factors[-1]].values(), default=0) >= 0:
        return None, None
    for higher, lower in pairwise(factors):
        for factor in {higher, lower} - known.keys():
            known[factor] = leads(factor)
        passes = [
            (lower + (higher - lower) * lead / (lead - max(known[higher][other], 0)), other)
            for other, lead in known[lower].items()
            if lead < 0
        ]
        if passes:
            factor, other = max(passes)
            return round(factor, 2), other
    raise AssertionError
