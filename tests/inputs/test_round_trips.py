"""Random graphs are written in every layout and read back, and damaged files are only refused."""

import contextlib
import csv
import gzip
import io
import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib
from tests.inputs.test_edge_lists import arcs_of
from tests.inputs.test_formats import FILES, workbook
from tests.inputs.test_layouts import CLEAR, UNCLEAR
from tests.tables import read_table

AWKWARD = [
    *("007", "7", "1e5", "-3", "0", "1.50", "9007199254740993", "NA", "true", "Zoë", "東京", "c#"),
    *("a,b", "x;y", 'say "hi"', "Port Alba", "=1+1", "o'neil", "a@b.org", "user1", "user2", "p|q"),
]


def random_graph(rng):
    size = rng.randint(3, 12)
    users = rng.choice(
        [
            [*map(str, range(size))],
            [*map(str, range(1, size + 1))],
            [f"m{rng.randrange(100):02d}{i}" for i in range(size)],
            rng.sample(AWKWARD, size),
        ]
    )
    pairs = [(a, b) for a in users for b in users if a != b]
    return users, rng.sample(pairs, rng.randint(3, min(len(pairs), 3 * size)))


def layouts(users, arcs):
    """Each layout's rows, its declaration, and the users' names there."""
    friends = {user: [b for a, b in arcs if a == user] for user in users}
    grid = [[int((a, b) in arcs) for b in users] for a in users]
    most = max(map(len, friends.values()))
    padded = [[user, *own, *[""] * (most - len(own))] for user, own in friends.items()]
    numbered = {user: str(row + 1) for row, user in enumerate(users)}
    yield arcs, ("edges", False), {}
    yield [("source", "target"), *arcs], ("edges", True), {}
    yield [("me", "pal"), *arcs], ("edges", True), {}
    yield [(len(users), len(arcs)), *arcs], ("counted", False), {}
    yield grid, ("matrix", False), numbered
    yield (
        [["", *users], *([user, *row] for user, row in zip(users, grid, strict=True))],
        ("matrix", True),
        {},
    )
    yield [users, *grid], ("matrix", True), {}
    yield [[user, *own] for user, own in friends.items()], ("adjacency", False), {}
    yield padded, ("adjacency", False), {}
    yield [["id", *(f"friend{i + 1}" for i in range(most))], *padded], ("adjacency", True), {}


def as_text(rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_layout_never_gives_another_graph_silently(write, seed):
    rng = random.Random(seed)
    for _ in range(10):
        users, arcs = random_graph(rng)
        for rows, (form, header), names in layouts(users, arcs):
            is_padded = any("" in row for row in rows)
            text = as_text(rows, rng.choice(",;\t" if is_padded else ",;\t "))
            wanted = sorted((names.get(a, a), names.get(b, b)) for a, b in arcs)
            file = write(text, "graph.txt")
            declared = imlib.read_graph(file, format=form, header=header, missing="")
            assert sorted(arcs_of(declared)) == wanted, text
            with contextlib.suppress(imlib.InputError):
                guessed = imlib.read_graph(file, alpha=0.5)
                assert sorted(arcs_of(guessed)) == wanted, text


def parquet(**columns):
    content = io.BytesIO()
    pq.write_table(pa.table(columns), content)
    return content.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_damaged_files_raise_nothing_but_input_errors(write, seed):
    rng, outcomes = random.Random(seed), set()
    samples = [each[0] for cases in (CLEAR, UNCLEAR, FILES) for each in cases.values()]
    samples += [parquet(source=["a", "b"], target=["b", "c"]), "user,opted_out\n1,no\n2,yes\n"]
    for _ in range(250):
        sample = rng.choice(samples)
        data = bytearray(sample.encode() if isinstance(sample, str) else sample)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 9])] = rng.choices(
                b'\n\n,,; \t"#01a{:\0\xe9', k=rng.randint(0, 2)
            )
        options = {
            "format": rng.choice([None, None, "edges", "counted", "matrix", "adjacency"]),
            "header": rng.choice([None, None, True, False]),
            "missing": rng.choice([None, None, "", "0"]),
            "probabilities": rng.choice([None, None, "weight"]),
        }
        file = write(bytes(data), "damaged")
        with contextlib.suppress(imlib.InputError):
            read_table(rng.choice(["accessible", "exclude"]), file)
        try:
            outcomes.add(imlib.read_graph(file, **options).num_arcs > 0)
        except imlib.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def far_formatted_cells():
    import openpyxl

    book, content = openpyxl.load_workbook(io.BytesIO(workbook(A=[[1, 2]] * 2000))), io.BytesIO()
    for row in range(1, 2001):
        book.active.cell(row, 16384).number_format = "0.00"
    book.save(content)
    return content.getvalue()


def long_id():
    ids = pa.DictionaryArray.from_arrays(np.zeros(200_000, np.int32), ["x" * 4000])
    content = io.BytesIO()
    pq.write_table(pa.table({"source": ids, "target": range(200_000)}), content, store_schema=False)
    return content.getvalue()


EXPANDING = {
    "may have no arc": lambda: (
        "%%MatrixMarket matrix coordinate pattern general\n50000000 50000000 1\n1 2\n"
    ),
    "spans over": far_formatted_cells,
    "rows, and the limit": lambda: gzip.compress(b"1 2" + b"\n" * 2**23),
    "bytes, and the limit": long_id,
    "5,000,000 rows": lambda: parquet(
        source=np.zeros(5_000_000, "i1"), target=np.ones(5_000_000, "i1")
    ),
}


@pytest.mark.parametrize("message", EXPANDING)
def test_a_small_file_that_expands_is_refused_by_its_limit(write, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.read_graph(write(EXPANDING[message]()))
