"""Which columns are asked about, in what order, and with what advice."""

import re

import pandas as pd
import pytest

import imlib
from tests.inputs.test_rule import pasted
from tests.tables import opened, read_table

pytestmark = pytest.mark.usefixtures("flags_in_messages")

ROWS = 30
USERS = [f"u{row}" for row in range(ROWS)]


def cycled(*cells):
    return [cells[row % len(cells)] for row in range(ROWS)]


def refusal(argument, columns, **flags):
    with pytest.raises(imlib.InputError) as raised:
        opened(argument, pd.DataFrame({"user": USERS} | columns), **flags)
    return str(raised.value)


def asked(message):
    return re.findall(r"(?m)^  '(.*?)': ", message)


def conditions(argument, title, cells):
    flags = pasted(refusal(argument, {title: cells}))
    return [text.removeprefix(title) for flag, text in flags if flag == "where"]


@pytest.mark.parametrize("argument", ["accessible", "adopted", "opted_out"])
def test_an_empty_column_needs_no_flag(argument):
    frame = pd.DataFrame({"user": USERS, "Fax": "", "status": None, "Tax 5": float("nan")})
    assert read_table(argument, frame).users == USERS


def test_an_empty_column_is_asked_about_where_that_may_mean_no():
    assert asked(refusal("redeemed", {"claimed": ""})) == ["claimed"]
    assert asked(refusal("adopted", {"purchased": ""})) == ["purchased"]


def test_a_column_is_empty_only_if_it_is_so_in_every_part(write, tmp_path):
    write("user,Withdrawn\na,\n", "part-0.csv")
    write("user,Withdrawn\nb,x\n", "part-1.csv")
    with pytest.raises(imlib.InputError, match=r"'Withdrawn': empty \(1\), 'x' \(1\)"):
        opened("accessible", tmp_path)


def test_a_wide_export_gets_one_screen_with_the_likeliest_first():
    columns = {f"Field {n}": cycled("north", "south") for n in range(40)}
    columns |= {"Accepts Marketing": cycled("yes", "no"), "Refunded Amount": cycled(0, 0, 12.5)}
    columns |= {"Payment Status": cycled("paid", "voided")}
    of_orders = refusal("adopted", columns)
    assert asked(of_orders)[:3] == ["Payment Status", "Refunded Amount", "Accepts Marketing"]
    assert sum(len(line) // 80 + 1 for line in of_orders.splitlines()) <= 24
    assert "and 37 more: 'Field 3'" in of_orders
    assert asked(refusal("accessible", columns))[0] == "Accepts Marketing"


@pytest.mark.parametrize(
    ("cells", "advice", "kept"),
    [
        (("0.00", "0.00", "12.50"), [">0", "=0"], [10, 20]),
        (("$0.00", "$4.00", "$1,200.50"), [">0", "=0"], [20, 10]),
        (("0,00 €", "", "4,50 €"), [">0", '=0,""'], [10, 20]),
        (("", "", "3"), [">0", "="], [10, 20]),
        (("2", "1", "-1"), [">0"], [20]),
        (("25", "25", "10"), ["=25", "=10"], [20, 10]),
    ],
)
def test_the_advice_on_numbers_can_keep_either_side(cells, advice, kept):
    assert conditions("adopted", "Back", cycled(*cells)) == advice
    frame = pd.DataFrame({"user": USERS, "Back": cycled(*cells)})
    assert [len(read_table("adopted", frame, where=f"Back{a}").users) for a in advice] == kept


@pytest.mark.parametrize(
    ("title", "cells", "advice"),
    [
        ("Discount Code", ("WELCOME", "FREESHIP", ""), ["!=", "="]),
        ("Gutschein", ("TEA-01", "TEA-02"), []),
        ("Gutschein", [f"TEA{letter}" for letter in "ABCDEFGHIJKLMNO"] + [""] * 15, ["!=", "="]),
        ("Ticket", ("#1001", "#1002"), []),
        ("Ticket number", ("1001", "1002"), []),
        ("storeId", ("1", "2"), []),
        ("Contact", ("a@example.com", "b@example.com"), []),
        ("Cancelled at", ("", "", "2026-03-04 10:00"), ["!=", "="]),
        ("Status Code", ("paid", "voided"), ["=paid", "=voided"]),
    ],
)
def test_a_single_code_or_id_is_never_advised(title, cells, advice):
    assert conditions("adopted", title, cycled(*cells)) == advice


@pytest.mark.parametrize("argument", ["accessible", "candidates", "contacts", "values", "answers"])
@pytest.mark.parametrize(
    ("title", "fine", "opt_out"),
    [
        ("Mail Consent", "SUBSCRIBED", "UNSUBSCRIBED"),
        ("segment", "vip", "Opted_Out"),
        ("Etiketten", "vip", "vip, do-not-email"),
        ("Remark", "", "unsubscribed by phone"),
        ("HasOptedOutOfEmail", "false", "true"),
        ("Unsubscribed at", "", "3 Mar 2026"),
    ],
)
def test_ignoring_all_never_passes_over_an_opt_out(argument, title, fine, opt_out):
    roles = {"values": {"value": 5}, "answers": {"accepted": "no"}}.get(argument, {})
    columns = roles | {"Town": "Ulm", title: [fine] * (ROWS - 1) + [opt_out]}
    message = refusal(argument, columns, ignore=["*"])
    assert asked(message) == [title]
    frame = pd.DataFrame({"user": USERS} | columns)
    for flag, text in pasted(message):
        flags = {"ignore": ["*", text]} if flag == "ignore" else {"ignore": "*", "where": text}
        (rows,) = opened(argument, frame, **flags).batches()
        assert rows.cells("user") == (USERS if flag == "ignore" else USERS[:-1])


def test_an_opt_out_is_asked_about_until_it_is_heeded():
    columns = {"Mail": cycled("SUBSCRIBED", "PENDING", "UNSUBSCRIBED")}
    assert asked(refusal("accessible", columns, where="Mail!=pending")) == ["Mail"]
    assert asked(refusal("accessible", {"notes": "opted out in May"}, ignore="*")) == ["notes"]
    frame = pd.DataFrame({"user": USERS, "consent": cycled("yes", "yes", "no")} | columns)
    frame["Unsubscribe link"] = "https://example.com/unsubscribe"
    assert read_table("accessible", frame, ignore="*").barred == {*USERS[2::3]}
    assert read_table("adopted", frame, ignore="*").users == USERS
