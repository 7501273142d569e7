"""A programme on Spark, from catalog tables to tables of mail."""

import pandas as pd
import pytest

import imlib
from imlib.api.arguments import orders_of
from imlib.inputs.orders import Orders
from imlib.inputs.settling import open_tables
from imlib.inputs.times import day_of_date
from tests.store import MARGIN, MENU, START, Store, on


def test_tables_in_and_out_give_the_mail_of_one_machine(spark, tmp_path):
    shop = Store(0, customers=600, rate=0.01, k=0.8)
    terms = {"budget": 500, "margin": MARGIN, "discounts": MENU, "forecast": False}
    pool, sent = [f"OWN{number}" for number in range(2000)], []
    spark.createDataFrame([(str(u),) for u in shop.ids], ["user"]).createTempView("run_contacts")
    for day in (0, 28, 28):
        orders, own = shop.table(day), terms | {"as_of": on(day), "codes": pool}
        spark.createDataFrame(orders.astype({"time": str})).createOrReplaceTempView("run_orders")
        tables = {"accessible": "table:run_contacts", "orders": "table:run_orders"}
        outs = {"out": "table:run_mail", "cancel_out": "table:run_cancel"}
        found = imlib.run(tmp_path / "spark", engine="spark", **tables | outs | own)
        alone = imlib.run(tmp_path / "alone", accessible=[*shop.ids], orders=orders, **own)
        assert found.mail == alone.mail
        if day not in dict(sent):
            shop.mail(found.mail, day)
            sent.append((day, found.mail["code"].to_pylist()))
    rows = spark.table("run_mail").collect()
    assert sorted(row.code for row in rows) == sorted(sent[0][1] + sent[1][1])
    assert {row.send_on for row in rows} == {on(0), on(28)}
    assert spark.table("run_cancel").count() == 0


@pytest.mark.parametrize("ids", ["rising", "shuffled"])
def test_a_day_reads_only_recent_orders_and_keeps_the_same_books(spark, tmp_path, monkeypatch, ids):
    shop, firsts, read = Store(1, customers=600, rate=0.01, k=0.8), [], Orders.read
    terms = {"budget": 500, "margin": MARGIN, "discounts": MENU, "forecast": False, "seed": 3}
    terms |= {"accessible": [*shop.ids], "codes": [f"OWN{number}" for number in range(2000)]}

    def watched(*arguments):
        found = read(*arguments)
        firsts.append(found.days[0] - day_of_date(START))
        return found

    monkeypatch.setattr(Orders, "read", watched)
    for day in (0, 7, 28, 50):  # the first period is measured on the last
        orders = shop.table(day)
        orders["order"] = (
            pd.factorize(orders.time, sort=True)[0] if ids == "rising" else orders.order
        )
        orders = orders.drop_duplicates("order")
        # An old order's refund has a row of its own, with a recent time and no amount.
        refund = orders[orders.time < on(-20)][-1:].assign(amount=float("nan"), refunded="yes")
        orders = pd.concat([orders, refund.assign(time=orders.time.max())])
        file = tmp_path / f"{day}.parquet"
        orders.to_parquet(file, index=False, coerce_timestamps="us")
        frame, own = spark.read.parquet(str(file)), terms | {"as_of": on(day)}
        firsts.clear()
        found = imlib.run(tmp_path / "spark", orders=frame, engine="spark", **own)
        if day == 7 and ids == "rising":
            assert min(firsts) > -30
        alone = imlib.run(tmp_path / "alone", orders=file, **own)
        assert (found.mail, found.spent, found.periods) == (alone.mail, alone.spent, alone.periods)
        shop.mail(found.mail, day)
    assert found.spent > 0
    assert found.periods[0].profit is not None


@pytest.mark.parametrize("old", [{"refunded": 37.5}, {"time": "2026-01-05 09:30"}])
def test_recent_orders_mean_what_they_do_among_all(spark, tmp_path, old):
    """An old refund shows that a refund of 1 is a sum, and an old time that there is a clock."""
    days = pd.date_range("2026-01-05", "2026-06-30")
    orders = pd.DataFrame({"user": "ann", "time": days, "amount": 100.0, "refunded": 0.0})
    if "refunded" in old:
        orders["time"] += pd.Timedelta(hours=9)
        orders.loc[len(days) - 1, "refunded"] = 1
    orders.loc[0, [*old]] = [*old.values()]
    orders.to_parquet(tmp_path / "orders.parquet", index=False, coerce_timestamps="us")
    given = open_tables({"orders": spark.read.parquet(str(tmp_path / "orders.parquet"))}, True)
    found = orders_of(given, imlib.SparkEngine(spark), day_of_date(days[-7].date()))
    assert found.told_apart_by == "time"
    last = found.summed(lambda sales: {"kept": sales.revenues}, found.days[-1]).columns["kept"]
    assert last == pytest.approx(100 - orders.refunded.iloc[-1])
