"""Sets a plan beside doing nothing and beside the best simple plan, in the same worlds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from imlib.ledger.history import history_of
from imlib.planner.asking import for_asks
from imlib.policies.catalog import policy
from imlib.policies.listing import SIMPLE_POLICIES
from imlib.records import OPTIONAL, Names, Shown
from imlib.request.money import FULL
from imlib.simulation.forecast import Simulated
from imlib.simulation.miniature import simulation_of
from imlib.simulation.outcomes import OFFERS, Outcomes
from imlib.simulation.pilots import Pilot
from imlib.simulation.spread import Sample, Spread
from imlib.simulation.world import Truth

RUN, COUPON, NOTHING, TEST = "run", "coupon", "nothing", "test"

_AS_GOOD = 0.95  # a coupon with this share of the plan's result, and no clear gap, does as well
# Where the break-even is looked for. The lowest is tried first, since most verdicts survive it.
_REDEMPTION, _INFLUENCE = (1, 0.7, 0.4, 0.1), (1, 0.65, 0.3, 0)
_MOST_RIVAL_RUNS = 100  # the mean difference is then known to a tenth of one run's deviation
_WORK_OF_A_RIVAL, _WORK_OF_A_LEVEL = 2, 1 / 4  # as shares of routine work
_SHARE_OF_RUNS, _FEWEST_RUNS = 1 / 16, 8  # for each level of redemption
_CHEAP_RUNS_PER_RUN = 16  # runs that need no planning get back the share that was cut above


@dataclass(frozen=True)
class Coupon:
    """The best simple plan, which needs no network: `policy` is "coupon", "uplift" or "your list".

    It sends coupons to `users` contacts, and most of them at `discount`.
    """

    discount: float
    users: int
    spent: float
    incremental: Spread
    profit: Spread | None
    policy: str = "coupon"
    give: float | None = field(default=None, metadata=OPTIONAL)  # these two are of asks
    get: float | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class BreakEven:
    """The share of its assumed value at which each changes the verdict, and to what.

    None if it does not, down to a tenth of the redemption or to no influence at all.
    """

    redemption: float | None = None
    redemption_verdict: str | None = None
    influence: float | None = None
    influence_verdict: str | None = None
    counts_influence: bool = True  # false where the plan counts no word of mouth to begin with


@dataclass(frozen=True, repr=False)
class Verdict(Shown):
    """`choice` is "run", "coupon", "nothing" or "test". `advantage` is the plan's over the coupon.

    A "test" has its `reason`: the rates that are missing, or "likeness" where the plan pays only
    by word of mouth that may not be there.
    """

    _headline: ClassVar[Names] = ("choice", "measure", "advantage")

    choice: str
    measure: str  # profit, revenue or adopters
    coupon: Coupon | None = None
    advantage: Spread | None = None
    direct_would_win: bool = False
    break_even: BreakEven | None = None
    reason: list[str] | None = field(default=None, metadata=OPTIONAL)
    pilot: Pilot | None = field(default=None, metadata=OPTIONAL)
    own_list: Coupon | None = field(default=None, metadata=OPTIONAL)


def verdict_on(
    plan: Simulated, runs: int | None, own_list: Simulated | None = None
) -> tuple[Verdict, Simulated]:
    """Return the verdict and the best simple plan. Nothing may have happened in `plan` yet."""
    planner, problem = plan.simulation.planner, plan.simulation.planner.problem
    rival = max(
        [*_simple_plans(plan, runs), *filter(None, [own_list])],
        key=lambda each: each.objective.mean,
    )
    advantage = plan.objective - rival.objective
    choice = _choice(plan.objective.mean, advantage.mean)
    is_level = advantage.mean <= min(advantage.half_width, (1 - _AS_GOOD) * plan.objective.mean)
    if choice == RUN and is_level:
        choice = COUPON
    coupon = described_simply(rival)
    needs_agents = planner.policy.rules.two_stage and not problem.terms.direct
    direct_would_win = choice == COUPON and needs_agents and advantage.mean < 0
    # A real campaign that has turned off coupons for contacts cannot send the rival's.
    is_ruled_out = problem.is_real and needs_agents and "direct" not in problem.terms.defaults
    if choice == COUPON and (rival is plan or coupon is None or is_ruled_out):
        choice = RUN if plan.objective.mean > 0 else NOTHING
    is_likeness = choice != NOTHING and _needs_likeness(rival if choice == COUPON else plan)
    break_even = None
    if choice != NOTHING and not is_likeness:
        break_even = _break_even(choice, plan, plan if is_ruled_out else rival)
    return Verdict(
        choice=TEST if is_likeness else choice,
        measure=plan.simulation.valuation.measure,
        coupon=coupon,
        advantage=advantage.spread(),
        direct_would_win=direct_would_win,
        break_even=break_even,
        reason=["likeness"] if is_likeness else None,
        own_list=described_simply(own_list) if own_list else None,
    ), rival


def _simple_plans(plan: Simulated, runs: int | None) -> list[Simulated]:
    """They get the plan's budget, risk, calendar and learning. In a tie, the first one wins."""
    planner, problem = plan.simulation.planner, plan.simulation.planner.problem
    simple = ("coupon",) if problem.asks else SIMPLE_POLICIES
    if planner.policy.name in simple and not planner.policy.is_own:
        return [plan]
    # A difference from the plan is paired, so it needs no more runs than the plan had.
    worth = max(_FEWEST_RUNS, plan.runs_within(_WORK_OF_A_RIVAL))
    paired = runs or min(len(plan.outcomes), _MOST_RIVAL_RUNS, worth)
    if problem.asks:
        return [plan.paired_with(planner.varied(for_asks(policy("coupon"))), paired)]
    coupon = _plain_coupon(plan, runs, paired)
    has_network = planner.oracle.has_influence or len(problem.neighbourhood.all_friends)
    if planner.policy.rules.pools and not has_network:
        return [plan, coupon]  # with no network, the plan is `uplift`
    if not problem.terms.price and not problem.scores:
        return [coupon]
    uplift = policy("uplift", rounds=max(2, problem.rounds))
    return [coupon, plan.paired_with(planner.varied(uplift, split=None), paired)]


