import pytest

import imlib
from imlib.inputs.tables import as_csv, read_curves, read_offers, read_users


@pytest.mark.parametrize(
    ("content", "users"),
    [
        ("user\n1\n2\n", ["1", "2"]),
        ("1\n2\n", ["1", "2"]),
        ("people\n1\n2\n", ["1", "2"]),
        ("ann\nbo\n", ["ann", "bo"]),
        ("Port Alba\nRio Claro\n", ["Port Alba", "Rio Claro"]),
        ("User ID\nPort Alba\n\n#tea\n", ["Port Alba", "#tea"]),
        ("name;user\nAnn, B;1\nBo;2\n", ["1", "2"]),
        (",user\n0,7\n1,8\n", ["7", "8"]),
        ("ann\nuser\n", ["ann", "user"]),
    ],
)
def test_lists_of_users(write, content, users):
    assert read_users(write(content)).users == users


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_users, "user\n1\n2\n1\n", "line 4: user '1' is repeated; see line 2"),
        (read_users, "1,2,3\n", "3 columns and no header"),
        (read_users, "user\n1\n2,3\n", "line 3: expected 1 cell, but found 2"),
        (read_curves, "user\n1\n", "expected 2 cells"),
        (
            read_offers,
            "user,discount\n1,0.5\n2,50\n",
            "line 3: the discount '50' is not from 0 to 1",
        ),
        (read_offers, "user,discount\n1,0,5\n", "line 2: expected 2 cells"),
    ],
)
def test_a_bad_table_is_refused_by_line(write, read, content, message):
    with pytest.raises(imlib.InputError, match=message):
        read(write(content))


def test_ids_that_look_like_formulas_are_written_as_text_and_read_back(write):
    users = ["=SUM(1,2)", "'=SUM(1,2)", "@u", "+1", "-x", "-5", "'plain", "Zoë"]
    written = as_csv(["user", "discount"], [(user, 0.000001) for user in users])
    cells = [line.lstrip('"')[0] for line in written.decode("utf-8-sig").splitlines()[1:]]
    assert cells == ["'", "'", "'", "'", "'", "-", "'", "Z"]
    table = read_offers(write(written))
    assert (table.users, set(table.values)) == (users, {0.000001})
