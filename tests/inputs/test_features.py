"""Features as people save them."""

import numpy as np
import pytest

import imlib
from imlib.inputs.features import read_features
from imlib.inputs.settling import open_tables

SUMS = [987.5 + 31 * row for row in range(60)]


@pytest.fixture
def read(write):
    def read_column(cells):
        file = write("user;x\n" + "".join(f"u{row};{cell}\n" for row, cell in enumerate(cells)))
        return read_features(open_tables({"features": file})["features"]).values

    return read_column


@pytest.mark.parametrize("form", ["{:.2f}", "{:,.2f}", "${:,.2f}", "{:.2f} EUR", "{:.2f}%"])
def test_a_number_is_read_in_any_spelling(read, form):
    assert read(map(form.format, SUMS))[:, 0].tolist() == SUMS
    german = (form.format(each).translate(str.maketrans(",.", ".,")) for each in SUMS)
    assert read(german)[:, 0].tolist() == SUMS


@pytest.mark.parametrize("form", ["2026-03-{:02}", "{}.03.2026", "March {}, 2026"])
def test_dates_count_in_days_and_a_gap_stays_one(read, form):
    days = read([*map(form.format, range(1, 30)), "n/a"])[:, 0]
    assert np.diff(days[:-1]).tolist() == [1] * 28
    assert np.isnan(days[-1])


def test_a_word_among_many_numbers_is_refused_but_versions_are_categories(read):
    with pytest.raises(imlib.InputError, match=r"line 62: .*'about 9'"):
        read([*SUMS, "about 9"])
    assert read(["1.2.3", "1.3.0"] * 15).sum(axis=0).tolist() == [15, 15]
