"""The executors read and sum the orders, and the answer is that of one machine."""

import pandas as pd
import pytest

import imlib
from imlib.api.arguments import orders_of
from imlib.engines.spark.piles import StoredPiles
from imlib.inputs.settling import open_tables
from tests import store
from tests.spark.test_adaptive import job
from tests.store import MARGIN, MENU, Store, on


def as_items(orders):
    """Two rows for each order, far apart, of which the second has only its amount."""
    halves = (orders.amount / 2).round(2)
    rest = pd.DataFrame({"order": orders.order, "amount": (orders.amount - halves).round(2)})
    return pd.concat([orders.assign(amount=halves), rest])


def test_every_step_gives_the_same_on_both_engines(spark, command, tmp_path):
    shop, file = Store(0, 800, **store.REGULAR), tmp_path / "orders.csv"
    shop.past_test().to_csv(tmp_path / "test.csv", index=False)
    pd.DataFrame({"user": shop.ids}).to_csv(tmp_path / "contacts.csv", index=False)
    as_items(shop.table(0)).to_csv(file, index=False)
    orders = ["--orders", file, "--order-rows=items"]
    line = ["--offers", tmp_path / "test.csv", *orders]
    assert job("calibrate", *line) == command("calibrate", *line, "--out", tmp_path / "fit")
    line = ["--accessible", tmp_path / "contacts.csv", "--fit", tmp_path / "fit", *orders]
    line += ["--budget=800", f"--margin={MARGIN}", f"--start={on(0)}", "--holdout=0.3"]
    line += ["--policy=coupon", "--no-forecast", "--no-report", "--out"]
    here, there = tmp_path / "here", tmp_path / "there"
    assert job("plan", *line, there) == command("plan", *line, here)
    mail = imlib.Campaign.open(here).export().to_pandas()
    shop.send(mail.user.to_numpy(), mail.discount, mail.offer, 0)  # an offer's id is a code too
    as_items(shop.table(30)).to_csv(file, index=False)
    booked = job("next", there, *orders)
    assert (
        booked["spent"] == command("next", here, *orders)["spent"] == pytest.approx(shop.spent(30))
    )
    measured = job("measure", there, *orders)["profit"]
    assert measured == command("measure", here, *orders)["profit"] is not None


def test_the_rows_of_a_frame_stay_on_the_executors(spark):
    shop, engine = Store(1, 300, **store.REGULAR), imlib.SparkEngine(spark)
    table = as_items(shop.table(0).astype({"time": str})).astype(object)
    frame = spark.createDataFrame(table.where(table.notna(), None)).repartition(5)
    orders = orders_of(open_tables({"orders": frame, "order_rows": "items"}), engine)
    assert isinstance(orders._piles, StoredPiles)
    terms = {"margin": MARGIN, "discounts": MENU, "start": on(0), "forecast": False}
    plans = (
        imlib.plan(None, shop.ids.tolist(), 500, **terms, **own).offers.table()
        for own in (
            {"orders": frame, "order_rows": "items", "engine": engine},
            {"orders": shop.table(0)},
        )
    )
    assert next(plans) == next(plans)
    with pytest.raises(imlib.InputError, match="has an amount in several rows"):
        orders_of(open_tables({"orders": frame}), engine)
