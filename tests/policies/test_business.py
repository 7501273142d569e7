"""The business's own terms: prices, menus, charges, customers, exclusions, values and curves."""

import itertools

import numpy as np
import pytest

import imlib
from imlib.policies.catalog import POLICIES
from tests import exact
from tests.terms import ONLY_A_UNIT

pytestmark = pytest.mark.usefixtures("flags_in_messages")

STAR = [("x", "hub", 0), ("x", "rich", 0), *((("hub", f"f{i}", 1)) for i in range(5))]


def exact_revenue(arcs, chances, values, blocked=()):
    total = 0.0
    for live, probability in exact.worlds(arcs):
        for answers in itertools.product((False, True), repeat=len(chances)):
            pairs = list(zip(chances.items(), answers, strict=True))
            weight = np.prod([p if yes else 1 - p for (_, p), yes in pairs])
            reached = exact.reach(live, [user for (user, _), yes in pairs if yes], blocked)
            total += probability * weight * sum(values.get(user, 2) for user in reached)
    return total


@pytest.mark.parametrize("case", range(4))
def test_revenue_with_customers_and_own_curves_agrees_with_enumeration(graph_of, case):
    random = np.random.default_rng(case)
    arcs = exact.random_arcs(random, users=7, arcs=11)
    first, second, customer, *others = exact.users_of(arcs)
    values = {user: float(random.choice([0, 0.3, 49.99, 800])) for user in [first, *others]}
    scored = imlib.score(
        graph_of(arcs),
        {first: 0.3, second: 0.9},
        {first: "Keen"},
        curve_points={"keen": [(0.2, 0.5), (0.4, 0.7)], "default": {0.5: 0.25}},
        customers=[customer],
        values=values,
        default_value=2,
        runs=200_000,
    )
    chances = {first: 0.6, second: 0.25}
    assert scored.mean == pytest.approx(exact.spread(arcs, chances, [customer]), rel=0.01)
    expected = exact_revenue(arcs, chances, values, [customer])
    assert abs(scored.revenue.mean - expected) <= 2 * (scored.revenue.high - scored.revenue.mean)


@pytest.mark.parametrize("sampler", ["forward", "reverse"])
@pytest.mark.parametrize("case", range(3))
def test_an_offers_gain_is_what_it_adds_to_the_revenue(graph_of, case, sampler):
    random = np.random.default_rng(case)
    arcs = exact.random_arcs(random, users=7, arcs=11)
    *contacts, customer = exact.users_of(arcs)[:4]
    values = {user: float(random.choice([1, 30, 80])) for user in exact.users_of(arcs)}
    problem = imlib.Problem(graph_of(arcs), contacts, 1.2, customers=[customer], values=values)
    offers = imlib.Campaign(problem, "cd", sampling=imlib.Sampling(0.005, sampler)).next_offers()
    chances = {offer.user: exact.CURVES["concave"](offer.discount) for offer in offers}
    whole = exact_revenue(arcs, chances, values, [customer])
    assert len(offers) > 1
    for offer in offers:
        without = exact_revenue(arcs, chances | {offer.user: 0}, values, [customer])
        assert offer.chance == pytest.approx(chances[offer.user], abs=1e-6)
        assert offer.gain == pytest.approx(whole - without, abs=0.01 * whole)


@pytest.mark.parametrize("name", ["2cd", "lp", "ada-mgs", "a-greedy", "pooled"])
def test_an_agents_gain_is_what_their_friends_bring(graph_of, name):
    arcs = [("x", "hub", 0), *(("hub", f"f{i}", 1) for i in range(5))]
    problem = imlib.Problem(graph_of(arcs), ["x"], 20, 0.05)
    (offer,) = imlib.Campaign(problem, name).next_offers()
    assert offer.gain == pytest.approx(6 * offer.chance, rel=0.03)


def test_the_chance_of_a_higher_probe_allows_for_the_refusal(graph_of):
    campaign = imlib.Campaign(
        imlib.Problem(graph_of(STAR), ["hub"], 1, curves={"hub": "linear"}), "ada"
    )
    campaign.record(refused=[campaign.next_offers()[0].user])
    assert campaign.next_offers()[0].chance == pytest.approx(0.1 / 0.9, abs=1e-6)


@pytest.mark.parametrize("name", ["2cd", "a-greedy", "ada-cd", "ada-gs", "ada-mgs", "pooled"])
def test_with_values_the_plan_goes_for_revenue(graph_of, name):
    def favourite(**business):
        problem = imlib.Problem(graph_of(STAR), ["x"], 2, 0.5, discounts=[1], **business)
        campaign = imlib.Campaign(problem, name)
        campaign.record(accepted=[offer.user for offer in campaign.next_offers()])
        return [(offer.user, offer.via) for offer in campaign.next_offers()]

    assert favourite() == [("hub", "x")]
    assert favourite(values={"rich": 50}) == [("rich", "x")]
    assert favourite(exclude=["hub"]) == favourite(customers=["hub", "x"]) == [("rich", "x")]


