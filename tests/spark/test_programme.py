"""A programme on Spark, from catalog tables to tables of mail."""

import imlib
from tests.store import MARGIN, MENU, Store, on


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
