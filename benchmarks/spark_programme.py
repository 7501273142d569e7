"""Days of a programme on Spark, from catalog tables to a table of mail, each as its own job."""

import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.contacts import POINTS
from benchmarks.figures import Figure
from benchmarks.spark import on_cluster

CONTACTS, ORDERS_EACH, PAST_DAYS, ORDERS_IN_A_FILE = 10_000_000, 10, 730, 2_000_000
START, BUDGET_EACH = date(2027, 3, 1), 0.05
DAYS = {"the period's first day": 0, "a day with no round": 1, "its second round": 7}
TERMS = ["--margin=0.5", "--discounts=0.1,0.25", f"--curve-points={POINTS}"]


class Shop:
    """Its customers differ in how often they order, and for how much. One in 100 has opted out."""

    def __init__(self, folder, contacts):
        self._folder, self._random, self._count = folder, np.random.default_rng(0), 0
        self._ids = pa.array(self._random.permutation(4 * contacts)[:contacts]).cast(pa.string())
        keenness = self._random.gamma(0.8, size=contacts)
        self._shares = np.cumsum(keenness) / keenness.sum()
        self._baskets = self._random.lognormal(3.8, 0.5, contacts)
        self._daily, self._today = contacts * ORDERS_EACH / PAST_DAYS, -PAST_DAYS
        for name, ids in (("contacts", self._ids), ("opted_out", self._ids[: contacts // 100])):
            pq.write_table(pa.table({"user": ids}), folder / f"{name}.parquet")
        (folder / "orders.parquet").mkdir()

    def trade_until(self, day, mail=None):
        """Each day, one in 400 of those who have that mail orders with their code."""
        step = int(ORDERS_IN_A_FILE / self._daily)
        for first in range(self._today, day, step):
            days = min(step, day - first)
            buyers = self._shares.searchsorted(self._random.random(round(days * self._daily)))
            self._write(first, days, buyers, pa.nulls(len(buyers), pa.string()))
            if mail:
                used = mail.filter(self._random.random(len(mail)) < days / 400)
                buyers = pc.index_in(used["user"], self._ids).to_numpy()
                self._write(first, days, buyers, used["code"])
        self._today = day

    def _write(self, first, days, buyers, codes):
        seconds = (first + days * self._random.random(len(buyers))) * 86_400
        amounts = self._baskets[buyers] * self._random.lognormal(0, 0.4, len(buyers))
        orders = {
            "order": self._count + np.arange(len(buyers)),
            "user": self._ids.take(buyers),
            "time": np.datetime64(START, "us") + seconds.astype("timedelta64[s]"),
            "amount": amounts.round(2),
            "code": codes,
        }
        pq.write_table(pa.table(orders), self._folder / "orders.parquet" / f"{self._count}.parquet")
        self._count += len(buyers)


def mail_of(folder, day):
    texts = pa.csv.ConvertOptions(column_types=dict.fromkeys(("user", "code"), pa.string()))
    return pa.csv.read_csv(folder / "programme" / "mail" / f"{day}.csv", convert_options=texts)


def days_of(folder, contacts):
    """For each day, its seconds, its offers and the driver's peak memory."""
    folder.mkdir()
    shop, mail, found = Shop(folder, contacts), None, {}
    for name, day in DAYS.items():
        shop.trade_until(day, mail)
        terms = [*TERMS, f"--budget={BUDGET_EACH * contacts}", f"--as-of={START + timedelta(day)}"]
        found[name] = on_cluster(2, "programme_day", folder, *terms)
        mail = mail or mail_of(folder, START)
    shutil.rmtree(folder)
    return found


def measure():
    with tempfile.TemporaryDirectory() as name:
        tenth, whole = (days_of(Path(name, str(n)), n) for n in (CONTACTS // 10, CONTACTS))
    for name, day in whole.items():
        seconds = day["seconds"], tenth[name]["seconds"]
        detail = f"{seconds[0]:,.0f} and {seconds[1]:,.0f} s, {day['offers']:,} offers"
        yield Figure(f"Ten million / a tenth, on {name}", seconds[0] / seconds[1], detail, None, 12)
        yield Figure(f"The driver's peak GiB, on {name}", day["MiB"] / 1024, at_most=8)
    scratch = max(day["scratch"] for day in whole.values())
    yield Figure("Bytes of scratch space for an order", scratch / CONTACTS / ORDERS_EACH)
    first, quiet, second = (day["seconds"] for day in whole.values())
    yield Figure("A day with no round / the period's first", quiet / first, at_most=0.25)
    yield Figure("A day with no round / that of the second round", quiet / second, at_most=0.25)
