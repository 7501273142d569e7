"""Times in a log, as people and programs write them."""

from datetime import UTC, date, datetime

import numpy as np
import pyarrow as pa
import pytest

import imlib
from imlib.inputs.adoptions import Log, LogPart
from imlib.inputs.times import written_days
from tests.tables import opened

MOMENTS = [datetime(2026, 3, 4, 0, 30), datetime(2026, 9, 25, 15, 0)]
DAYS = [(each.date() - date(1970, 1, 1)).days for each in MOMENTS]
EXACT = [DAYS[0] + 0.5 / 24, DAYS[1] + 15 / 24]


def days_of(source):
    table = opened("log", source)
    return Log.of(table, imlib.EmbeddedEngine().read(table, LogPart.of)).days


def log_of(write, times, name=None):
    return write("".join(["user,time\n", *(f'u,"{each}"\n' for each in times)]), name)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y"),
        *("%-m/%-d/%y", "%d %b %Y", "%d-%b-%y", "%B %-d, %Y", "%A, %-dth of %B %Y", "%b. %d %Y"),
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f", "%m/%d/%Y %I:%M %p", "%d.%m.%Y, %H:%M"),
        *("%a, %d %b %Y %H:%M:%S GMT", "%Y%m%d%H%M%S", "%Y%m%d%H%M"),
    ],
)
def test_a_date_is_the_same_however_it_is_spelled(write, form):
    found = days_of(log_of(write, (each.strftime(form) for each in MOMENTS)))
    assert found == pytest.approx(EXACT if "%M" in form else DAYS, abs=1e-6)


@pytest.mark.parametrize(
    "times",
    [
        ["2026-03-04T02:30+02:00", "2026-09-25 09:30:00 -0530"],
        [round(each * 86_400) for each in EXACT],
        [round(each * 86_400_000) for each in EXACT],
        MOMENTS,
        pa.array(MOMENTS, pa.timestamp("ns", "UTC")),
    ],
)
def test_zones_and_machine_times_are_the_same_moments(times):
    assert days_of(pa.table({"user": ["a", "b"], "time": times})) == pytest.approx(EXACT, abs=1e-6)


def test_one_part_of_a_folder_settles_the_order_for_all(write, tmp_path):
    log_of(write, ["03/04/2026"], "part-0.csv")
    log_of(write, ["09/25/2026"], "part-1.csv")
    assert days_of(tmp_path).tolist() == DAYS


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/01/2026", "03/04/2026"], "line 3: the time '03/04/2026' is ambiguous"),
        (["25/09/2026", "09/25/2026"], "line 3: .* month first, but .*line 2: .* day first"),
        (["2026-03-04", "26-03-15"], "line 3: the time '26-03-15' is no date"),
        (["2026-02-30"], "line 2: the time '2026-02-30' is no date"),
        (["2026-03-04", "17"], "line 3: the time '17' is no date"),
        (["2026-03-04 25:00"], "line 2: .* is no date"),
        (["05012026", "25032026"], "line 2: the time '05012026' is no date"),
        (["260105", "260331"], "line 2: the time '260105' is no date"),
        (["2026-03-04"] * 30 + ["1970-01-01"], "line 32: the time '1970-01-01' is over 20,516 d"),
        (["2026-03-04", "2062-03-05"] + ["2026-04-01"] * 30, "line 3: .* days after nearly all"),
        ([1772584200] * 99 + [0, 0], "line 101: the time '0' is over"),
        (["2026-03-04", " "], "line 3: the time is empty"),
    ],
)
def test_a_time_with_no_reading_or_two_is_refused(write, times, message):
    with pytest.raises(imlib.InputError, match=message):
        days_of(log_of(write, times))


def test_short_dates_that_fit_better_with_the_year_first_are_refused(write):
    with pytest.raises(imlib.InputError, match=r"line 2: .* in one way only"):
        days_of(log_of(write, ["26/01/05", "26/01/17", "26/02/20"]))
    assert len(days_of(log_of(write, ["05/01/26", "17/01/26", "20/02/26"]))) == 3


MIDNIGHT = DAYS[1] * 86_400


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-09-25T00:10:00+09:00", "2026-09-25T23:30:00-07:00"],
        ["25/09/2026 00:10", "Sep 25, 2026 11:30 pm -0700"],
        ["20260925", "20260925233000"],
        *([MIDNIGHT * unit, (MIDNIGHT + 86_399) * unit] for unit in (1, 10**3, 10**6, 10**9)),
        [str(MIDNIGHT), f"{MIDNIGHT + 86_399}.5"],
        [MIDNIGHT * 1e3, (MIDNIGHT + 86_399) * 1e3],
        [date(2026, 9, 25)] * 2,
        pa.array(
            [datetime(2026, 9, 25, 7, tzinfo=UTC), datetime(2026, 9, 26, 6, tzinfo=UTC)],
            pa.timestamp("us", "America/Los_Angeles"),
        ),
    ],
)
def test_a_written_day_is_the_same_from_its_first_hour_to_its_last(cells):
    assert written_days(pa.array(cells)).tolist() == [DAYS[1]] * 2


def test_a_cell_without_a_day_leaves_the_others_readable():
    days = written_days(pa.array(["04/03/2026", "25/09/2026", "", None, "soon", "17"]))
    assert days[:2].tolist() == DAYS
    assert np.isnan(days[2:]).all()
    assert np.isnan(written_days(pa.array(["04/03/2026"]))).all()
    assert not len(written_days(pa.array([], pa.string())))
