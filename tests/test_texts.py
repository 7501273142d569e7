"""A column of text, against Python's own lists."""

import random

import pytest

from imlib.inputs.user_table import UserTable
from imlib.records import fingerprint
from imlib.texts import Texts

LETTERS = 'ab\0é😀"\\'


def words(seed, count, prefix=""):
    coins = random.Random(seed)
    return [prefix + "".join(coins.choices(LETTERS, k=coins.randrange(12))) for _ in range(count)]


@pytest.mark.parametrize("prefix", ["", "customer-"])
@pytest.mark.parametrize("count", [0, 1, 300, 12_000])
def test_texts_sort_as_pythons_do_and_repeats_keep_their_order(count, prefix):
    listed = words(count, count + 3, prefix)
    texts, listed = Texts.of(listed)[3:], listed[3:]
    assert texts.order.tolist() == sorted(range(count), key=listed.__getitem__)
    assert texts.ascending().ascending() == sorted(listed)
    assert texts.are_distinct == (len({*listed}) == count)


@pytest.mark.parametrize("is_distinct", [False, True])
def test_a_lookup_finds_the_first_row_however_often_it_is_asked(is_distinct):
    listed = [*dict.fromkeys(words(1, 20_000))] if is_distinct else words(1, 12_000)
    first = {text: row for row, text in reversed([*enumerate(listed)])}
    texts, others = Texts.of(listed), words(2, len(listed))
    for wanted in [listed[::-1], others, listed[:50], listed, others, others]:
        found = texts.rows_of(wanted)
        assert found.tolist() == [first.get(text, -1) for text in wanted]
        found[:] = 7  # a caller may change its answer


def test_a_list_of_users_has_the_hash_that_stored_campaigns_hold():
    users = [*{*words(3, 500, "u")}]
    table = UserTable("contacts").holding(users, users)
    assert table.fingerprint == fingerprint([(user, "none") for user in sorted(users)])
