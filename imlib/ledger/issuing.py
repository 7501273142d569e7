"""Holds a policy's decision to the rules of a campaign, and turns it into a round of offers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import RuleError, quoted
from imlib.ledger.costs import Charges
from imlib.ledger.events import Issued
from imlib.ledger.history import BOTH_STAGES, History
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import NO_AGENT, Decision, Offers, Rules
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.request.money import FULL, SLACK
from imlib.response.asks import expected_uses
from imlib.response.chances import with_organic
from imlib.response.response import Asked

Coins = Callable[[Array], Array]  # a float in [0, 1) for each node


def as_round(ledger: Ledger, history: History, decision: Decision, holdout: Coins) -> Issued:
    """Return the event that issues these offers, or raise a `RuleError` if one breaks a rule."""
    problem, around = ledger.problem, ledger.problem.neighbourhood
    positions, stages, amounts, gains, pairs = _columns(decision)
    _check_users(ledger, history, positions, stages, amounts)
    via = np.where(stages == 2, history.via[positions], NO_AGENT)
    charges = ledger.costs.of(stages, amounts, via != NO_AGENT, positions)
    if problem.asks:
        charges = ledger.costs.of_asks(problem.asks, pairs)
    share = problem.terms.holdout if decision.holdout is None else decision.holdout
    asked = Asked(positions, stages, amounts, history.highest[stages, positions])
    risk = decision.risk
    if risk is None or not (history.risk_left or problem.asks):
        expected = history.costs.of(stages, amounts, via != NO_AGENT, positions)
        risk = _checked_risk(ledger, history, asked, expected, share)
    nodes = around.nodes[positions]
    withheld = (stages == 2) & (holdout(nodes) < share) if share else np.zeros(len(nodes), bool)
    tables, noted = np.divmod(np.fromiter(decision.memo, np.int64), len(around.nodes))
    return Issued(
        users=nodes,
        stages=stages,
        amounts=amounts,
        via=np.where(via == NO_AGENT, NO_AGENT, around.nodes[via]),
        gains=gains,
        **charges._asdict(),
        price=problem.terms.price,
        withheld=withheld,
        holdout=share,
        risk=risk,
        memo_users=around.nodes[noted],
        memo_tables=tables,
        memo_values=np.array(list(decision.memo.values())),
        day=ledger.next_day if problem.calendar else None,
        valid_days=problem.calendar.valid_days if problem.calendar else None,
        agent_reward=problem.terms.agent_reward,
        in_sums=bool(problem.terms.sums),
        pairs=pairs[: None if problem.asks else 0],
    )


def with_chances(ledger: Ledger, event: Issued) -> Issued:
    """Return the round with each offer's chances of persuading and of being accepted filled in."""
    problem = ledger.believed if ledger.problem.terms.learn else ledger.problem
    positions = problem.neighbourhood.nodes.searchsorted(event.users)
    if asks := problem.asks:  # an ask persuades so many friends
        persuading = asks.uses(positions, asks.mean_rates[event.pairs]) * asks.caused[event.pairs]
        means = asks.weights[positions] * asks.mean_rates[event.pairs]
        accepting = expected_uses(means, asks.shapes[positions], 1)
        return replace(event, persuading=persuading.round(9), accepting=accepting.round(9))
    asked = Asked(positions, event.stages, event.amounts, ledger.highest[event.stages, positions])
    response = problem.response.fixed_at(ledger.rules.fixed_chance)
    return replace(
        event,
        persuading=response.persuading(asked).round(9),
        accepting=response.accepting(asked).round(9),
    )


def _columns(decision: Decision) -> tuple[Array, ...]:
    """Positions, stages, amounts, gains and pairs, in the order of the users' ids."""
    parts = [
        (
            batch.positions,
            np.full(len(batch.positions), batch.stage),
            batch.amounts,
            np.full(len(batch.positions), np.nan) if batch.gains is None else batch.gains,
            0 * batch.positions if batch.pairs is None else batch.pairs,
        )
        for batch in decision.batches
        if len(batch.positions)
    ]
    columns = parts[0] if len(parts) == 1 else [*map(np.concatenate, zip(*parts, strict=True))]
    order = columns[0].argsort(kind="stable")
    return tuple(column[order] for column in columns)


