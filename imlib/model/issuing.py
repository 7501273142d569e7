"""Holds a policy's decision to the rules of a campaign, and turns it into a round of offers."""

from collections.abc import Callable

import numpy as np

from imlib.arrays import Array
from imlib.errors import RuleError, quoted
from imlib.model.costs import Charges
from imlib.model.events import Issued
from imlib.model.history import History
from imlib.model.ledger import Ledger
from imlib.model.money import FULL, SLACK
from imlib.model.offers import NO_AGENT, Decision, Offer, Offers, Rules
from imlib.model.overspending import affordable
from imlib.model.problem import Problem
from imlib.model.response import Asked, Response

Coins = Callable[[Array], Array]  # a float in [0, 1) for each node


def as_round(ledger: Ledger, history: History, decision: Decision, holdout: Coins) -> Issued:
    """The event that issues all these offers. It raises if one breaks a rule."""
    problem, around = ledger.problem, ledger.problem.neighbourhood
    positions, stages, amounts, gains = _columns(decision)
    _check_users(ledger, history, positions, stages, amounts)
    via = np.where(stages == 2, history.via[positions], NO_AGENT)
    charges = ledger.costs.of(stages, amounts, via != NO_AGENT)
    risk = _checked_risk(ledger, history, positions, stages, amounts, charges)
    nodes, share = around.nodes[positions], problem.terms.holdout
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
    )


def _columns(decision: Decision) -> tuple[Array, ...]:
    """Positions, stages, amounts and gains, in the order of the users' ids."""
    parts = [
        (
            batch.positions,
            np.full(len(batch.positions), batch.stage),
            batch.amounts,
            np.full(len(batch.positions), np.nan) if batch.gains is None else batch.gains,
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
    problem, rules, around = ledger.problem, ledger.rules, ledger.problem.neighbourhood

    def refuse(broken: Array, cause: str) -> None:
        if broken.any():
            user = quoted(around.ids[positions[broken.argmax()]])
            raise RuleError(f"the offer to {user} {cause}")

    refuse(positions[1:] == positions[:-1], "is their second in one round")
    seeding = stages == 2
    refuse(~seeding & ((stages != 1) | (not rules.two_stage)), "is for a stage that does not exist")
    refuse(~problem.pricing.permits(amounts), problem.pricing.breach)
    earlier = history.highest[stages, positions]
    is_allowed = np.where(seeding, history.can_seed[positions], history.can_recruit[positions])
    if is_allowed.all() and (amounts > earlier).all():
        return
    is_reached = np.where(seeding, history.is_reached[positions], around.is_accessible[positions])
    refuse(~is_reached, "cannot reach them")
    has_adopted = (around.is_customer | around.marking(history.adopters))[positions]
    is_agent = np.isin(positions, history.agents)
    refuse(is_agent | (has_adopted & seeding), "goes to an agent or a known adopter")
    refuse(
        history.offers_left[positions] <= 0,
        "goes to someone who has opted out, is held out, or has had --max-offers",
    )
    is_probe = stages == rules.probe_stage
    refuse(is_probe & (amounts <= earlier), "is no higher than one that they refused")
    refuse(~is_allowed, "is their second in this stage")


def _checked_risk(
    ledger: Ledger,
    history: History,
    positions: Array,
    stages: Array,
    amounts: Array,
    charges: Charges,
) -> float:
    """The chance that these offers overrun the budget, if the terms allow that much."""
    problem, most, taken = ledger.problem, charges.most, 0.0
    total = max(0.0, ledger.unspent)
    limits: list[tuple[str, Array | slice, float]] = [("the", slice(None), total)]
    if not ledger.is_pooled:
        # Less than a millionth that fees leave over is not counted.
        limits[:0] = [(f"stage {s}", stages == s, history.money_left[s]) for s in (1, 2)]
    for which, own, money in limits:
        cost = most[own].sum()
        if cost <= money + SLACK:
            continue
        count, risk = 0, 0.0
        if history.risk_left:
            refused = history.highest[stages, positions]
            asked = Asked(positions, stages, amounts, refused)
            accepting = Response.under(problem, ledger.rules).redeeming(asked, history.belief)
            part = Charges(*(column[own] for column in charges))
            count, risk = affordable(part, accepting.take(own), money, history.risk_left)
        if count < len(most[own]):
            beyond = (
                ", with more than the risk that is left" if problem.terms.overspend_risk else ""
            )
            raise RuleError(
                f"{which} offers come to {cost / FULL}, and only {money / FULL} is left{beyond}"
            )
        taken = risk  # the last limit is the whole budget
    return taken


def as_offers(problem: Problem, rules: Rules, offers: Offers) -> list[Offer]:
    ids = problem.neighbourhood.ids
    response, asked = Response.under(problem, rules), Asked.of(offers)
    gains = response.persuading(asked) * offers.gains * problem.audience.gain_of_a_user
    columns = (*offers[:5], response.accepting(asked), gains)
    return [
        Offer(
            round=number,
            user=ids[position],
            stage=stage,
            discount=amount / FULL,
            via=None if via == NO_AGENT else ids[via],
            chance=round(chance, 6),
            gain=None if gain != gain else round(gain, 6),
        )
        for number, position, stage, amount, via, chance, gain in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]
