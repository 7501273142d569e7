"""Every policy, on random problems, under an auditor who shares no code with the ledger."""

import math
from collections import Counter, defaultdict

import numpy as np
import pytest

import imlib
from imlib.policies.catalog import POLICIES, takes
from imlib.sampling.coins import stream
from tests import exact

ONE_STAGE = {"degree", "coupon", "uplift", "im", "cd", "ada"}
CHARGED_IF_REFUSED = {"degree", "coupon", "uplift", "rf", "im", "cd", "2cd", "lp", "a-greedy"}


def everything_it_can(problem, history, oracle):
    """A policy of a user's own, which mixes both stages in one round."""
    offers, left = [], {stage: history.money_left(stage) for stage in (1, 2)}
    for stage, users in ((2, history.seedable), (1, history.recruitable)):
        for user, refused in users.items():
            discount = min(1, round(refused + oracle.random.choice([0.2, 0.5]), 6))
            if problem.pricing.menu or problem.pricing.top < 1e6:
                discount = problem.pricing.top / 1e6
            if discount <= left[stage] - 1e-9 and user not in [offer[0] for offer in offers]:
                offers.append((user, stage, discount))
                left[stage] -= discount
    return offers


class Case:
    def __init__(self, graph_of, number):
        random = np.random.default_rng(number)
        self.arcs = exact.random_arcs(random, users=14, arcs=40, probabilities=(0, 0.1, 0.4, 1))
        users = exact.users_of(self.arcs)
        self.accessible = {str(user) for user in random.choice(users, random.integers(1, 7), False)}
        self.curves = {user: str(random.choice(list(exact.CURVES))) for user in users}
        self.budget = float(random.choice([0, 0.35, 2, 5, 7.7, 400]))
        self.split = float(random.choice([0.2, 0.2, 0.5, 0.5, 0.5, 0, 1]))
        self.graph = graph_of(self.arcs)
        self.thresholds = {(user, stage): random.random() for user in users for stage in (1, 2)}
        self.live = [arc[:2] for arc in self.arcs if random.random() < arc[2]]
        self.business, self.shapes = {}, exact.CURVES

    def with_business(self, number):
        random, users = np.random.default_rng(number), exact.users_of(self.arcs)
        self.business = {
            "charge": ["offered", "redeemed"][number % 2],
            "discounts": [None, [0.15, 0.4, 0.75], [0.5]][number % 3],
            "max_discount": [None, 0.55][number // 2 % 2],
            "customers": random.choice(users, 2).tolist(),
            "exclude": [u for u in random.choice(users, 2).tolist() if u != min(self.accessible)],
            "values": {user: float(random.choice([0, 1, 90])) for user in users},
            "curve_points": {"linear": [(0.2, 0.1), (0.4, 0.7)]},
        }
        self.shapes = exact.CURVES | {
            "linear": lambda c: np.interp(c, [0, 0.2, 0.4], [0, 0.1, 0.7])
        }

    def campaign(self, policy):
        problem = imlib.Problem(
            self.graph, self.accessible, self.budget, self.split, self.curves, **self.business
        )
        return imlib.Campaign(problem, policy, sampling=imlib.Sampling(precision=0.1))

    def accepts(self, offer):
        chance = self.shapes[self.curves[offer.user]](offer.discount)
        return self.thresholds[offer.user, offer.stage] < chance


def audit(case, name, campaign):
    """Run the campaign to its end, holding every round to the rules. Returns its rounds."""
    first = 0 if name in ONE_STAGE else round(case.budget * 1e6 * (case.split or 0))
    budgets, spent = {1: first, 2: round(case.budget * 1e6) - first}, Counter()
    agents, adopters, highest, rounds = [], set(), {}, []
    terms = defaultdict(list, case.business)
    while offers := campaign.next_offers():
        rounds.append(offers)
        assert len(rounds) <= 11 * 14, "it must end"
        assert len({offer.user for offer in offers}) == len(offers)
        for stage in (1, 2):
            at_stake = sum(round(o.discount * 1e6) for o in offers if o.stage == stage)
            assert spent[stage] + at_stake <= budgets[stage] or case.split is None
        assert spent.total() + sum(round(o.discount * 1e6) for o in offers) <= sum(budgets.values())
        for offer in offers:
            to_contact = offer.stage == 1 or name in ONE_STAGE
            is_probe = to_contact and name not in CHARGED_IF_REFUSED
            introducers = [
                a for a in agents if any(arc[:2] == (a, offer.user) for arc in case.arcs)
            ]
            assert offer.round == len(rounds)
            assert offer.user in case.accessible if to_contact else introducers
            assert offer.via == (None if to_contact else introducers[0])
            assert offer.user not in agents
            assert offer.stage == 1 or offer.user not in [*adopters, *terms["customers"]]
            assert offer.user not in terms["exclude"]
            assert offer.discount in (terms["discounts"] or [offer.discount])
            assert 0 <= offer.chance <= 1
            assert math.isfinite(offer.gain)
            earlier = highest.get((offer.user, offer.stage), 0)
            assert earlier < offer.discount <= (terms["max_discount"] or 1)
            assert is_probe or not earlier
            highest[offer.user, offer.stage] = offer.discount
            spent[offer.stage] += round(offer.discount * 1e6) * (
                case.accepts(offer) or not (is_probe or terms["charge"] == "redeemed")
            )
        accepted = [offer for offer in offers if case.accepts(offer)]
        agents += sorted(offer.user for offer in accepted if offer.stage == 1)
        seeds = [offer.user for offer in accepted if offer.stage == 2]
        adopters |= exact.reach(case.live, seeds, terms["customers"])
        refused = [offer.user for offer in offers if offer not in accepted]
        campaign.record([offer.user for offer in accepted], refused, adopters)
        assert round(campaign.spent * 1e6) == spent.total()
    assert (campaign.done, campaign.reserved, campaign.next_offers()) == (True, 0, [])
    assert (list(campaign.agents), set(campaign.adopters)) == (agents, adopters)
    return rounds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "paper"),
    [
        *((name, False) for name in (*POLICIES, "own")),
        *((name, True) for name in POLICIES if takes(name, "paper")),
    ],
)
def test_every_policy_keeps_the_budget_and_its_reach_and_ends(graph_of, name, paper):
    policy = imlib.policy(everything_it_can if name == "own" else name, paper)
    stages = set()
    for number in range(36):
        case = Case(graph_of, number)
        if number >= 18:
            case.with_business(number)
        if name == "pooled" and number % 3:
            case.split = None
        rounds = audit(case, name, case.campaign(policy))
        assert name != "pooled" or len(rounds) <= 6
        stages |= {offer.stage for offers in rounds for offer in offers}
    assert stages == ({2} if name in ONE_STAGE else {1, 2})


