import os
import subprocess
import sys
from pathlib import Path

import pytest

import imlib
from tests import needs
from tests.spark.settings import LOOPBACK, QUIET

CLUSTER = "local-cluster[2,1,1024]"


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One local session for all tests, with the real GraphFrames jar."""
    jars = needs.graphframes_jars()
    from pyspark.sql import SparkSession

    os.environ.update(LOOPBACK)
    settings = QUIET | {
        "spark.jars": jars,
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("sql")),
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def village(tmp_path_factory):
    """A folder with a small network whose ids sort differently in UTF-8 and in UTF-16."""
    from imlib.graph.synthetic import generate

    folder = tmp_path_factory.mktemp("village")
    network = generate(300, 1500, 12, seed=5)

    def name(user):
        return ["\uff21", "\U0001f600", "u", "0"][user % 4] + str(user)

    rows = (f"{name(s)},{name(t)}" for s, t in zip(network.sources, network.targets, strict=True))
    (folder / "edges.csv").write_text("\n".join(["source,target", *rows]), encoding="utf-8")
    users = ["user", *map(name, network.accessible)]
    (folder / "accessible.csv").write_text("\n".join(users), encoding="utf-8")
    return folder


@pytest.fixture(scope="session")
def village_store(village):
    """Stores of the village by their number of shards. A low α keeps walks to a few shuffles."""

    def store(shards):
        folder = village / f"store-{shards}"
        if not folder.exists():
            imlib.prepare(village / "edges.csv", folder, alpha=0.4, shards=shards)
        return folder

    return store


@pytest.fixture(scope="session")
def packed(tmp_path_factory):
    """The environment for --archives. IMLIB_PACKED names one that is packed already."""
    archive = os.environ.get("IMLIB_PACKED") or tmp_path_factory.mktemp("pack") / "imlib.tar.gz"
    if not Path(archive).exists():
        subprocess.run([needs.ROOT / "deploy" / "pack-environment.sh", archive], check=True)
    return archive


@pytest.fixture
def submit():
    """Start spark-submit on a cluster of a master and two executor processes."""
    jars = needs.graphframes_jars()
    import pyspark

    started = []

    def start(
        script,
        *arguments,
        options=(),
        env=None,
        jar=True,
        log="WARN",
        master=CLUSTER,
        output=subprocess.PIPE,
    ):
        home = Path(pyspark.__file__).parent
        line = [home / "bin" / "spark-submit", "--master", master, *options]
        line += [
            f"--conf={name}={value}" for name, value in (QUIET | {"spark.log.level": log}).items()
        ]
        line += ["--jars", jars] * jar
        environment = (
            os.environ | LOOPBACK | {"SPARK_HOME": str(home), "PYSPARK_PYTHON": sys.executable}
        )
        started.append(
            subprocess.Popen(
                list(map(str, [*line, script, *arguments])),
                env=environment | (env or {}),
                cwd=needs.ROOT,
                stdout=output,
                stderr=subprocess.STDOUT,
                text=True,
                start_new_session=True,
            )
        )
        return started[-1]

    yield start
    for job in started:
        if job.poll() is None:
            os.killpg(job.pid, 9)
        job.communicate()
