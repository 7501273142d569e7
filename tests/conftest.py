import itertools
import json
import subprocess
import sys
from pathlib import Path

import pytest

import imlib
from imlib.cli.main import run
from imlib.messages import as_a_command
from tests.s3 import running

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the real graphs and cases in ../shared")
    return SHARED


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "spark":
            item.add_marker("spark")


@pytest.fixture
def flags_in_messages():
    """The library words its messages as it does for a command."""
    with as_a_command():
        yield


@pytest.fixture
def short_chains(monkeypatch):
    """A fit's chains stop at their first length, for tests that do not need them to converge."""
    monkeypatch.setattr("imlib.fitting.chain._MOST_DOUBLINGS", 0)


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file, and return its path."""
    numbers = itertools.count()

    def write_file(content, name=None):
        path = tmp_path / (name or f"table{next(numbers)}.csv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def graph_of(write):
    """A graph from (source, target) or (source, target, probability) tuples."""

    def build(arcs, **options):
        arcs = list(arcs)
        header = ",".join(["source", "target", "probability"][: len(arcs[0])])
        lines = [header, *(",".join(map(str, arc)) for arc in arcs)]
        return imlib.read_graph(write("\n".join(lines) + "\n"), **options)

    return build


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """The folder of a generated network of 2,000 users."""
    folder = tmp_path_factory.mktemp("town")
    run(["generate", "--users=2000", "--arcs=12000", "--contacts=30", f"--out={folder}", "--json"])
    return folder


@pytest.fixture(scope="session")
def town_graph(town):
    return imlib.read_graph(town / "edges.csv")


@pytest.fixture
def town_problem(town, town_graph):
    def build(budget=10, graph=town_graph, **options):
        accessible = (town / "accessible.csv").read_text().split()[1:]
        curves = dict(line.split(",") for line in (town / "curves.csv").read_text().split()[1:])
        return imlib.Problem(graph, accessible, budget, curves=curves, **options)

    return build


@pytest.fixture
def command(capsys):
    """Run a command in this process, and return what it printed as JSON."""

    def run_command(*arguments):
        capsys.readouterr()
        run([*map(str, arguments), "--json"])
        printed = capsys.readouterr()
        assert "ufdd0" not in ascii(printed), "a mention was left unworded"
        return json.loads(printed.out)

    return run_command


@pytest.fixture
def process():
    """Run a command as a user would."""

    def run_process(*arguments, **options):
        line = [sys.executable, "-m", "imlib", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, timeout=300, **options)

    return run_process


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with running(tmp_path_factory.mktemp("s3")) as server:
        yield server
