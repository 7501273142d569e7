"""Each threshold of the check of a reading tells one kind of table from another."""

import numpy as np
import pytest

import imlib

RANDOM = np.random.default_rng(0)
ARCS = RANDOM.integers(1, 60, (150, 2))


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("rows", "question"),
    [
        (RANDOM.integers(1, 500, (12, 12)), "like a matrix"),
        ([[1, 2, 2, 1, 2], [1, 2, 1, 1, 2], [2, 2, 1, 2, 2], [2, 3, 1, 1, 1], [1] * 5], "matrix"),
        ([(70, 160), *ARCS], "counts of users and arcs"),
        ([(len(np.unique(ARCS)), len(ARCS)), *(ARCS + 1000)], "counts of users and arcs"),
    ],
)
def test_numbers_that_may_be_no_arcs_are_asked_about(write, rows, question):
    with pytest.raises(imlib.InputError, match=question):
        imlib.read_graph(write(as_text(rows)))


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("count", lambda row: 0 if row % 40 == 0 else 1 + row % 7),
        ("began", lambda row: f"u{ARCS[row, row % 2]}"),
        ("note", lambda row: "u7" if row % 50 == 0 else f"n{row}"),
    ],
)
def test_a_harmless_third_column_is_not_asked_about(write, title, cell):
    rows = [(f"u{one}", f"u{other}", cell(row)) for row, (one, other) in enumerate(ARCS)]
    graph = imlib.read_graph(write(as_text([("source", "target", title), *rows])))
    assert graph.num_nodes == len(np.unique(ARCS))
