import pyarrow as pa
import pytest

import imlib
from imlib.inputs.answers import read_answers
from imlib.inputs.spreadsheets import as_csv, user_check
from tests.tables import opened, read_table

pytestmark = pytest.mark.usefixtures("flags_in_messages")


@pytest.mark.parametrize(
    ("content", "users"),
    [
        ("user\n1\n2\n", ["1", "2"]),
        ("1\n2\n", ["1", "2"]),
        ("ann\nbo\n", ["ann", "bo"]),
        ("Port Alba\nRio Claro\n", ["Port Alba", "Rio Claro"]),
        ("User ID\nPort Alba\n\n#tea\n", ["Port Alba", "#tea"]),
        ("name;user\nAnn, B;1\nBo;2\n", ["1", "2"]),
        (",user\n0,7\n1,8\n", ["7", "8"]),
        ("ann\nuser\n", ["ann", "user"]),
    ],
)
def test_lists_of_users(write, content, users):
    assert read_table("accessible", write(content)).users == users


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("values", "user,value\n1,5\n2,5\n1,6\n", "line 4: user '1' is repeated; see line 2"),
        ("accessible", "1,2,3\n", "line 1: expected a header that names user"),
        ("accessible", "user\n1\n2,3\n", "line 3: expected 1 cell, but found 2"),
        ("curves", "user\n1\n", "no column has a title for the role curve"),
        (
            "offers",
            "user,discount\n1,0.5\n2,50\n",
            "line 3: the discount '50' is not from 0 to 1",
        ),
        ("offers", "user,discount\n1,0,5\n", "line 2: expected 2 cells"),
    ],
)
def test_a_bad_table_is_refused_by_line(write, kind, content, message):
    with pytest.raises(imlib.InputError, match=message):
        read_table(kind, write(content))


def test_ids_that_look_like_formulas_are_written_as_text_and_read_back(write):
    users = ["=SUM(1,2)", "'=SUM(1,2)", "@u", "+1", "-x", "-5", "'plain", "Zoë"]
    written = as_csv(pa.table({"user": users, "discount": [0.000001] * len(users)}))
    cells = [line.lstrip('"')[0] for line in written.decode("utf-8-sig").splitlines()[1:]]
    assert cells == ["'", "'", "'", "'", "'", "-", "'", "Z"]
    table = read_table("offers", write(written))
    assert (table.users, set(table.values)) == (users, {0.000001})


@pytest.mark.parametrize(
    ("user", "saved", "is_read"),
    [
        ("007", "7", True),
        ("1e5", "1.00E+05", True),
        ("1.50", "1,5", True),
        ("true", "TRUE", True),
        ("9007199254740993", "9.0072E+15", True),
        ("9007199254740993", "9007199254740990", True),
        ("東京", "??", True),
        ("=1+1", "=1+1", True),
        ("1-2", "02-Jan", False),
        ("1234567", "1234568", False),
        ("ann", "bo", False),
    ],
)
def test_offers_saved_by_a_spreadsheet_read_back_or_are_refused(write, user, saved, is_read):
    rows = f"1;{saved};0,5;yes;{user_check(user)}\n1;by hand;0,1;no;\n"
    path = write(f"round;user;discount;accepted;user_check\n{rows}")
    for read in (
        lambda: read_table("offers", path).users,
        lambda: [a.user for a in read_answers(opened("answers", path))],
    ):
        if is_read:
            assert read() == [user, "by hand"]
        else:
            with pytest.raises(imlib.InputError, match=f"line 2: .* went to '{user}'"):
                read()


@pytest.mark.parametrize(
    ("kind", "content", "values"),
    [
        ("values", 'user,value\na,"$1,200"\nb,$950\nc,$ -\n', [1200, 950, 0]),
        ("values", "user\tvalue\na\t1.200\nb\t3.500\n", [1.2, 3.5]),
        ("values", "user;value\na;12,50 zł\nb;1.200,00 zł\n", [12.5, 1200]),
        ("values", "Email,Value\na@example.org,10\n", [10]),
        ("values", "user,Value (USD),segment\na,10,x\n", [10]),
        ("offers", "user,Discount (%)\na,10\nb,0.5\nc,7%\n", [0.1, 0.005, 0.07]),
        ("customers", "user,purchased\na,yes\nb,2026-01-31\n", [None, None]),
    ],
)
def test_numbers_as_people_write_them(write, kind, content, values):
    assert read_table(kind, write(content)).values == values


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("values", "user\tvalue\na\t1.200\nb\t950\n", "line 2: .* two ways"),
        ("values", "user,value\na,2.125\nb,n/a\n", "line 3: .*'n/a' is not a number"),
        ("values", "user,value\na,12k\n", "line 2: .* not a number"),
        ("values", "user,segment\na,1\n", "'segment' with --column value=TITLE"),
        ("offers", "user,Discount (%)\na,0.5\n", "line 2: .* a share or per cents"),
        ("adopted", "user,purchased\n1,yes\n2,no\n", "--where purchased=yes"),
        ("adopted", "user,purchased\n1,2026-03-01\n2,refunded 2026-03-01\n", "'refunded 2026"),
        ("exclude", "user,Opt-out\n1,TRUE\n2,\n", "--where exclude:Opt-out=TRUE"),
        ("opted_out", "user,subscribed\nbo,yes\n", "--ignore subscribed"),
        ("values", "user,value\na,$40\nb,¥6000\n", "several currencies"),
        ("values", "user,value\na,40 EUR\nb,40 USD\n", "several currencies"),
        ("values", "user,value,currency\na,40,usd\nb,6000,JPY\n", "several currencies"),
        ("adopted", "id,customer_id,user_id\n1,2,3\n", "user=customer_id or --column user=user_id"),
        ("accessible", "id,login\nc1,ann\n", "'id', 'login' with --column user=TITLE"),
    ],
)
def test_a_table_with_two_readings_is_refused(write, kind, content, message):
    with pytest.raises(imlib.InputError, match=message):
        read_table(kind, write(content))


def test_a_contact_who_is_listed_twice_alike_counts_once(write):
    contacts = write("user,value,consent\na,5,yes\nb,7,yes\na,5.00,yes\nb,7,no\n")
    accessible = read_table("accessible", contacts)
    assert (accessible.users, accessible.barred) == (["a", "b"], {"b"})
    assert any("Skipped 2 rows where a user is repeated" in note for note in accessible.notes)
    assert read_table("values", contacts).as_mapping() == {"a": 5, "b": 7}
    assert read_table("accessible", ["1", 2, 1]).users == ["1", "2"]
