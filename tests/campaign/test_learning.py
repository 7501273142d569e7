"""Campaigns that learn, in a simulated market that differs from what they assume at first."""

import numpy as np
import pytest

import imlib
from tests.fits import fit_of
from tests.market import Market, Network
from tests.past import network_of
from tests.shop import Shop, on

pytestmark = pytest.mark.usefixtures("flags_in_messages")

TRUE = {"keen": lambda c: 0.8 * (2 * c - c * c), "cold": lambda c: 0.04 * c}
SEGMENTS = {str(user): "cold" if user % 3 else "keen" for user in range(2000)}
OWN = {user: TRUE[name] for user, name in SEGMENTS.items()}
CONTACTS, ROUGH = range(0, 2000, 7), imlib.Sampling(0.1)


@pytest.fixture(scope="module")
def network(town):
    return network_of(town, 0.4)


def played(problem, network, seed=0):
    campaign = imlib.Campaign(problem, sampling=ROUGH)
    return campaign, Market(network, seed, None, segments=OWN).play(campaign)


def test_a_campaign_that_learns_wins_more_and_finds_the_truth(town_graph, network):
    learning = imlib.Problem(town_graph, CONTACTS, 40, curves=SEGMENTS, learn=True)
    blind = imlib.Problem(town_graph, CONTACTS, 40)
    won = [
        sum(len(played(p, network, n)[1].final_buyers()) for n in range(5))
        for p in (learning, blind)
    ]
    assert won[0] > 1.4 * won[1]
    found = {
        each.name: each for each in played(learning, network)[0].status(forecast=False).learned
    }
    for name, curve in TRUE.items():
        own = found[f"curve {name}"]
        assert own.estimate == pytest.approx(curve(own.discount), abs=0.06)
    assert found["alpha"].low < 0.4 < found["alpha"].high < 0.6


def test_replay_is_exact_at_every_round(town_graph, network, tmp_path):
    problem = imlib.Problem(town_graph, CONTACTS, 40, curves=SEGMENTS, learn=True)
    whole, world = played(problem, network)
    imlib.Campaign(problem, sampling=ROUGH).save(tmp_path / "c")

    class Reopened:
        def __getattr__(self, name):
            return getattr(imlib.Campaign.open(tmp_path / "c"), name)

    again = Market(network, 0, None, segments=OWN).play(Reopened())
    assert Reopened().history() == whole.history()
    assert [offer.chance for offer in again.redeemed] == [offer.chance for offer in world.redeemed]


@pytest.mark.slow
def test_a_forecast_includes_the_learning(town_graph):
    """One of two segments takes coupons, and the fit cannot say which."""
    fit = fit_of(alphas=[0.4], keen=(0.02, 0.7), cold=(0.7, 0.02))
    means = [
        imlib.forecast(
            imlib.Problem(town_graph, CONTACTS, 30, curves=SEGMENTS, fit=fit, learn=learns),
            runs=24,
            sampling=ROUGH,
        ).mean
        for learns in (False, True)
    ]
    assert means[1] > 1.3 * means[0]


def test_a_pilot_finds_out_that_coupons_lose_money_before_most_are_sent(graph_of):
    graph, spent = graph_of([(i, "hub") for i in range(800)]), []
    terms = {"direct": True, "margin": 0.9, "discounts": [0.3], "exclude": ["hub"]}
    for learns in (False, True):
        problem = imlib.Problem(
            graph, range(800), 240, curve_points={"default": [(0.3, 0.6)]}, learn=learns, **terms
        )
        campaign = imlib.Campaign(problem, sampling=ROUGH)
        while users := [offer.user for offer in campaign.next_offers()]:
            campaign.record(users[::20], [user for i, user in enumerate(users) if i % 20])
        spent.append(campaign.spent)
    assert spent[0] > 200 > 40 > spent[1] > 0


def test_adopters_whom_nothing_explains_teach_the_organic_rate(town_graph, network):
    campaign = imlib.Campaign(imlib.Problem(town_graph, CONTACTS, 20, learn=True), sampling=ROUGH)
    campaign.record(refused=[offer.user for offer in campaign.next_offers()])
    buyers = network.ids[Market(network, 0, None, organic=0.05).buyers()].tolist()
    campaign.record(adopted=buyers, seen_through=1)
    found = campaign.status(runs=4)
    assert found.learned[-1].name == "organic"
    assert 0.035 < found.learned[-1].low < 0.07
    assert found.spread.mean > found.incremental.mean + found.adopters - 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_status_says_when_answers_contradict_the_assumptions(town, town_graph, network, seed):
    def said(graph, **options):
        campaign, _ = played(imlib.Problem(graph, CONTACTS, 40, **options), network, seed)
        return " ".join(
            note for note in campaign.status(forecast=False).notes if "contradict" in note
        )

    points = {name: [(c, f(c)) for c in np.arange(1, 11) / 10] for name, f in TRUE.items()}
    right, told = (
        imlib.read_graph(town / "edges.csv", alpha=0.4),
        {"curves": SEGMENTS, "curve_points": points},
    )
    assert not said(right, **told)
    assert "offers with curve 'default'" in said(right)
    assert "suggest an α of 0." in said(town_graph, **told)
    assert "is learning" in said(right, fit=fit_of(default=(0.85, 0.9)), learn=True)


def test_learning_can_be_switched_on_later_and_is_refused_where_it_cannot_work(town_graph):
    campaign = imlib.Campaign(imlib.Problem(town_graph, CONTACTS, 20), sampling=ROUGH)
    campaign.record(refused=[offer.user for offer in campaign.next_offers()])
    before = max(offer.chance for offer in campaign.amend(budget=21, dry_run=True).upcoming)
    with pytest.raises(imlib.InputError, match="the curve 'keen' is not one of"):
        campaign.amend(curves=SEGMENTS)
    after = campaign.amend(learn=True, curves=SEGMENTS).upcoming
    assert np.mean([offer.chance for offer in after]) < before
    problem = imlib.Problem(town_graph, CONTACTS, 5, learn=True)
    for name in ("2cd", "ada", "im"):
        with pytest.raises(imlib.InputError, match=f"--learn does not apply to {name}"):
            imlib.Campaign(problem, name)
    assert len(imlib.compare(problem, ["degree", "pooled"], runs=2, sampling=ROUGH).rows) == 2


@pytest.mark.parametrize(
    ("segments", "demand", "days", "stated"), [(8, 2, 5, {}), (1, 1.3, 10, {"redeem_days": 4})]
)
def test_the_budget_holds_where_all_that_is_stated_is_too_hopeful(segments, demand, days, stated):
    """Many curves that are too low together, or a delay that is far too short."""
    ids, rates = np.arange(3000).astype(str), {0.1: 0.06, 0.25: 0.12}
    terms = {"price": 60, "margin": 0.7, "discounts": [*rates], "organic": 0.02, "start": on(0)}
    terms["curves"] = {user: f"s{int(user) % segments}" for user in ids.tolist()}
    terms["curve_points"] = {f"s{number}": rates for number in range(segments)}
    problem = imlib.Problem(None, ids.tolist(), 1500, **terms | stated)
    for seed in range(3):
        network = Network(ids, np.roll(ids, 1), 0)
        shop = Shop(Market(network, seed, lambda c: rates[c] * demand, organic=0.02), days, "gamma")
        shop.play(imlib.Campaign(problem), reports_buyers=False)
        assert 0.85 * 1500 < shop.spent <= 1500