def test_the_excluded_pass_influence_on_and_customers_do_not(graph_of):
    graph = graph_of([("a", "b", 1), ("b", "c", 1)])
    means = [
        imlib.forecast(imlib.Problem(graph, ["a", "b"], 1, **{barred: ["b"]}), "im", runs=9).mean
        for barred in ("exclude", "customers")
    ]
    assert means == [3, 1]


@pytest.mark.parametrize("name", POLICIES)
def test_a_price_only_changes_the_unit_of_money(town_problem, name):
    options, terms = {"runs": 3, "sampling": imlib.Sampling(0.1)}, ONLY_A_UNIT | {"alpha": 1}
    plain, priced = (
        imlib.forecast(
            town_problem(budget, price=price, discounts=[0.3, 0.6], **terms), name, **options
        )
        for budget, price in ((3, None), (149.97, 49.99))
    )
    assert priced.mean == plain.mean > 0
    assert priced.spent == pytest.approx(49.99 * plain.spent)
    assert priced.revenue.mean == pytest.approx(49.99 * plain.mean)
    assert plain.revenue is None


def test_with_a_price_discounts_are_whole_per_cents(town_problem):
    offers = imlib.Campaign(town_problem(500, price=30, alpha=1, **ONLY_A_UNIT), "cd").next_offers()
    assert len({offer.discount for offer in offers}) > 5
    assert all(round(offer.discount, 2) == offer.discount for offer in offers)


def test_pooled_spends_what_refusals_free(town_problem):
    offered, redeemed = (
        imlib.forecast(town_problem(3, **terms), runs=60, sampling=imlib.Sampling(0.05))
        for terms in ({}, {"charge": "redeemed", "redeem_days": 0})
    )
    assert redeemed.mean > 1.05 * offered.mean
    assert 2.2 < redeemed.spent <= 3


def test_a_one_round_forecast_charges_only_what_is_redeemed(graph_of):
    problem = imlib.Problem(graph_of(STAR), ["hub"], 1, max_discount=0.5, charge="redeemed")
    assert imlib.forecast(problem, "im").spent == 0.5 * 0.75


def test_a_stored_campaign_keeps_all_its_terms(town_problem, town_graph, tmp_path):
    ids = town_graph.ids_of(np.arange(600))
    business = {
        **{"price": 20, "discounts": [0.1, 0.25], "charge": "redeemed", "default_value": 3.3},
        **{"direct": False, "organic": 0, "alpha": 0.5, "basket": "value"},
        **{
            "customers": ids[:100],
            "exclude": ids[100:200],
            "values": dict.fromkeys(ids[300:], 7.1),
        },
        "curve_points": {"concave": [(0.2, 0.6)]},
    }
    campaign = imlib.Campaign(town_problem(60, **business), sampling=imlib.Sampling(0.1))
    campaign.record(accepted=[offer.user for offer in campaign.next_offers()], adopted=ids[95:105])
    assert campaign.adopters == tuple(ids[100:105])
    offers = campaign.next_offers()
    campaign.save(tmp_path)
    reopened = imlib.Campaign.open(tmp_path)
    assert [(o, o.chance, o.gain) for o in reopened.next_offers()] == [
        (o, o.chance, o.gain) for o in offers
    ]
    assert reopened.forecast(runs=4) == campaign.forecast(runs=4)


@pytest.mark.parametrize(
    ("business", "message"),
    [
        ({"price": 0}, "the price must be"),
        ({"discounts": [0.5], "max_discount": 0.2}, "none above 0 and up to 0.2"),
        ({"discounts": [10, 20]}, "each of --discounts"),
        ({"charge": "later"}, "offered or redeemed"),
        ({"exclude": ["x"]}, "every accessible user is excluded"),
        ({"exclude": ["y"]}, "exclude, item 1: user 'y' is not in the graph"),
        ({"values": {"x": -1}}, "the value of 'x' must be"),
        ({"values": {"x": 0}, "default_value": 0}, "nothing to gain"),
        ({"default_value": 2}, "without --values"),
        ({"curves": {"x": "gold"}}, "define your own with --curve-points"),
        ({"curve_points": {"a": [(0.1, 0.5), (0.2, 0.4)]}}, "falls from 0.5 at 0.1"),
        ({"curve_points": {"a": [(0.1, 0.5), (0.1, 0.6)]}}, "two chances at 0.1"),
        ({"curve_points": {"a": [(0, 0.1)]}}, "above 0 at no discount"),
        ({"curve_points": {"a": [0.1]}}, "pairs"),
    ],
)
def test_terms_that_make_no_sense_are_refused(graph_of, business, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.Problem(graph_of(STAR), ["x"], 1, **business)


def test_an_own_policy_is_held_to_the_menu(graph_of):
    problem = imlib.Problem(graph_of(STAR), ["x"], 9, discounts=[0.2])
    with pytest.raises(imlib.RuleError, match="not on the menu"):
        imlib.Campaign(problem, lambda *_: [("x", 1, 0.1)]).next_offers()