def _check_users(
    ledger: Ledger, history: History, positions: Array, stages: Array, amounts: Array
) -> None:
    """Raise a `RuleError` that names the user, if an offer may not go to them."""
    problem, rules, around = ledger.problem, ledger.rules, ledger.problem.neighbourhood

    def refuse(broken: Array, cause: str) -> None:
        if broken.any():
            user = quoted(around.ids[positions[broken.argmax()]])
            raise RuleError(f"the offer to {user} {cause}")

    refuse(positions[1:] == positions[:-1], "is their second in one round")
    seeding = stages == 2
    refuse(~seeding & ((stages != 1) | (not rules.two_stage)), "is for a stage that does not exist")
    refuse(~problem.pricing.permits(amounts), problem.pricing.breach)
    refuse(
        problem.response.curves.puts_off(positions, stages, amounts),
        "goes to someone whom it would put off",
    )
    earlier = history.highest[stages, positions]
    is_allowed = np.where(seeding, history.can_seed[positions], history.can_recruit[positions])
    if is_allowed.all() and (amounts > earlier).all():
        return
    is_reached = np.where(seeding, history.is_reached[positions], around.is_accessible[positions])
    refuse(~is_reached, "cannot reach them")
    bought_once = history.adopters[: 0 if problem.has_repeats else None]
    has_adopted = (around.is_customer | around.marking(bought_once))[positions]
    is_agent = np.isin(positions, history.agents)
    refuse(is_agent | (has_adopted & seeding), "goes to an agent or a known adopter")
    refuse(
        history.offers_left[positions] <= 0,
        f"goes to someone who has opted out, is held out, or has had {mention('max_offers')}",
    )
    is_probe = stages == rules.probe_stage
    refuse(is_probe & (amounts <= earlier), "is no higher than one that they refused")
    refuse(~is_allowed, "is their second in this stage, or comes while their first still works")


def _checked_risk(
    ledger: Ledger, history: History, asked: Asked, charges: Charges, holdout: float
) -> float:
    """Return the chance of an overrun that these offers add, or raise if the terms forbid it."""
    taken, is_split = 0.0, ledger.rules.two_stage and not ledger.is_pooled
    for stage in (1, 2, BOTH_STAGES) if is_split else (BOTH_STAGES,):
        rows = np.flatnonzero((asked.stages == stage) | (stage == BOTH_STAGES))
        room, cost, taken = history.rooms[stage], charges.most[rows].sum(), 0.0
        if cost <= room.uncommitted + SLACK or not len(rows):
            continue
        count = 0
        if history.risk_left:
            accepting = history.response.redeeming(asked, holdout=holdout).take(rows)
            count, taken = room.affordable(charges.take(rows), accepting, history.risk_left)
        if count < len(rows):
            which = "the" if stage == BOTH_STAGES else f"stage {stage}"
            beyond = ", with more than the risk that is left" * bool(room.most_risk)
            raise RuleError(
                f"{which} offers come to {cost / FULL}, and only "
                f"{max(0, room.uncommitted) / FULL} is left{beyond}"
            )
    return taken


def offer_columns(
    problem: Problem, rules: Rules, offers: Offers, coupon_share: float
) -> dict[str, pa.Array]:
    """The fields of `Offer` up to its gain, each as a column.

    Offers that were issued without their chances get them here, with this `coupon_share`.
    """
    ids = problem.neighbourhood.ids
    response, asked = problem.response.fixed_at(rules.fixed_chance), offers.asked
    persuading, accepting = offers.persuading, offers.accepting
    if (is_unknown := np.isnan(accepting)).any():
        persuading = np.where(is_unknown, response.persuading(asked), persuading)
        anyway = np.minimum(response.organic_rates(asked) * coupon_share, 1)
        accepting = np.where(is_unknown, with_organic(persuading, anyway), accepting)
    gains = persuading * offers.gains * problem.audience.gain_of_a_user
    more = {}
    if asks := problem.asks:
        more = dict(
            zip(("give", "get"), map(pa.array, asks.rates.amounts[offers.pairs].T), strict=True)
        )
        more["max_uses"] = pa.array(np.full(len(gains), asks.max_uses))
    return more | {
        "round": pa.array(offers.rounds, pa.int32()),
        "user": pa.array(ids.take(offers.positions), pa.string()),
        "stage": pa.array(offers.stages, pa.int32()),
        "discount": pa.array(offers.amounts / FULL),
        "via": pa.array(ids.take(offers.via), pa.string()),
        "chance": pa.array(accepting.round(6)),
        "gain": pa.array(gains.round(6), from_pandas=True),  # NaN becomes None
    }