def _plain_coupon(plan: Simulated, runs: int | None, paired: int) -> Simulated:
    planner, controls = plan.simulation.planner, plan.outcomes.controls
    plain = planner.varied(policy("coupon"), split=None)
    if planner.problem.terms.holdout:  # or else a kernel draws its answers, and runs are cheap
        return plan.paired_with(plain, paired)
    if controls is None:
        return Simulated.afresh(plain, runs)
    # In the plan's own worlds, so that the two figures and their difference add up.
    coupon = Simulated.afresh(plain, len(plan.outcomes))
    return replace(coupon, outcomes=replace(coupon.outcomes, controls=controls))


def _needs_likeness(chosen: Simulated) -> bool:
    """Whether it pays only by a fit's word of mouth that friends who are alike would also show."""
    problem, outcomes = chosen.simulation.planner.problem, chosen.outcomes
    if not (problem.is_real and problem.fit and problem.fit.may_be_likeness):
        return False
    alone = chosen.simulation.thinned(outcomes, range(len(outcomes)), 0)
    return chosen.simulation.valuation.objective(alone).mean <= 0


def verdict_from_here(plan: Simulated, stopped: Simulated) -> Verdict:
    """For a campaign that began with a pilot: whether going on beats sending no more."""
    advantage = plan.objective - stopped.objective
    choice = RUN if advantage.mean > 0 else NOTHING
    return Verdict(choice, plan.simulation.valuation.measure, advantage=advantage.spread())


def _choice(result: float, advantage: float) -> str:
    if max(result, result - advantage) <= 0:
        return NOTHING
    return RUN if advantage > 0 else COUPON


def described_simply(rival: Simulated) -> Coupon | None:
    planner, forecast = rival.simulation.played, rival.forecast
    ledger = planner.new_ledger()
    batches = planner.decide(ledger, history_of(ledger)).batches
    amounts = np.concatenate([np.empty(0, np.int64), *(batch.amounts for batch in batches)])
    if not len(amounts):
        return None
    levels, counts = np.unique(amounts, return_counts=True)
    users = len(amounts) * rival.simulation.weight
    if planner.policy.adaptive:
        sent = rival.outcomes.weeks[OFFERS].sum() / len(rival.outcomes)
        users = round(sent / (1 - planner.problem.terms.holdout))
    found = Coupon(
        *(int(levels[counts.argmax()]) / FULL, users, forecast.spent),
        *(forecast.incremental, forecast.profit, planner.policy.name),
    )
    if (asks := planner.problem.asks) and batches[0].pairs is not None:
        give, get = asks.rates.amounts[np.bincount(batches[0].pairs).argmax()].tolist()
        return replace(found, give=give, get=get)
    return found


def _break_even(choice: str, plan: Simulated, rival: Simulated) -> BreakEven:
    """The plans stay as they are, and the world gets worse."""
    both = (plan,) if rival is plan else (plan, rival)
    paired = range(min(len(each.outcomes) for each in both))
    few = paired[: max(_FEWEST_RUNS, int(len(paired) * _SHARE_OF_RUNS))]
    # Heavy runs have little luck. The first world is the median, and the first four are balanced.
    worth = plan.runs_within(_WORK_OF_A_LEVEL)
    few = few[: max(4, worth) if worth else 1]
    many = paired[: _CHEAP_RUNS_PER_RUN * len(few)]
    value = plan.simulation.valuation.objective

    def less_redeemed(each: Simulated, factor: float) -> Outcomes:
        planner = each.simulation.planner
        runs = few if planner.policy.adaptive else many
        return simulation_of(planner, planner.new_ledger(), Truth(acceptance=factor)).play(runs)

    def less_influence(each: Simulated, factor: float) -> Outcomes:
        return each.simulation.thinned(each.outcomes, many, factor)

    def crossing(
        factors: tuple[float, ...], worse: Callable[[Simulated, float], Outcomes]
    ) -> tuple[float | None, str | None]:
        def means(factor: float) -> list[float]:
            if factor == 1:
                return [each.objective.mean for each in both]
            found = [(each.objective, value(worse(each, factor))) for each in both]
            return [_less_luck(full, own, factor) for full, own in found]

        return _crossing(choice, factors, means, plan.simulation.valuation.measure == "profit")

    has_influence = plan.simulation.planner.oracle.has_influence
    on_influence = crossing(_INFLUENCE, less_influence) if has_influence else (None, None)
    return BreakEven(*crossing(_REDEMPTION, less_redeemed), *on_influence, has_influence)


def _less_luck(full: Sample, few: Sample, factor: float) -> float:
    """Return the mean of a few worlds, corrected by their error in the full forecast.

    This is a control variate. In one plan on ca-CondMat whose lead over the coupon was small, the
    break-even of redemption was 0.33 with it and 0.83 without.
    """
    # Runs with controls have had their cascades' luck averaged out, so the forecast's must too.
    same = full.values if few.controls is None else full.steadied
    return float(few.steadied.mean() + factor * (full.mean - same[: len(few.values)].mean()))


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
