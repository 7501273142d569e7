"""Run by `make test-hosts`: a master and two workers, whose data lie only on MinIO."""

import json
import os
import re
import sys
import time

import pyarrow.csv
import pytest

from tests import needs
from tests.s3 import Server, minio_line, minio_settings
from tests.spark.hosts import SPARK_HOME, network
from tests.store import Store, on

STORAGE = """
import sys
from pathlib import Path
from tests.s3 import Server
server, action, path = Server(sys.argv[1]), *sys.argv[2:4]
if action == "get":
    print(server.get(path).decode())
else:
    server.make_bucket()
    server.put(path, Path(sys.argv[4]).read_bytes())
"""
# So that a small graph takes several buckets and rounds, in which faults can strike.
JOB = """
import runpy, sys
from imlib.engines.spark import partitioned, prepare, tables
partitioned._SMALL_FRONTIER, prepare._ARCS_PER_BUCKET = 2000, (10, 4000)
tables._SPLIT_BYTES = (30_000, 30_000)
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
TERMS = ["--budget=12", "--direct", "--holdout=0.3", "--theta=6000", "--no-forecast", "--no-report"]
_AS_TEXT = pyarrow.csv.ConvertOptions(column_types={"user": "string"})
OUTAGE_SECONDS = 30  # longer than an executor's client waits by itself


class Platform:
    def __init__(self, head, workers, archive):
        os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
        self.head, self.workers, self._archive = head, workers, archive
        self._minio, self.flag = f"{head.address}:9000", head.folder / "outage"
        for host in (head, *workers):
            host.environment |= Server(f"{head.address}:9001").environment
        head.start(*minio_line(self._minio, head.folder), log="minio.log", env=minio_settings())
        gateway = needs.ROOT / "tests" / "gateway.py"
        head.start(sys.executable, gateway, head.address, 9001, self._minio, self.flag, log="503")
        master = self._daemon(head, "master.Master", "--host", head.address)
        head.wait_for("daemon.log", "ALIVE", master)
        for worker in workers:
            self.start_worker(worker)
        (head.folder / "job.py").write_text(JOB)

    def _daemon(self, host, name, *arguments, hidden=()):
        line = SPARK_HOME / "bin" / "spark-class", f"org.apache.spark.deploy.{name}", *arguments
        return host.start(*line, log="daemon.log", hidden=hidden)

    def start_worker(self, host):
        """It sees neither imlib's source nor another host's folders."""
        others = [each.folder for each in (self.head, *self.workers) if each is not host]
        line = "--cores", 1, "--memory", "1g", "--work-dir", host.folder / "work", self.master
        hidden = [needs.ROOT / "imlib", *others]
        started = self._daemon(host, "worker.Worker", *line, hidden=hidden)
        host.wait_for("daemon.log", "Successfully registered", started)

    @property
    def master(self):
        return f"spark://{self.head.address}:7077"

    def _storage(self, *arguments):
        return self.head.python(
            STORAGE, self._minio, *arguments, env={"PYTHONPATH": str(needs.ROOT)}
        )

    def put(self, name, file):
        self._storage("put", name, file)
        return f"s3://bucket/{name}"

    def text(self, name):
        return self._storage("get", name)

    def read(self, name):
        return json.loads(self.text(name))

    def run(self, command, *arguments, fault=None):
        """Returns its log. `fault` is called once both workers have finished a task."""
        line = [needs.ROOT / "deploy" / "submit.sh", needs.ROOT / "conf" / "cluster.properties"]
        line += ["--master", self.master, "--archives", f"{self._archive}#environment"]
        line += ["--conf=spark.executor.cores=1", "--conf=spark.executor.memory=1g"]
        line += ["--conf=spark.ui.enabled=false", "--conf=spark.log.level=INFO"]
        line += ["--conf=spark.scheduler.minRegisteredResourcesRatio=1", "--conf=spark.cores.max=2"]
        line += ["job.py", needs.ROOT / "jobs" / f"{command}.py", *arguments]
        pythons = {
            "PYTHONPATH": str(needs.ROOT),
            "PYSPARK_DRIVER_PYTHON": sys.executable,
            "PYSPARK_PYTHON": "./environment/bin/python",
        }
        job = self.head.start(*line, log="job.log", env=pythons)
        if fault:
            for worker in self.workers:
                self.head.wait_for("job.log", f"ms on {worker.address}", job, times=2)
            fault()
        assert job.wait(1200) == 0, self.head.said("job.log")[-5000:]
        return self.head.said("job.log")


@pytest.fixture(scope="module")
def platform(tmp_path_factory, packed):
    with network(tmp_path_factory.mktemp("hosts"), "head", "one", "two") as (head, *workers):
        yield Platform(head, workers, packed)


@pytest.fixture(scope="module")
def store(platform, town):
    edges = platform.put("edges.csv", town / "edges.csv")
    platform.run("prepare", edges, "--alpha=0.6", "--shards=4", "--out=s3://bucket/store")
    return "s3://bucket/store"


@pytest.fixture
def own_store(town, command, tmp_path):
    command("prepare", town / "edges.csv", "--alpha=0.6", "--shards=4", "--out", tmp_path / "store")
    return tmp_path / "store"


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_a_campaign_is_the_same_as_on_one_machine(
    platform, store, own_store, town, command, write, tmp_path, layout
):
    assert platform.read("store/graph.json") == json.loads((own_store / "graph.json").read_text())
    here, there, how = tmp_path / "campaign", f"s3://bucket/{layout}", f"--layout={layout}"
    contacts = town / "accessible.csv"
    first = command("plan", own_store, "--accessible", contacts, *TERMS, "--out", here)
    remote = "--accessible", platform.put("contacts.csv", contacts)
    log = platform.run("plan", store, *remote, *TERMS, "--out", there, how)
    assert platform.read(f"{layout}/result.json") == first
    assert all(f"ms on {worker.address}" in log for worker in platform.workers)

    said = [(offer["user"], number % 2) for number, offer in enumerate(first["offers"])]
    answers = write("".join(["round,user,accepted\n", *(f"1,{u},{a}\n" for u, a in said)]))
    platform.run("next", there, "--answers", platform.put("answers.csv", answers), how)
    assert platform.read(f"{layout}/result.json") == command("next", here, "--answers", answers)

    buyers = write("".join(["user\n", *(f"{user}\n" for user in range(0, 2000, 9))]))
    remote = "--adopted", platform.put("buyers.csv", buyers), f"--out={there}-effect"
    platform.run("measure", there, *remote, how)
    effect = command("measure", here, "--adopted", buyers)
    assert platform.read(f"{layout}-effect/result.json")["incremental"] == effect["incremental"]


@pytest.mark.parametrize("work", ["prepare", "plan"])
@pytest.mark.parametrize("fault", ["killed", "cut", "unavailable"])
def test_a_fault_changes_nothing(platform, store, own_store, town, command, fault, work):
    victim, name = platform.workers[1], f"{work}-{fault}"

    def strike():
        if fault == "killed":
            victim.kill_all()
        elif fault == "cut":
            victim.ip("link", "set", "eth0", "down")
            time.sleep(OUTAGE_SECONDS)
            victim.ip("link", "set", "eth0", "up")
        else:
            platform.flag.touch()
            time.sleep(OUTAGE_SECONDS)
            platform.flag.unlink()

    refused = platform.head.said("503")
    if work == "prepare":
        line = ["s3://bucket/edges.csv", "--alpha=0.6", "--shards=4"]
        file, expected = "graph.json", json.loads((own_store / "graph.json").read_text())
    else:
        contacts = town / "accessible.csv"
        line = [store, "--accessible", platform.put("contacts.csv", contacts), *TERMS]
        line += ["--layout=partitioned"]
        file, expected = "result.json", command("plan", own_store, "--accessible", contacts, *TERMS)
    log = platform.run(work, *line, f"--out=s3://bucket/{name}", fault=strike)
    if fault == "killed":
        platform.start_worker(victim)
        assert re.search(f"Lost executor . on {victim.address}", log)
    if fault == "unavailable":
        assert platform.head.said("503") != refused
    found = platform.read(f"{name}/{file}")
    key = "graph" if work == "prepare" else "offers"
    assert found[key] == expected[key]


def test_a_programme_mails_what_one_machine_does(platform, command, tmp_path):
    shop, here, there = (
        Store(0, customers=600, rate=0.01, k=0.8),
        tmp_path / "own",
        "s3://bucket/shop",
    )
    files = {name: tmp_path / f"{name}.csv" for name in ("accessible", "codes", "orders")}
    files["accessible"].write_text("\n".join(["user", *shop.ids]))
    files["codes"].write_text("\n".join(["code", *(f"OWN{number}" for number in range(2000))]))
    for day in (0, 28):
        shop.table(day).to_csv(files["orders"], index=False)
        terms = ["--budget=500", "--margin=0.5", "--discounts=0.1,0.2", f"--as-of={on(day)}"]
        terms += ["--no-forecast"]
        alone = command("run", here, *terms, *(f"--{name}={file}" for name, file in files.items()))
        remote = [
            f"--{name}={platform.put(f'shop-{file.name}', file)}" for name, file in files.items()
        ]
        log = platform.run("run", there, *terms, *remote, "--scratch=s3://bucket/scratch")
        assert all(f"ms on {worker.address}" in log for worker in platform.workers)
        mail = here / "mail" / f"{on(day)}.csv"
        assert platform.text(f"shop/mail/{mail.name}").split() == mail.read_text().split()
        assert platform.read("shop/result.json")["spent"] == alone["spent"]
        shop.mail(pyarrow.csv.read_csv(mail, convert_options=_AS_TEXT), day)
    assert alone["spent"] > 0
