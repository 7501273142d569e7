"""Asks on Spark: the orders stay on the executors, and either layout gives the same offers."""

import numpy as np
import pandas as pd
import pytest

import imlib
from tests.business import GET, GIVE, MARGIN, Business
from tests.store import on


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_a_graph_gives_the_asks_of_one_machine(spark, tmp_path, layout):
    shop, random = Business(0, customers=200, level=0.6), np.random.default_rng(0)
    users = np.append(shop.ids, [f"f{number}" for number in range(300)])
    arcs = pd.DataFrame(random.choice(users, (1500, 2)), columns=["source", "target"])
    imlib.prepare(arcs, tmp_path / "store", alpha=0.1, shards=2)
    terms = {"give": GIVE, "get": GET, "margin": MARGIN, "start": on(0), "forecast": False}
    terms["sampling"] = imlib.Sampling(theta=2000)
    engines = {"here": None, "there": imlib.SparkEngine(spark, layout=layout)}
    found = []
    for name, engine in engines.items():
        own = {"out": tmp_path / name, "engine": engine, "orders": shop.table(0)}
        imlib.plan(tmp_path / "store", [*shop.ids], 6000, **terms | own)
        campaign = imlib.Campaign.open(tmp_path / name, engine=engine)
        asks = campaign.export(codes=[f"OWN{number}" for number in range(200)])
        if not found:
            shop.mail(asks, 0)
        orders = shop.table(7).astype({"time": str})
        found.append(
            campaign.advance(
                orders=spark.createDataFrame(orders) if engine else orders, as_of=on(7)
            )
        )
    assert found[0].offers == found[1].offers != []
    assert found[0].referrals == found[1].referrals
    assert len({ask.gain for ask in found[0].offers}) > 3
