"""Which rows meet a condition of --where."""

from datetime import datetime

import pyarrow as pa
import pytest

import imlib
from tests.tables import opened, read_table

pytestmark = pytest.mark.usefixtures("flags_in_messages")

LOCAL = ["2026-05-13T23:50", "2026-05-14T00:10", "2026-05-14T23:50", "2026-05-15T00:10"]
SECONDS = [int(datetime.fromisoformat(f"{time}Z").timestamp()) for time in LOCAL]


def buyers(cells, *where):
    table = pa.table({"user": [*"abcd"][: len(cells)], "paid": cells})
    return "".join(read_table("adopted", table, where=where).users)


@pytest.mark.parametrize(
    "cells",
    [
        *([time + offset for time in LOCAL] for offset in ("", "Z", "-08:00", " +0930")),
        [f"{datetime.fromisoformat(time):%d %b %Y %I:%M %p}" for time in LOCAL],
        SECONDS,
        [str(1000 * each) for each in SECONDS],
        pa.array([each + 4 * 3600 for each in SECONDS], pa.timestamp("s", "America/New_York")),
    ],
)
@pytest.mark.parametrize(
    ("condition", "users"),
    [
        ("paid<=2026-05-14", "abc"),
        ("paid>=2026-05-14", "bcd"),
        ("paid>14 May 2026", "d"),
        ("paid=2026-05-14", "bc"),
        ("paid!=2026-05-13,2026-05-15", "bc"),
        ("paid>=2026-05-14 23:50", "cd"),
    ],
)
def test_a_date_means_the_day_as_it_is_written(cells, condition, users):
    assert buyers(cells, condition) == users


def test_a_time_with_an_offset_is_a_moment():
    assert buyers([f"{time}-08:00" for time in LOCAL], "paid>2026-05-14T08:00Z") == "bcd"


@pytest.mark.parametrize("condition", ["paid=2026-05-04", "paid>2026-05-04"])
def test_a_date_with_two_readings_is_refused(condition):
    with pytest.raises(imlib.InputError, match=r"row 1: .* '04/05/2026' is no date"):
        buyers(["04/05/2026", "05/04/2026"], condition)


@pytest.mark.parametrize(
    "zero", ["0", "0.000", "$0.00", "0,00 €", "0 kr", "USD 0.00", "-0.00", "0.00E+00"]
)
def test_zero_is_zero_in_any_currency(zero):
    assert buyers([zero, zero.replace("0", "5", 1), "007"], "paid=0") == "a"


@pytest.mark.parametrize(
    "content",
    [
        "Order ID,user,state\n1,a,paid\n1,a,\n2,b,void\n2,b,\n",
        "Beleg,user,state\n1,a,paid\n1,a,\n2,b,void\n2,b,\n",
        "Order ID,user,state\n1,a,paid\n,a,\n2,b,void\n,b,\n",
        "Order ID,user,state\n1,a,paid\n2,b,void\n1,a,\n2,b,\n",
    ],
)
def test_an_orders_later_rows_do_not_slip_through(write, content):
    orders = write(content)
    with pytest.raises(imlib.InputError, match=r"line 5: 'state' is empty.*'adopted:state!='"):
        read_table("adopted", orders, where="state!=void", ignore="*")
    both = ["state!=void", "adopted:state!="]
    assert read_table("adopted", orders, where=both, ignore="*").users == ["a"]
    asked_for = read_table("adopted", orders, where="state=paid,", ignore="*")
    assert asked_for.users == ["a", "b"]
    assert "line 5: 'state' is empty" in asked_for.doubts[0]


def test_an_order_is_followed_across_parts_and_to_a_code_in_its_later_row(write, tmp_path):
    write("order,code,state\n1,TEA-1,paid\n2,,void\n", "part-0.csv")
    write("order,code,state\n2,TEA-2,\n", "part-1.csv")
    with pytest.raises(imlib.InputError, match=r"part-1.csv, line 2: 'state' is empty"):
        opened("redeemed", tmp_path, where="state!=void", ignore="*")


def test_an_empty_cell_in_an_order_of_its_own_counts(write):
    orders = write("order,user,flag\n1,a,fraud\n2,a,\n3,b,fraud\n4,c,\n")
    table = read_table("adopted", orders, where="flag!=fraud", ignore="*")
    assert (table.users, table.doubts) == (["a", "c"], [])