@pytest.mark.slow
@pytest.mark.parametrize("name", POLICIES)
def test_no_policy_peeks_at_the_world_that_judges_it(graph_of, monkeypatch, name):
    """The same answers must bring the same offers, whatever the simulated truth would have been."""
    cases = [Case(graph_of, number) for number in range(8)]
    expected = [audit(case, name, case.campaign(name)) for case in cases]
    forecasts = [case.campaign(name).forecast(runs=9) for case in cases]
    for module in ("world", "playing", "fixed_offers"):
        monkeypatch.setattr(
            f"imlib.simulation.{module}.truth_key", lambda seed, *purpose: stream(7, *purpose)
        )
    assert [case.campaign(name).forecast(runs=9) for case in cases] != forecasts
    assert [audit(case, name, case.campaign(name)) for case in cases] == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ada", "a-greedy", "ada-mgs", "lp", "pooled"])
def test_a_forecast_is_the_mean_of_real_campaigns(graph_of, name):
    case = Case(graph_of, 1)
    case.budget, case.split = 4.0, 0.5
    problem = imlib.Problem(case.graph, case.accessible, 4, 0.5, case.curves)
    options = {"sampling": imlib.Sampling(precision=0.1)}
    random, outcomes = np.random.default_rng(0), []
    for _ in range(300):
        case.thresholds = {key: random.random() for key in case.thresholds}
        case.live = [arc[:2] for arc in case.arcs if random.random() < arc[2]]
        campaign = imlib.Campaign(problem, name, **options)
        rounds = audit(case, name, campaign)
        outcomes.append((len(campaign.adopters), campaign.spent, len(campaign.agents), len(rounds)))
    forecast = imlib.forecast(problem, name, runs=600, **options)
    errors = np.array([forecast.mean, forecast.spent, forecast.agents, forecast.rounds])
    errors -= np.mean(outcomes, axis=0)
    assert forecast.mean > 2
    assert (abs(errors) <= 4.5 * np.std(outcomes, axis=0) / 300**0.5 + 1e-9).all()
