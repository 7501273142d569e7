import json
import runpy

import numpy as np
import pyarrow as pa
import pytest

import imlib
from tests import needs
from tests.fits import fit_of


def job(name, *arguments):
    return runpy.run_path(str(needs.ROOT / "jobs" / f"{name}.py"))["main"](arguments)


@pytest.fixture
def problem(village, village_store):
    accessible = (village / "accessible.csv").read_text(encoding="utf-8").split()[1:]
    return lambda: imlib.Problem(imlib.read_graph(village_store(2)), accessible, 5)


@pytest.mark.parametrize(
    "name", ["rf", "im", "cd", "lp", "ada", "a-greedy", "ada-cd", "ada-gs", "ada-mgs"]
)
def test_executors_play_the_same_campaigns(spark, problem, name):
    options = {"runs": 6, "sampling": imlib.Sampling(precision=0.1)}
    expected = imlib.forecast(problem(), name, **options)
    assert imlib.forecast(problem(), name, engine="spark", **options) == expected


def test_a_users_own_policy_travels_to_the_executors(spark, problem):
    policy = imlib.policy(
        lambda p, h, o: [(u, 2, 0.5) for u in p.accessible[:3] if h.round == 1], stages=1
    )
    assert imlib.forecast(problem(), policy, runs=9, engine="spark") == imlib.forecast(
        problem(), policy, runs=9
    )


def test_an_adaptive_forecast_on_a_partitioned_graph_is_refused_with_advice(spark, problem):
    with pytest.raises(imlib.InputError, match=r"would take hours.*forecast=False"):
        imlib.forecast(problem(), "ada-mgs", engine=imlib.SparkEngine(spark, layout="partitioned"))


def test_a_short_forecast_of_pooled_runs_on_a_partitioned_graph(spark, problem):
    policy, options = (
        imlib.policy("pooled", rounds=3),
        {"runs": 1, "sampling": imlib.Sampling(0.2, theta=2000)},
    )
    engine = imlib.SparkEngine(spark, layout="partitioned")
    assert imlib.forecast(problem(), policy, engine=engine, **options) == imlib.forecast(
        problem(), policy, **options
    )


def test_live_rounds_as_jobs_on_a_partitioned_graph(spark, village, command, write, tmp_path):
    plan = [village / "edges.csv", "--alpha=0.2", "--accessible", village / "accessible.csv"]
    plan += ["--budget=5", "--policy=ada-mgs", "--theta=2000", "--no-forecast", "--no-report"]
    here, there, layout = tmp_path / "embedded", tmp_path / "spark", "--layout=partitioned"
    offers = command("plan", *plan, "--out", here)["offers"]
    assert job("plan", *plan, "--out", there, layout)["offers"] == offers
    for _ in range(2):
        rows = "".join(f"{offer['round']},{offer['user']},yes\n" for offer in offers)
        answers = write(f"round,user,accepted\n{rows}")
        offers = command("next", here, "--answers", answers)["offers"]
        assert job("next", there, "--answers", answers, layout)["offers"] == offers != []
    status = job("status", there, "--runs=4")
    assert status["spread"] == command("status", here, "--runs=4")["spread"]
    assert json.loads((there / "result.json").read_text()) == status


def test_a_refused_plan_leaves_no_store_behind(spark, write, tmp_path):
    with pytest.raises(imlib.InputError, match="not in the graph"):
        job(
            "plan",
            write("a b\n"),
            "--accessible",
            write("q\n"),
            "--budget=1",
            "--out",
            tmp_path / "out",
        )
    assert not (tmp_path / "out").exists()


def test_the_compare_job_agrees_with_the_embedded_engine(spark, village_store, command):
    flags = [village_store(2), "--random-sets=1", "--size=12", "--budget=4", "--mix=S2", "--runs=8"]
    flags += ["--policies=degree,pooled"]
    means = [
        [row["mean"] for row in result["rows"]]
        for result in (job("compare", *flags), command("compare", *flags))
    ]
    assert means[0] == means[1]


def test_a_reopened_campaign_is_forecast_on_a_partitioned_graph(spark, problem, tmp_path):
    campaign = imlib.Campaign(problem(), "2cd", sampling=imlib.Sampling(theta=2000))
    campaign.next_offers()
    campaign.record(adopted=["u2"])
    campaign.save(tmp_path)
    reopened = imlib.Campaign.open(tmp_path, engine=imlib.SparkEngine(spark, layout="partitioned"))
    assert reopened.forecast(runs=20) == campaign.forecast(runs=20)


