import re

import pytest

import imlib
from tests import needs


@pytest.mark.slow
def test_the_policy_in_the_docs_runs_and_beats_random_friends(town_problem):
    page = (needs.ROOT / "docs" / "policies.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(code.splitlines()) <= 20
    names = {"imlib": imlib, "problem": town_problem(10)}
    exec(code, names)
    assert names["result"].low > imlib.forecast(names["problem"], "rf").high


@pytest.mark.parametrize(
    ("offers", "message"),
    [
        ([("a", 1, 1), ("b", 1, 0.1)], "only 1.0 is left"),
        ([("f", 2, 0.5)], "'f' cannot reach"),
        ([("far", 2, 0.5)], "neither accessible nor a friend"),
        ([("a", 1, 0.2), ("a", 1, 0.3)], "second in one round"),
        ([("a", 1, float("nan"))], "must be a number"),
        (["a"], "proposes"),
        ([("a", 1, 0.2)], "no higher than one that they refused"),
    ],
)
def test_the_ledger_stops_a_policy_that_breaks_a_rule(graph_of, offers, message):
    problem = imlib.Problem(graph_of([("a", "f"), ("b", "f"), ("f", "far")]), ["a", "b"], 5)
    with pytest.raises(imlib.RuleError, match=message):  # noqa: PT012
        campaign = imlib.Campaign(problem, lambda *_: offers)
        campaign.record(refused=[offer.user for offer in campaign.next_offers()])
        campaign.next_offers()


def test_a_policy_sees_its_history_and_gains_without_the_adopters(graph_of):
    seen = []

    def watcher(problem, history, oracle):
        seen.append((history.round, history.answers, history.adopters, oracle.gains(["f", "g"])))
        return [("f", 2, 0.5)] if history.round == 1 and oracle.spread({"f": 0.5}) == 2.25 else []

    problem = imlib.Problem(graph_of([("f", "g"), ("g", "h")]), ["f", "g"], 5)
    campaign = imlib.Campaign(
        problem, imlib.policy(watcher, stages=1), sampling=imlib.Sampling(sampler="forward")
    )
    (offer,) = campaign.next_offers()
    campaign.record(refused=["f"], adopted=["g"])
    assert campaign.next_offers() == []
    assert seen == [(1, {}, [], {"f": 3, "g": 2}), (2, {offer: False}, ["g"], {"f": 1, "g": 0})]
