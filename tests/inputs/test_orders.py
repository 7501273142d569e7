"""A shop's export, in the shapes that shops and payment services give it."""

import pandas as pd
import pytest

from imlib.api.arguments import orders_of
from imlib.engines.embedded import EmbeddedEngine
from imlib.errors import InputError
from imlib.inputs.orders import Coupon
from imlib.inputs.settling import open_tables

COUPONS = {"tenth": Coupon(0, share=0.1), "five": Coupon(1, sum=5.0)}
CLEAN = """order,user,time,amount,code,refunded
1,ann,2027-03-13,100.00,TENTH,no
2,ann,2027-03-14,30.00,,no
3,bo,2027-03-14,60.00,,yes
4,,2027-03-15,20.00,tenth,no
"""
REVENUES, COSTS = {"ann": 130, "bo": 0}, [10, 2]


def read(tmp_path, text, **options):
    (file := tmp_path / "orders.csv").write_text(text, encoding="utf-8")
    return orders_of(open_tables({"orders": file, **options}), EmbeddedEngine(1))


def books(orders):
    orders = orders.with_coupons(COUPONS)
    users, sums = orders.summed(lambda sales: {"revenue": sales.revenues})
    return dict(zip(users, sums["revenue"].round(6), strict=True)), orders.uses()[0].costs.round(
        6
    ).tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CLEAN, {}),
        (
            "Name,Email,Status,Created at,Subtotal,Discount Code,Discount Amount,"
            "Refunded Amount,Item\n"
            "#1,ann,paid,2027-03-13 23:30:00 -0500,90.00,TENTH,10.00,0.00,tea\n"
            "#1,ann,,,,,,,cup\n"
            "#2,ann,paid,2027-03-14 08:00:00 -0500,30.00,,0.00,0.00,tea\n"
            "#3,bo,refunded,2027-03-14 09:00:00 -0500,60.00,,0.00,60.00,pot\n"
            "#4,,paid,2027-03-15 10:00:00 -0500,18.00,TENTH,2.00,0.00,tea\n",
            {"columns": {"order": "Name", "paid": "Subtotal"}, "ignore": "*"},
        ),
        (
            "order;user;date;amount;code;refunded\n1;ann;13.03.2027;70,00 €;TENTH;0\n"
            "2;ann;14.03.2027;30,00 €;;0\n1;;;30,00 €;;\n3;bo;14.03.2027;60,00 €;;1\n"
            "4;;15.03.2027;20,00 €;TENTH;0\n",
            {"order_rows": "items"},
        ),
        (CLEAN + CLEAN.splitlines()[1], {"order_rows": "repeats"}),
        (
            "customer,timestamp,paid,code,refunded,status\nann,1804939200,90,TENTH,,ok\n"
            "ann,1805025600,30,,,ok\nbo,1805025601,60,,2027-03-20,ok\nbo,1805025602,9,TENTH,,failed\n"
            ",1805112000,18,TENTH,,ok\n",
            {"where": "status=ok"},
        ),
    ],
    ids=["clean", "a shop's", "items", "repeats", "a payment service's"],
)
def test_every_shape_gives_the_same_books(tmp_path, text, options):
    orders = read(tmp_path, text, **options)
    assert books(orders) == (REVENUES, COSTS)
    assert [str(day) for day in orders.days.astype("datetime64[D]")] == [
        f"2027-03-{day}" for day in (13, 14, 15)
    ]


@pytest.mark.parametrize(
    ("cells", "revenue", "costs"),
    [
        ("3,FIVE,,", 3, [3]),  # up to the amount
        ("33.35,TENTH,,", 33.35, [3.34]),
        ("100,TENTH,7,", 100, [7]),  # the shop's own word
        ('100,"TENTH, FREESHIP",16,', 100, [10]),  # the rest is the other code's
        ("100,TENTH|FIVE,12,", 100, [8, 4]),
        ('100,"TENTH,TENTH",,', 100, [10]),
        ("100,TENTH,-10,45", 50, [5]),  # half of the 90 that were paid
        ("100,TENTH,10,90", 0, [0]),
        ("100,OTHER,10,", 100, []),
    ],
)
def test_what_a_coupon_costs(tmp_path, cells, revenue, costs):
    text = f"user,time,amount,code,discount_amount,refunded\nann,2027-03-01,{cells}\n"
    assert books(read(tmp_path, text)) == ({"ann": revenue}, costs)


def test_a_refunded_item_is_its_share_of_the_order(tmp_path):
    text = (
        "order,user,time,amount,code,refunded\n1,a,2027-03-01,75,TENTH,no\n1,a,2027-03-01,25,,yes\n"
    )
    assert books(read(tmp_path, text, order_rows="items")) == ({"a": 75}, [7.5])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (CLEAN + "1,ann,2027-03-13,5,,no\n", {}, "line 2: order '1' has an amount in several rows"),
        (CLEAN + "1,ann,2027-03-13,5,,no\n", {"order_rows": "repeats"}, "has different amounts"),
        (CLEAN + "1,bo,,,,\n", {}, "order '1' has rows of different users"),
        (CLEAN + "5,bo,,5,,no\n", {}, "line 6: order '5' has no time"),
        (CLEAN + "5,bo,2027-03-15,-5,,no\n", {}, "line 6: the amount '-5' is not from 0"),
        (CLEAN + "5,bo,1970-01-01,5,,no\n", {}, "line 6: the time '1970-01-01' is not in this"),
        (CLEAN + "5,bo,2027-03-15,5,,partly\n", {}, "line 6: the refunded 'partly'"),
        ("user,time,amount\na,2027-03-01,5 EUR\nb,2027-03-01,5 USD\n", {}, "several currencies"),
        ("user,time,amount,currency\na,2027-03-01,5,eur\nb,2027-03-01,5,usd\n", {}, "currencies"),
        ("user,time,total\na,2027-03-01,5\n", {}, "no column has a title for the order's amount"),
        ("user,time,amount\na,01/03/2027,5\n", {}, "ambiguous"),
        ("user,time,amount,state\na,2027-03-01,5,void\nb,2027-03-01,5,paid\n", {}, "'state'"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **options)


def test_a_time_keeps_the_day_of_its_own_zone():
    late = pd.Timestamp("2027-03-01 23:30", tz="America/New_York")
    frame = pd.DataFrame({"user": ["ann"], "time": [late], "amount": [5.0]})
    orders = orders_of(open_tables({"orders": frame}), EmbeddedEngine(1))
    assert str(orders.days.astype("datetime64[D]")[0]) == "2027-03-01"


@pytest.mark.parametrize("order", ["1001.0", '"1,001"', "1 001", "'1001"])
def test_an_order_stays_the_same_after_a_spreadsheet(tmp_path, order):
    texts = (f"order,user,time,amount,code\n{own},a,2027-03-01,5,FIVE\n" for own in (order, 1001))
    saved, clean = (read(tmp_path, text).with_coupons(COUPONS).uses()[0].keys for text in texts)
    assert saved.tolist() == clean.tolist() != []