MARKET = ["--price=60", "--discounts=10%,50%", "--charge=redeemed", "--direct", "--organic=5%"]
MARKET += ["--default-curve=concave", "--alpha=0.8"]
MARKET += ["--margin=0.8", "--overspend-risk=0.1", "--holdout=0.3", "--introduce-rate=0.7"]
MARKET += ["--contact-cost=0.1", "--agent-reward=1", "--budget=150", "--theta=2000", "--no-report"]


def test_executors_reach_the_same_verdict(spark, village, village_store, command):
    plan = [village_store(2), "--accessible", village / "accessible.csv", *MARKET, "--runs=6"]
    found, expected = job("plan", *plan), command("plan", *plan)
    assert all(found[key] == expected[key] for key in ("offers", "profit", "verdict", "holdout"))


def test_a_plan_in_money_gets_its_verdict_on_a_partitioned_graph(
    spark, village, village_store, command
):
    plan = [village_store(2), "--accessible", village / "accessible.csv", "--budget=150"]
    plan += ["--price=60", "--default-curve=linear", "--organic=0", "--alpha=0.3", "--theta=2000"]
    plan += ["--runs=2"]
    found, expected = job("plan", *plan, "--layout=partitioned"), command("plan", *plan)
    assert expected["verdict"]["advantage"]
    assert all(found[key] == expected[key] for key in ("offers", "incremental", "verdict"))


def test_a_market_campaign_is_exported_amended_and_measured_as_jobs(
    spark, village, village_store, command, write, tmp_path
):
    plan = [village_store(2), "--accessible", village / "accessible.csv", *MARKET, "--no-forecast"]
    codes = write("code\n" + "".join(f"C{n}\n" for n in range(99)))
    buyers = write("user\n" + "".join(f"u{n}\n" for n in range(2, 300, 12)))

    def week(run, folder, *engine):
        run("plan", *plan, "--out", folder, *engine)
        run("export", folder, "--codes", codes, "--out", folder / "mail.csv", *engine)
        run("next", folder, "--redeemed", write("code\nC0\nC1\n"), "--close=1", *engine)
        amended = run("amend", folder, "--budget=200", "--no-forecast", *engine)
        while day := command("next", folder)["next_date"]:
            command("next", folder, "--as-of", day)
        measured = run("measure", folder, "--adopted", buyers, *engine)
        return amended["offers"], measured["incremental"], (folder / "mail.csv").read_bytes()

    expected = week(command, tmp_path / "embedded")
    assert all(expected)
    for layout in ("replicated", "partitioned"):
        assert week(job, tmp_path / layout, f"--layout={layout}") == expected


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_a_fit_gives_the_same_worlds_on_a_store_of_a_lower_alpha(spark, village_store, layout):
    graph, engine = imlib.read_graph(village_store(2)), imlib.SparkEngine(spark, layout=layout)
    options = {"fit": fit_of((0.1, 0.45), (0.002, 0.01), default=(0.2, 0.8)), "runs": 30}
    offers = dict.fromkeys(graph.ids_of(np.arange(4)), 0.5)
    assert imlib.score(graph, offers, engine=engine, **options) == imlib.score(
        graph, offers, **options
    )


def test_executors_learn_the_same(spark, problem):
    def forecast(**options):
        learning = imlib.Problem(problem().graph, problem().accessible, 5, learn=True)
        return imlib.forecast(learning, runs=6, sampling=imlib.Sampling(0.1), **options)

    assert forecast(engine="spark") == forecast()


def test_a_log_is_read_on_the_executors(spark, village_store, command, write, short_chains):
    graph, random = imlib.read_graph(village_store(2)), np.random.default_rng(0)
    days, users = random.integers(1, 29, 200).tolist(), graph.ids_of(random.integers(300, size=200))
    rows = [(u, f"{d}.03.2026", "ab"[d % 2]) for u, d in zip(users, days, strict=True)]
    log = write("".join(",".join(row) + "\n" for row in [("user", "time", "item"), *rows]))
    line = [village_store(2), "--log", log, "--days=7"]
    assert job("calibrate", *line) == command("calibrate", *line)
    frame = spark.createDataFrame(rows, "user string, time string, item string").repartition(3)
    assert imlib.calibrate(graph, log=frame, engine="spark") == imlib.calibrate(graph, log=log)
    with pytest.raises(imlib.InputError, match="line 3: the time 'soon'"):
        imlib.calibrate(graph, log=write("user,time\na,2026-01-01\nb,soon\n"), engine="spark")


def test_a_campaign_on_a_frame_outlives_the_engine(spark, tmp_path):
    engine, frame = imlib.SparkEngine(spark), pa.table({"source": ["a"], "target": ["b"]})
    imlib.plan(frame, ["a"], 2, policy="im", forecast=False, engine=engine, out=tmp_path)
    engine.close()
    assert imlib.Campaign.open(tmp_path).status(forecast=False).nodes == 2
