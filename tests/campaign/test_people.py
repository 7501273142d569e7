"""Plans from each user's own scores, with a graph, with part of one and with none."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import imlib
from imlib.cli.main import run
from tests.market import Market
from tests.past import network_of
from tests.shop import on

DISCOUNTS = (0.1, 0.2, 0.4)
MONEY = {"price": 50, "margin": 0.8, "start": on(0)}


def scores_of(count, seed=0):
    random = np.random.default_rng(seed)
    none = np.minimum(0.03 * random.lognormal(0, 1, (count, 1)), 0.6)
    curves = np.minimum(np.cumsum(0.04 * random.lognormal(0, 0.8, (count, 3)), axis=1), 0.9)
    return np.hstack([none, none + (1 - none) * curves])


def wide(scores, users=None):
    columns = {f"{c:.0%}": own for c, own in zip((0, *DISCOUNTS), scores.T, strict=True)}
    return pa.table({"user": range(len(scores)) if users is None else users, **columns})


@pytest.mark.parametrize("policy", ["pooled", "uplift"])
@pytest.mark.parametrize("seed", range(2))
def test_with_no_graph_the_plan_is_within_a_per_cent_of_the_exact_knapsack(policy, seed):
    scores, values = scores_of(300, seed), np.random.default_rng(seed).lognormal(6, 0.4, 300)
    costs = np.tile(50 * np.array(DISCOUNTS), (300, 1))
    profits = (scores[:, 1:] - scores[:, :1]) * 0.8 * values[:, None] - costs
    rules = [
        LinearConstraint(costs.ravel(), ub=700),
        LinearConstraint(np.kron(np.eye(300), np.ones(3)), ub=1),
    ]
    best = -milp(-profits.ravel(), constraints=rules, integrality=1, bounds=Bounds(0, 1)).fun
    own = {"price": 50, "margin": 0.8, "charge": "offered", "learn": False, "policy": policy}
    own["basket"] = "price"
    plan = imlib.plan(
        None,
        range(300),
        700,
        scores=wide(scores),
        values=dict(enumerate(values)),
        forecast=False,
        **own,
    )
    found = sum(profits[int(offer.user), DISCOUNTS.index(offer.discount)] for offer in plan.offers)
    assert 0.99 * best <= found <= best + 1e-6
    assert plan.reserved <= 700


def test_equal_scores_give_the_result_of_one_curve():
    scores = np.tile([0.02, *(0.02 + 0.98 * np.array([0.05, 0.09, 0.15]))], (500, 1))
    curve = {"curve_points": {"default": dict(zip(DISCOUNTS, (0.05, 0.09, 0.15), strict=True))}}
    plans = [
        imlib.plan(None, range(500), 400, **MONEY, **own, runs=10)
        for own in ({"scores": wide(scores)}, curve | {"organic": 0.02, "discounts": DISCOUNTS})
    ]
    first, second = ([(o.user, o.discount, o.chance) for o in plan.offers] for plan in plans)
    assert first == second
    assert plans[0].profit.mean == pytest.approx(plans[1].profit.mean, rel=0.01)


@pytest.mark.parametrize("alpha", [0.3, 0.6])
def test_a_world_with_no_campaign_has_the_buyers_that_the_scores_say(town, alpha):
    graph, scores = imlib.read_graph(town / "edges.csv", alpha=alpha), scores_of(2100)
    found = imlib.score(graph, {0: 0.0, 2050: 0.0}, scores=wide(scores), runs=2000)
    assert found.mean == pytest.approx(scores[:2000, 0].sum() + scores[2050, 0], rel=0.04)


def test_long_and_wide_scores_in_any_order_give_one_plan(write):
    scores = scores_of(60).round(4)
    rows = [
        f"{u},{c:.0%},{s}"
        for u, own in enumerate(scores)
        for c, s in zip((0, *DISCOUNTS), own, strict=True)
    ]
    tables = wide(scores), write("\n".join(["user,discount,chance", *rows[::-1]]))
    mapping = {
        user: dict(zip((0, *DISCOUNTS), own, strict=True)) for user, own in enumerate(scores)
    }
    plans = [
        imlib.plan(None, range(70), 60, scores=own, **MONEY, forecast=False)
        for own in (*tables, mapping)
    ]
    assert plans[0].offers == plans[1].offers == plans[2].offers
    problem = imlib.Problem(None, range(70), 60, scores=tables[0])
    added = (scores[:, 2] - scores[:, 0]) / (1 - scores[:, 0])
    assert [problem.chance(user, 0.2) for user in (3, 65)] == pytest.approx(
        [added[3], added.mean()]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,0%,10%\na,0.1,-0.02\n", r"line 2: .*add the chance of buying with no offer"),
        ("user,discount,chance\na,0,0.1\na,0.1,1.4\n", r"line 3: .*from a logit"),
        ("user,uplift\na,0.02\n", "From an uplift"),
        ("user,10%,20%\na,0.01,0.02\n", "may be uplifts"),
        ("user,0%,10%\na,0.1,0.2\na,0.1,0.3\n", "line 3: user 'a' is repeated"),
        (
            "user,discount,chance\na,0,0.1\na,0.1,0.2\nb,0,0.1\n",
            "line 4: user 'b' has no score for",
        ),
        ("user,0%,10%\nx,0.1,0.2\n", "nor is anyone else"),
        ("user,0%,10%\na,0.9,0.8\nb,0.7,0.6\n", "for 100% of the users, the scores fall"),
    ],
)
def test_scores_that_are_no_chances_are_refused(write, text, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.Problem(None, ["a", "b"], 10, scores=write(text), price=50)


@pytest.mark.parametrize("policy", ["pooled", "coupon", "degree"])
def test_whoever_an_offer_would_put_off_gets_none(policy):
    scores = {"keen": {0: 0.1, 0.2: 0.3}, "put off": {0: 0.3, 0.2: 0.2}}
    plan = imlib.plan(None, [*scores], 100, scores=scores, price=50, policy=policy, forecast=False)
    assert [offer.user for offer in plan.offers] == ["keen"]


def test_large_tables_are_kept_as_parquet_under_the_historys_hashes(tmp_path):
    own = {"scores": wide(scores_of(10_500)), "out": tmp_path, "forecast": False, **MONEY}
    plan = imlib.plan(None, range(10_500), 300, **own)
    assert (tmp_path / "history" / "000000.json").stat().st_size < 100_000
    tables = sorted((tmp_path / "tables").iterdir())
    assert len(tables) == 4
    tables[0].write_bytes(b"damaged")
    assert imlib.plan(None, range(10_500), 300, **own) == plan
    assert imlib.amend(tmp_path, scores=wide(scores_of(10_500, 1))).changes[0].name == "scores"
    assert imlib.Campaign.open(tmp_path).advance(as_of=on(7)).round == 2
    tables[1].unlink()
    with pytest.raises(imlib.InputError, match="both damaged or missing"):
        imlib.Campaign.open(tmp_path)


@pytest.mark.slow
def test_a_contact_with_no_known_tie_is_a_user_like_any_other(graph_of, tmp_path):
    graph, own = graph_of([("a", "b", 1)]), {"default_curve": "linear", "organic": 0.1, "price": 1}
    plan = imlib.plan(graph, ["a", "x", "y"], 3, policy="degree", **own, learn=False, out=tmp_path)
    assert ({offer.user for offer in plan.offers}, plan.skipped) == ({"a", "x", "y"}, 0)
    assert (plan.spread.mean, plan.incremental.mean) == pytest.approx((4, 2.7 + 0.81), rel=0.02)
    assert imlib.Campaign.open(tmp_path).forecast().mean == 4
    for contacts, message in ((["x", "y"], "another kind of id"), (["a", "B"], "nearly matches")):
        with pytest.raises(imlib.InputError, match=message):
            imlib.Problem(graph, contacts, 3, **own)


def test_every_command_runs_with_no_graph(write, command, tmp_path):
    scores = write(
        "user,0%,20%\n" + "".join(f"u{n},0.0{n % 9},0.{2 + n % 5}\n" for n in range(300))
    )
    contacts, folder = write("user\n" + "".join(f"u{n}\n" for n in range(300))), tmp_path / "c"
    own = ["--scores", scores, "--price=50", "--margin=80%"]
    plan = command(
        "plan",
        "--accessible",
        contacts,
        *own,
        "--budget=900",
        "--holdout=30%",
        "--runs=5",
        "--out",
        folder,
        f"--start={on(0)}",
    )
    assert (plan["nodes"], plan["verdict"]["choice"]) == (0, "run")
    assert "network" not in (folder / "report.html").read_text()
    assert command("score", "--offers", folder / "offers.csv", *own)["offered"] == len(
        plan["offers"]
    )
    buyers = write("user\n" + "".join(f"{o['user']}\n" for o in plan["offers"][::2]))
    result = command("next", folder, "--redeemed", buyers, "--as-of", on(7))
    while result["next_date"]:
        result = command("next", folder, "--as-of", result["next_date"], "--confirm")
    assert command("measure", folder, "--adopted", buyers)["shows_effect"]


def test_the_coupon_goes_to_those_who_are_worth_the_most(graph_of):
    graph = graph_of(
        [("hub", f"pal{number}") for number in range(5)] + [("rich", "hub")], alpha=0.01
    )
    own = {"values": {"rich": 500}, "default_curve": "linear", "organic": 0, "discounts": [0.5]}
    own["basket"] = "price"
    plan = imlib.plan(graph, ["hub", "rich"], 25, price=50, policy="coupon", **own, forecast=False)
    assert [offer.user for offer in plan.offers] == ["rich"]


@pytest.mark.slow
def test_the_verdict_sets_the_plan_beside_the_teams_own_list():
    scores = scores_of(400)
    own = dict.fromkeys(range(40), 0.2)
    plan = imlib.plan(None, range(400), 500, scores=wide(scores), **MONEY, rival=own, learn=False)
    share = 21 / 56  # of those who buy anyway, who use their coupon
    none, buying = scores[:40, 0], scores[:40, 2]
    redeeming = buying - (1 - share) * none * (1 - buying) / (1 - none)
    expected = 40 * (buying - none).sum() - 10 * redeeming.sum()
    assert plan.verdict.own_list.profit.mean == pytest.approx(expected, rel=0.05)
    assert plan.profit.mean > 2 * expected


@pytest.mark.slow
def test_with_two_ties_in_five_known_the_forecast_is_a_floor(town):
    """No data tell word of mouth along the other ties from buying anyway, so it counts as that."""
    network = network_of(town, 0.35)
    pairs = np.sort([network.sources, network.targets], axis=0)
    is_known = np.random.default_rng(0).random((2000, 2000))[*pairs] < 0.4
    ends = {"source": network.ids[network.sources], "target": network.ids[network.targets]}
    graph, users = imlib.read_graph(pa.table(ends).filter(is_known)), network.ids.tolist()
    past = Market(network, 0, lambda discount: discount, organic=0.02)
    discounts = np.resize([0, 0, 0.3, 0, 0], 2000)
    bought = past.buyers(
        [u for u, c in zip(users, discounts, strict=True) if past.is_persuaded(u, 2, c)]
    )
    accepted = np.where(discounts, [past.accepts(u, 2, 0.3) for u in users], bought)
    offers = pa.table({"user": users, "discount": discounts, "accepted": accepted})
    fit = imlib.calibrate(graph, offers=offers, adopted=network.ids[bought].tolist())
    own = {"price": 50, "margin": 0.8, "discounts": [0.3], "redeem_days": 0, "learn": False}
    problem, caused = imlib.Problem(graph, users[::3], 1500, fit=fit, **own), []
    for seed in range(1, 21):
        market = Market(network, seed, lambda discount: discount, organic=0.02)
        campaign = imlib.Campaign(problem)
        while offers := campaign.next_offers():
            won = [o for o in offers if market.accepts(o.user, o.stage, o.discount)]
            market.redeemed += [offer for offer in won if offer.stage == 2]
            campaign.advance(redeemed=[offer.offer_id for offer in won], close=offers[0].round)
        caused.append(market.caused(market.seeds))
    assert (
        0.5 * np.mean(caused) < imlib.forecast(problem, runs=40).incremental.mean < np.mean(caused)
    )


def test_the_teams_own_list_is_told_of_where_there_is_no_graph(write, capsys):
    scores = write("user,0%,10%\n" + "".join(f"u{n},0.01,0.{1 + n % 3}\n" for n in range(30)))
    line = ["plan", "--accessible", write("user\n" + "".join(f"u{n}\n" for n in range(30)))]
    line += ["--scores", scores, "--budget=500", "--price=60", "--margin=0.7", "--runs=8"]
    run([*map(str, [*line, "--rival", write("user,discount\nu0,10%\n")])])
    printed = capsys.readouterr()
    assert "Your own list would bring" in printed.out
    assert "is read as the at" not in printed.err
    with pytest.raises(imlib.InputError, match="--split does not apply without a GRAPH"):
        run([*map(str, line), "--split=0.2"])


def test_a_repeated_plan_with_a_new_rival_is_not_given_the_old_verdict(tmp_path):
    users = tuple(f"https://example.com/{number}" for number in range(40))  # ids, and no paths
    terms = MONEY | {"scores": wide(scores_of(40), users), "out": tmp_path, "runs": 2}
    imlib.plan(None, users, 100, **terms)
    with pytest.raises(imlib.InputError, match="with another `rival`"):
        imlib.plan(None, users, 100, rival={users[0]: 0.2}, **terms)


@pytest.mark.parametrize("policy", ["pooled", "coupon", "degree"])
@pytest.mark.parametrize("menu", [[0.25], [0.1, 0.25], [0.25, 0.5]])
def test_nobody_gets_a_discount_at_which_their_own_score_is_no_higher(policy, menu):
    scores = {
        "keen": {0: 0.1, 0.1: 0.11, 0.25: 0.6, 0.5: 0.6},
        "wary": {0: 0.1, 0.1: 0.4, 0.25: 0.04, 0.5: 0.1},
    }
    terms = {"scores": scores, "price": 50, "discounts": menu, "forecast": False}
    offers = {
        o.user: o.discount for o in imlib.plan(None, [*scores], 100, policy=policy, **terms).offers
    }
    assert "keen" in offers
    assert offers.get("wary") in ([0.1] if policy == "pooled" and 0.1 in menu else [0.1, None])


def test_a_score_that_falls_counts_as_it_is():
    scores = {"a": {0: 0.2, 0.1: 0.6, 0.25: 0.4}, "b": {0: 0.2, 0.1: 0.3, 0.25: 0.8}}
    problem = imlib.Problem(None, [*scores], 100, scores=scores, price=50, discounts=[0.25])
    assert problem.chance("a", 0.25) == pytest.approx(0.25, abs=0.005)


def test_scores_of_0_for_no_offer_are_uplifts_unless_nobody_buys_anyway():
    asked = {"scores": {"a": {0: 0, 0.2: 0.05}}, "price": 50, "forecast": False}
    with pytest.raises(imlib.InputError, match=r"may be uplifts.*organic=0"):
        imlib.plan(None, ["a"], 100, **asked)
    assert len(imlib.plan(None, ["a"], 100, organic=0, **asked).offers) == 1


def test_no_column_of_scores_is_dropped_in_silence(write):
    asked = {"price": 50, "forecast": False}
    titled = write("user,0%,10%,25% off\na,0.02,0.03,0.3\na,0.02,0.03,0.3\n")
    assert imlib.plan(None, ["a"], 100, scores=titled, **asked).offers[0].discount == 0.25
    with pytest.raises(imlib.InputError, match="column 'p_25' may hold scores"):
        imlib.plan(
            None,
            ["a"],
            100,
            scores=write("user,0%,10%,p_25\na,0.02,0.03,0.3\n"),
            ignore="*",
            **asked,
        )


def test_an_empty_rival_is_refused(write):
    terms = {"scores": {"a": {0: 0.1, 0.2: 0.3}}, "price": 50}
    with pytest.raises(imlib.InputError, match="the list has no offer"):
        imlib.plan(None, ["a"], 100, rival=write("user,discount\n"), **terms)
