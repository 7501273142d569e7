"""The parts of a folder may order their columns differently."""

from imlib.api.answers import CORRECTING
from imlib.inputs.campaign_tables import read_redemptions
from imlib.inputs.settling import open_tables
from imlib.inputs.tables import Statements


def opened(argument, folder, *parts):
    for number, text in enumerate(parts):
        (folder / f"part-{number}.csv").write_text(text)
    return open_tables({argument: folder}, kinds=CORRECTING)[argument]


def test_uses_are_counted_from_each_parts_own_column(tmp_path):
    table = opened("redeemed", tmp_path, "code,used\n101,2\n", "used,code\n1,102\n")
    assert [each.uses for each in read_redemptions(table)] == [2, 1]


def test_an_empty_cell_takes_no_opt_out_back(tmp_path):
    table = opened(
        "opted_out", tmp_path, "user,opted_out\nann,no\n", "opted_out,user\n,bo\nyes,cy\n"
    )
    assert [*Statements.of("opted_out", table, True).denied.users] == ["ann"]
