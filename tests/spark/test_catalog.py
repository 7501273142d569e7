"""Tables of the catalog, in and out."""

from pathlib import Path

import pytest

import imlib


@pytest.fixture
def table(spark):
    def save(name, rows, columns):
        spark.createDataFrame(rows, columns).write.saveAsTable(name, mode="overwrite")
        return f"table:{name}"

    return save


def rows_of(spark, name, *columns):
    return sorted(map(tuple, spark.table(name).select(*columns).collect()))


def test_every_list_of_a_campaign_may_be_a_table(spark, table, town, command, write, tmp_path):
    contacts = (town / "accessible.csv").read_text().split()[1:]
    lists = {"accessible": contacts, "exclude": contacts[:3], "customers": contacts[3:5]}
    tables = [
        f"--{name}={table(name, [(int(u),) for u in users], 'user long')}"
        for name, users in lists.items()
    ]
    files = [f"--{name}={write(chr(10).join(['user', *users]))}" for name, users in lists.items()]
    plan = [
        "plan",
        town / "edges.csv",
        "--budget=5",
        "--policy=2cd",
        "--no-forecast",
        "--no-report",
    ]
    first = command(*plan, *tables, "--out", tmp_path / "a")
    assert first["offers"] == command(*plan, *files, "--out", tmp_path / "b")["offers"]
    answers = [(1, offer["user"], True) for offer in first["offers"]]
    saved = table("answers", answers, "round int, user string, accepted boolean")
    adopted = table("adopted", [("7",)], "user string")
    after = command("next", tmp_path / "a", "--answers", saved, "--adopted", adopted)
    assert (len(after["agents"]), after["adopters"]) == (len(answers), 1)


def test_a_dataframe_serves_for_any_table_and_keeps_long_ids(spark):
    big = 2**60 + 1
    graph = spark.createDataFrame([(big, 2), (2, 3)], "source long, target long")
    contacts = spark.createDataFrame([(big, None), (3, 1)], "user long, other long")
    found = imlib.plan(graph, contacts, 2, policy="2cd", forecast=False, ignore="other")
    assert [offer.user for offer in found.offers] == [str(big)]
    offers = spark.createDataFrame([("a", 1.0)], "user string, discount double")
    edges = spark.createDataFrame([("a", "b")], "source string, target string").toPandas()
    assert imlib.score(imlib.read_graph(edges), offers, runs=5).mean == 2


def test_a_bad_or_missing_list_is_one_message_with_its_name(table, town_graph):
    with pytest.raises(imlib.InputError, match=r"^table:gaps, row \d: the user is empty"):
        imlib.Problem(town_graph, table("gaps", [("1", 1), (None, 2)], "user string, value int"), 1)
    with pytest.raises(imlib.InputError, match=r"^table:nope: cannot be read: [^\n]*$"):
        imlib.Problem(town_graph, "table:nope", 1)


def test_a_rerun_replaces_its_own_offers_and_no_others(spark, town_problem, command, tmp_path):
    spring, autumn = (imlib.Campaign(town_problem(), "2cd") for _ in range(2))
    for name, campaign in (("it's spring", spring), ("autumn", autumn)):
        campaign.save(tmp_path / name)
        users = sorted(offer.user for offer in campaign.next_offers())
        for _ in range(2):
            command("export", tmp_path / name, "--out=table:offers")
    both = [(str(tmp_path / name), user) for name in ("autumn", "it's spring") for user in users]
    assert rows_of(spark, "offers", "campaign", "user") == both
    spring.record(refused=users)
    spring.export(out="table:offers")
    assert rows_of(spark, "offers", "campaign", "user") == both[: len(users)]
    spring.export(out="table:history", all=True)
    assert rows_of(spark, "history", "user", "fate") == [(user, "refused") for user in users]


def test_results_are_rows_by_name(spark, town, command):
    for k in (1, 2, 2):
        found = command("seeds", town / "edges.csv", f"-k{k}", "--result-table=results")
    rows = rows_of(spark, "results", "name", "run")
    assert [name for name, _ in rows if "users" in name] == ["users.0", "users.0", "users.1"]
    imlib.write_result(imlib.check(town / "edges.csv"), "table:results", run="mine")
    values = {(row.name, row.number, row.text) for row in spark.table("results").collect()}
    assert {("arcs", 12000, None), ("users.1", None, found["users"][1])} <= values


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("theirs", "it has the columns user"),
        ("unpartitioned", "cannot be written"),
        ("a; DROP TABLE theirs", "is no table's name"),
    ],
)
def test_a_table_of_another_shape_is_left_alone(spark, table, name, message):
    table("theirs", [("a",)], "user string")
    columns = "run string, name string, number double, text string, imlib_key string"
    table("unpartitioned", [("r", "n", 1.0, "", "k")], columns)
    with pytest.raises(imlib.InputError, match=message):
        imlib.write_result({"a": 1}, name, run="r")
    assert spark.table("theirs").count() == spark.table("unpartitioned").count() == 1


def test_a_table_that_fails_while_it_is_read_is_one_message(spark, table, tmp_path):
    damaged = table("damaged", [("a", "b")], "source string, target string")
    for file in spark.table("damaged").inputFiles():
        Path(file.removeprefix("file:")).write_bytes(b"lost")
    failing = spark.range(1).selectExpr("id as source", "cast(1 / id as long) as target")
    for source in (damaged, failing):
        with pytest.raises(imlib.InputError, match=r"^(table:damaged|the DataFrame)[^\n]*$"):
            imlib.prepare(source, tmp_path / "store")
