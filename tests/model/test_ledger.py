import numpy as np
import pytest

import imlib
from imlib.arrays import NOBODY
from imlib.ledger.events import Adopted, Answered
from imlib.ledger.history import history_of
from imlib.ledger.issuing import as_round
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Batch, Decision, Rules


def issue(ledger, decision):
    ledger.apply(as_round(ledger, history_of(ledger), decision, holdout=None))


@pytest.fixture
def problem(graph_of):
    arcs = [("a", "b"), ("a", "f"), ("a", "g"), ("b", "h"), ("c", "i")]
    return imlib.Problem(graph_of(arcs), ["a", "b", "c"], 4, split=0.625)


def batch(problem, stage, **discounts):
    positions = [problem.neighbourhood.positions[user] for user in discounts]
    return Batch(
        stage, np.array(positions), np.round(np.array([*discounts.values()]) * 1e6).astype(int)
    )


@pytest.mark.parametrize(
    ("stage", "discounts", "message"),
    [
        (1, {"c": 0.500001}, "only 0.5 is left"),
        (2, {"f": 1, "h": 0.500001}, "only 1.5 is left"),
        (1, {"f": 0.1}, "'f' cannot reach"),
        (2, {"i": 0.1}, "'i' cannot reach"),
        (2, {"b": 0.1}, "'b' goes to an agent"),
        (2, {"g": 0.1}, "'g' goes to an agent or a known adopter"),
        (1, {"a": 0.1}, "'a' goes to an agent"),
        (2, {"f": 1.1}, "discount that is not"),
        (2, {"f": -0.1}, "discount that is not"),
        (3, {"f": 0.1}, "stage that does not exist"),
    ],
)
def test_a_round_that_breaks_a_rule_is_refused_whole(problem, stage, discounts, message):
    ledger = Ledger(problem, Rules(two_stage=True))
    issue(ledger, Decision([batch(problem, 1, a=1, b=1)]))
    ledger.apply(Answered(np.arange(2), np.array([True, True])))
    ledger.apply(Adopted(problem.graph.nodes_of(["g"]), NOBODY, is_complete=True))
    with pytest.raises(imlib.RuleError, match=message):
        issue(ledger, Decision([batch(problem, stage, **discounts)]))
    assert (ledger.rounds, ledger.remaining) == (1, 2_000_000)


def test_only_a_probe_may_follow_a_refusal(problem):
    ledger = Ledger(problem, Rules(two_stage=True))
    issue(ledger, Decision([batch(problem, 1, a=0.1)]))
    ledger.apply(Answered(np.arange(1), np.array([False])))
    with pytest.raises(imlib.RuleError, match="'a' is their second in this stage"):
        issue(ledger, Decision([batch(problem, 1, a=0.2)]))


def test_a_budget_of_two_buys_twenty_offers_of_a_tenth(graph_of):
    users = [f"u{i}" for i in range(20)]
    problem = imlib.Problem(graph_of((user, "z") for user in users), users, 2.0)
    ledger = Ledger(problem, Rules(two_stage=False))
    issue(ledger, Decision([batch(problem, 2, **dict.fromkeys(users, 0.1))]))
    assert (ledger.reserved, ledger.remaining) == (2_000_000, 0)
