"""Where a plan goes beyond its data, and where a campaign's answers contradict its assumptions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from imlib.arrays import Array
from imlib.errors import counted, quoted
from imlib.ledger.evidence import Seen, silence_of
from imlib.ledger.learning import Spreading
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate, Offers
from imlib.messages import mention_call
from imlib.model.priors import fitted_name, with_uncertainty
from imlib.model.problem import Problem
from imlib.request.curves import DEFAULT
from imlib.request.fit import Fit
from imlib.request.money import FULL
from imlib.response.assumptions import Assumptions
from imlib.response.belief import Guesses
from imlib.response.calendar import MEDIAN, Silence
from imlib.response.chances import after_refusal
from imlib.wording import estimate, per_cent

_FALSE_ALARM = 0.002  # of one look, over all segments together: low, since people look every day
_CASCADES_ALARM = 8.0  # in log likelihood: four deviations, as that of cascades is approximate
_ALPHA_LEEWAY = 1.3  # an α within this factor of the assumed is no alarm, however many cascades
_OFFERS_IN_ALL_WORLDS = 4000  # more are checked in fewer worlds, which bounds the memory


@dataclass(frozen=True)
class Learned:
    """What is believed by now, with a 95 % interval. A curve's is its chance at `discount`."""

    name: str
    estimate: float
    low: float
    high: float
    at_first: float
    discount: float | None = None


def checks_not_passed(fit: Fit | None) -> list[str]:
    return [f"The fit's {c.name}: {c.verdict}" for c in (fit.checks if fit else ()) if not c.passed]


def fit_advice(
    fit: Fit | None, stated: Assumptions, curves: Sequence[str], discounts: Array
) -> list[str]:
    """For offers of these discounts, to users with these curves."""
    if fit is None:
        return []
    tried = {fitted_name(name): span for name, span in fit.draws.tried.items()}
    outside: dict[str, list[float]] = {}
    for name, discount in zip(curves, discounts.tolist(), strict=True):
        is_fitted = name in tried and name not in stated.points.by_name
        if not is_fitted or not discount:
            continue
        if not tried[name][0] - 1e-6 <= discount <= tried[name][1] + 1e-6:
            outside.setdefault(name, []).append(discount)
    return [
        f"Untried discounts: curve {quoted(name)} was fitted at {_span(tried[name])} off, and is "
        f"only a guess for {counted(len(own), 'offer')} of {_span(own)}."
        for name, own in sorted(outside.items())
    ]


def overruled(problem: Problem) -> list[str]:
    fit, stated = problem.fit, problem.stated
    if fit is None:
        return []
    names = sorted(stated.points.by_name.keys() & {*map(fitted_name, fit.draws.curves)})
    parts = [f"curve {quoted(name)}" for name in names]
    parts += ["the organic rate"] * (stated.organic is not None and fit.organic is not None)
    return [f"Taken as stated, and not from the fit: {', '.join(parts)}."] * bool(parts)


def _span(discounts: list[float]) -> str:
    return " to ".join(dict.fromkeys(map(per_cent, (min(discounts), max(discounts)))))


def curve_names(problem: Problem, offers: Offers) -> list[str]:
    assumed, ids = problem.assumptions, problem.neighbourhood.ids
    return [
        (stage == 1 and assumed.agent_curves.get(ids[p])) or assumed.curves.get(ids[p], DEFAULT)
        for p, stage in zip(offers.positions.tolist(), offers.stages.tolist(), strict=True)
    ]


def untried_advice(ledger: Ledger) -> list[str]:
    """On the offers of a real or a simulated campaign."""
    problem, offers = ledger.problem, ledger.offers
    names = curve_names(problem, offers) if problem.fit else []
    return fit_advice(problem.fit, problem.stated, names, offers.amounts / FULL)


def contradictions(ledger: Ledger) -> list[str]:
    """Set against what was assumed at the start, doubt included."""
    problem, evidence = ledger.problem, ledger.evidence
    if problem.has_pilot:
        return []
    if problem.terms.learn:
        problem = with_uncertainty(problem, surprise=0)
    seen = evidence.seen.take(evidence.seen.until > 0)
    found = _on_answers(problem, ledger, seen)
    if evidence.organic_shares:
        found += _on_cascades(problem, evidence.watched, evidence.seen.offers)
    mend = (
        "The campaign is learning from this."
        if problem.terms.learn
        else f"The forecast still believes them; see {mention_call('amend', learn=True)}, or "
        "calibrate again."
    )
    note = f"The answers so far contradict the assumptions: {'; '.join(found)}. {mend}"
    return [note] if found else []


