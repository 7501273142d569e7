"""A million contacts on Spark, from catalog tables to a table of offers, in both layouts."""

import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks import contacts
from benchmarks.figures import Figure, whole_command
from benchmarks.spark import on_cluster

TERMS = [f"--budget={contacts.BUDGET_OF_A_MILLION}", "--no-forecast", *contacts.NETWORK]
TERMS += [flag for flag in contacts.MONEY if not flag.startswith("--threads")]
COMPARED = ["offer", "user", "stage", "discount"]


def embedded_offers(folder):
    tables = ["--accessible", folder / "contacts.parquet", "--scores", folder / "scores.parquet"]
    kept, mail = folder / "embedded", folder / "embedded.parquet"
    seconds = whole_command("plan", folder / "edges.parquet", *tables, *TERMS, "--out", kept)[2]
    return seconds + whole_command("export", kept, "--out", mail)[2], in_order(mail)


def in_order(path):
    offers = pq.read_table(path, columns=COMPARED, ignore_prefixes=[".", "_"])
    return offers.sort_by("offer").to_pylist()


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        contacts.write_scores(folder)
        edges = pa.csv.read_csv(contacts.network(folder, 100) / "edges.csv")
        pq.write_table(edges, folder / "edges.parquet")
        embedded, wanted = embedded_offers(folder)
        for layout in ("replicated", "partitioned"):
            seconds = on_cluster(2, "from_catalog", folder, layout, *TERMS)
            detail = f"{seconds:,.0f} and {embedded:,.0f} s"
            yield Figure(f"A million contacts, {layout} / embedded", seconds / embedded, detail)
            found = in_order(folder / f"{layout}.parquet")
            wrong = sum(a != b for a, b in zip(found, wanted, strict=True))
            yield Figure(f"Offers that differ, {layout}", wrong, f"of {len(wanted):,}", at_most=0)