def _on_answers(problem: Problem, ledger: Ledger, seen: Seen) -> list[str]:
    offers = seen.offers
    if not len(offers.fates):
        return []
    # The chance of each offer so far follows from that in all, and that which is still to come.
    response, asked = problem.response.fixed_at(ledger.rules.fixed_chance), offers.asked
    days, valid_days = silence_of(offers, ledger.clock.trusted)
    is_out = (offers.fates != Fate.REFUSED) & ~seen.is_taken & (seen.until < valid_days)
    days = np.where(np.isin(offers.rounds, offers.rounds[is_out]), days, valid_days)
    whole, to_come = (response.redeeming(asked, Silence(d, valid_days)) for d in (0 * days, days))
    worlds = range(0, len(whole.table), 1 + len(days) // _OFFERS_IN_ALL_WORLDS)
    chances = np.array([whole.in_world(world) for world in worlds])
    if problem.has_delays:
        later = np.array([to_come.in_world(world) for world in worlds])
        chances = after_refusal(chances, later)
    names = np.array(curve_names(problem, offers), object)
    parts = {f"with curve {quoted(name)}": names == name for name in sorted(set(names))}
    found = []
    for users, own in (parts | {"in all": offers.stages > 0} if len(parts) > 1 else parts).items():
        means = chances[:, own].sum(axis=1)
        count, yes = int(own.sum()), int(seen.is_taken[own].sum())
        below = np.mean([_at_most(yes, count, mean) for mean in means.tolist()])
        above = np.mean([_at_most(count - yes, count, count - mean) for mean in means.tolist()])
        if 2 * min(below, above) < _FALSE_ALARM / (len(parts) + 1):
            found.append(
                f"of {counted(count, 'offer')} {users}, {yes:,} were accepted, where "
                f"{estimate(float(means.mean()))} were expected"
            )
    return found


def _at_most(yes: int, count: int, mean: float) -> float:
    """The binomial tail, by the signed root of the deviance. Unequal chances scatter less."""
    if yes >= count:
        return 1.0
    seen, mean = yes + 0.5, min(max(mean, 1e-3), count - 1e-3)
    deviance = seen * math.log(seen / mean) + (count - seen) * math.log(
        (count - seen) / (count - mean)
    )
    return NormalDist().cdf(math.copysign(math.sqrt(2 * max(deviance, 0)), seen - mean))


def _on_cascades(problem: Problem, watched: Array, offers: Offers) -> list[str]:
    belief, stored = problem.assumptions.belief, problem.graph.facts.rule.alpha
    if not len(watched) or not problem.assumptions.influence:
        return []
    factors = np.linspace(0, 1 / (stored or 1), 101)
    seen = Spreading.of(problem, offers, watched)
    assumed = np.array([problem.assumptions.influence])
    if belief and belief.influence:
        assumed = belief.influence.by_world
    span = assumed.min() / _ALPHA_LEEWAY, min(assumed.max() * _ALPHA_LEEWAY, factors[-1])
    fits = seen.of_influence(factors)
    if fits.max() - seen.of_influence(np.linspace(*span, 50)).max() < _CASCADES_ALARM:
        return []
    shown, expected = (each * (stored or 1) for each in (factors[fits.argmax()], assumed.mean()))
    if stored:
        return [f"the reported adopters suggest an α of {shown:.2f}, not {expected:.2f}"]
    return [f"the reported adopters suggest {shown / expected:.0%} of the assumed influence"]


def learned(ledger: Ledger) -> list[Learned]:
    """Empty unless the campaign learns."""
    problem = ledger.problem
    start, now = problem.assumptions.belief, ledger.believed.assumptions.belief
    if not problem.terms.learn or start is None or now is None:
        return []

    def told(name: str, first: Guesses, own: Guesses, of: Array, **more: float) -> Learned:
        values = (own.by_world.reshape(len(own.levels), -1) * of).sum(axis=1)
        figures = (
            np.sum(own.mean * of),
            *np.quantile(values, [0.025, 0.975]),
            np.sum(first.mean * of),
        )
        return Learned(name, *(round(float(each), 4) for each in figures), **more)

    offers = ledger.offers
    usual = np.median(offers.amounts) if len(offers.amounts) else problem.pricing.top
    knot = max(1, int(np.abs(now.knots - usual / FULL).argmin()))
    at_knot, discount = np.arange(len(now.knots)) == knot, float(now.knots[knot])
    found = [
        told(f"curve {name}", start.curves[name], own, at_knot, discount=discount)
        for name, own in now.curves.items()
    ]
    if start.delay and now.delay:
        found.append(told("redeem_days", start.delay, now.delay, np.arange(2) == MEDIAN))
    if start.influence and now.influence and now.mean_influence:
        stored = problem.graph.facts.rule.alpha
        name, unit = ("alpha", stored) if stored else ("influence", 1)
        found.append(told(name, start.influence, now.influence, np.array([unit])))
    if start.organic and now.organic and now.organic_rate:
        found.append(told("organic", start.organic, now.organic, np.ones(1)))
    return found
