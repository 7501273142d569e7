"""A column that may say that some rows do not count is never passed over in silence."""

import json
import random
import re
import shlex
import shutil
import uuid
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib
from imlib.inputs.adoptions import Log, LogPart
from imlib.inputs.columns import KINDS, PAST_OFFERS
from imlib.inputs.settling import open_tables
from tests.tables import opened, read_table

pytestmark = pytest.mark.usefixtures("flags_in_messages")

ROWS = 60
USERS = [f"u{row}" for row in range(ROWS)]
CELLS = {
    "user": USERS,
    "agent": USERS,
    "friend": USERS[::-1],
    "code": [f"TEA-{row}" for row in range(ROWS)],
    "curve": ["linear"] * ROWS,
    "group": ["north"] * ROWS,
    "value": ["12"] * ROWS,
    "discount": ["0.2"] * ROWS,
    "chance": ["0.1"] * ROWS,
    "accepted": ["yes", "no"] * (ROWS // 2),
    "treated": ["yes", "no"] * (ROWS // 2),
    "time": [f"2026-03-{1 + row % 28:02}" for row in range(ROWS)],
}
# What a row that counts holds, and what marks the others.
MARKS = [
    *((lambda row, good=good: good, bad) for good, bad in [("ja", "nein"), ("", "x"), ("1", "0")]),
    (lambda row: "", "2026-03-01"),
    (lambda row: "оплачен", "отменён"),
    *((lambda row: f"{row + 1}.50", bad) for bad in ("-3", "0.00", "(4.00)", "-$5", "0 EUR", "")),
    *((lambda row: f"{row + 1},50 kr", bad) for bad in ("-1 205,00 kr", "0,00 kr")),
    (lambda row: f"US${row + 1}.50", "-US$5.00"),
    *((lambda row: f"2026-01-01 10:{row:02}", bad) for bad in ("", "NULL", "0000-00-00", "-")),
    *((lambda row: f"2026-01-01 10:{row:02}", bad) for bad in ("nie", "0001-01-01T00:00:00Z")),
    (lambda row: f"met at stand {row}", "unsubscribed"),
]


@pytest.fixture
def ring(graph_of):
    return graph_of(zip(USERS, [*USERS[1:], USERS[0]], strict=True))


def counting(argument, kind, source, role, **flags):
    """The cells of `role` in the rows that count."""
    table = open_tables({argument: source, **flags}, kinds={argument: kind})[argument]
    return [cell for rows in table.batches() for cell in rows.cells(role)]


def saved(frame, form, folder, title):
    if form == "partitions":
        pq.write_to_dataset(pa.table(frame), folder, [title])
        return folder
    folder.mkdir()
    path = folder / f"table.{form}"
    if form == "frame":
        return frame
    getattr(frame, {"xlsx": "to_excel"}.get(form, f"to_{form}"))(path, index=False)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("argument", "kind"),
    [*((name, kind) for name, kind in KINDS.items() if kind.asks), ("offers", PAST_OFFERS)],
)
def test_rows_that_a_column_of_any_title_marks_never_count_unasked(tmp_path, argument, kind):
    rng, roles = random.Random(argument), kind.instead[:1] or kind.required
    roles += ("discount", "chance") * (argument == "scores")
    for trial, (good, bad) in enumerate(MARKS):
        title = "".join(rng.choices("abcdefghijklmnopqrstuvwxyzäéя同意 _'", k=9)).strip()
        marked = rng.sample(range(ROWS), rng.choice([1, 5, 30]))
        columns = {role: CELLS[role] for role in roles}
        columns[title] = [bad if row in marked else good(row) for row in range(ROWS)]
        frame = pd.DataFrame(dict(rng.sample([*columns.items()], len(columns))))
        form = rng.choice(["csv", "parquet", "xlsx", "frame", *["partitions"] * (trial < 5)])
        source = saved(frame, form, tmp_path / str(trial), title)
        with pytest.raises(imlib.InputError, match=re.escape(repr(title))) as refusal:
            counting(argument, kind, source, roles[0])
        kept = counting(argument, kind, source, roles[0], where=[f"{title}!={bad}"])
        assert sorted(kept) == sorted(c for r, c in enumerate(CELLS[roles[0]]) if r not in marked)
        for flag, value in pasted(refusal.value):
            assert counting(argument, kind, source, roles[0], **{flag: [value]})


def pasted(refusal):
    words = shlex.split(" ".join(re.findall(r"(?m)^ +--.*", str(refusal))))
    return [(word[2:], words[i + 1]) for i, word in enumerate(words) if word.startswith("--")]


def test_columns_that_cannot_mark_rows_need_no_flag(write):
    frame = pd.DataFrame({"Customer ID": USERS, "Name": "Pat", "E-mail": "", "Segment": "vip"})
    frame["Order"], frame["Total"] = range(1, ROWS + 1), [f"${row}.50" for row in range(ROWS)]
    frame["Day"] = CELLS["time"]
    assert read_table("adopted", write(frame.to_csv())).users == USERS
    with pytest.raises(imlib.InputError, match="'Total'"):
        read_table("adopted", frame[:20])


@pytest.mark.parametrize(
    "cells",
    [
        CELLS["time"],
        [f"{n}. März 2020" for n in range(ROWS)],
        range(1_770_000_000, 1_770_000_000 + ROWS),
    ],
)
def test_a_pools_dates_are_asked_about(cells):
    with pytest.raises(imlib.InputError, match="'ends'"):
        opened("codes", pd.DataFrame({"code": CELLS["code"], "ends": cells}))


def test_a_pools_title_is_never_a_code(write):
    with pytest.raises(imlib.InputError, match="'Gutschein' with --column code=TITLE"):
        opened("codes", write("Gutschein\nTEA-AX\nTEA-BQ\n"))
    assert len(opened("codes", write("TEAAX\nTEABQ\n")).batches()[0]) == 2


def test_one_refusal_asks_about_every_table_and_its_flags_settle_them(ring, write):
    tables = {
        "accessible": write("user,state,Land\nu1,ok,DE\nu2,gone,DE\nu3,ok,AT\n"),
        "customers": write('user,state,a=b\nu8,"paid, late",1\nu9,void,1\n'),
    }
    with pytest.raises(imlib.InputError) as refusal:
        imlib.Problem(ring, budget=1, **tables)
    assert "'state': 'ok' (2), 'gone' (1)" in str(refusal.value)
    where = ["accessible:state=ok", 'customers:state="paid, late"']
    assert {*pasted(refusal.value)} > {*(("where", w) for w in where), ("ignore", "a=b")}
    problem = imlib.Problem(ring, budget=1, **tables, where=where, ignore=["Land", "a b"])
    assert (problem.accessible, problem.friends("u1")) == (("u1", "u3"), ())
    assert ring.ids_of(problem.audience.customers) == ["u8"]
    with pytest.raises(imlib.InputError, match="must name its table"):
        imlib.Problem(ring, budget=1, **tables, where=["state=ok"])
    with pytest.raises(imlib.InputError, match="no table has a column 'stat'"):
        imlib.Problem(ring, budget=1, **tables, where=["stat=ok"])


@pytest.mark.parametrize(
    ("condition", "users"),
    [
        ("total>0", "ac"),
        ("total<0", "b"),
        ("total>=1200.5", "c"),
        ("total=", "d"),
        ("total!=", "abc"),
        ("total=25", "a"),
        ("PAID AT>2026-03-01", "cd"),
        ("paid_at<=2026-03-01", "ab"),
        ("state=PAID, open", "abd"),
        ("state=__import__('os')", ""),
    ],
)
def test_conditions(write, condition, users):
    table = write(
        "user,total,paid_at,state\na,25.00,2026-02-01,paid\nb,-4,2026-03-01 18:00,Paid\n"
        'c,"$1,200.50",2 March 2026,void\nd,,2026-04-01,open\n'
    )
    assert read_table("adopted", table, where=[condition], ignore=["*"]).users == [*users]


def test_a_known_opt_out_counts_whatever_else_is_settled(write):
    contacts = write("user,status\na,subscribed\nb,cleaned\nc,unsubscribed\n")
    assert read_table("accessible", contacts, ignore=["*"]).barred == {"c"}
    assert read_table("accessible", contacts, where=["status!=cleaned"]).barred == {"b", "c"}


@pytest.mark.parametrize(
    ("content", "title"),
    [
        ("user,consent\na,yes\nb,nein\n", "consent"),
        ("user,consent\na,1\nb,2\n", "consent"),
        ("user,opted_out\na,\nb,im März\n", "opted_out"),
    ],
)
def test_a_consent_that_cannot_be_read_has_to_be_settled_by_name(write, content, title):
    with pytest.raises(imlib.InputError, match=f"--ignore {title}"):
        read_table("accessible", write(content), ignore=["*"])


def test_another_channels_consent_is_not_the_known_one(write):
    contacts = write("user,consent,consent (SMS),name\na,yes,FALSE,No\nb,yes,TRUE,Bo\n")
    assert not read_table("accessible", contacts, ignore=["consent (SMS)"]).barred
    assert read_table("accessible", contacts, where=["consent (SMS)!=no"]).barred == {"a"}


def test_a_second_exclusion_list_never_replaces_the_first(write, command):
    edges, first, second = write("from,to\na,b\nb,c\n"), write("user\na\n"), write("user\nb\n")
    line = "plan", edges, "--accessible", second, "--budget=1", "--exclude", second
    with pytest.raises(imlib.InputError, match="--exclude takes one table"):
        command(*line, f"--exclude={first}")
    with pytest.raises(imlib.InputError, match="which --config names"):
        command(*line, "--config", write(f'exclude = "{first.name}"', "job.toml"))


def test_a_sheets_formats_may_show_two_currencies(tmp_path):
    book = openpyxl.Workbook()
    for row in (["user", "value"], ["a", 40], ["b", 6000]):
        book.active.append(row)
    book.active["B2"].number_format, book.active["B3"].number_format = '0 "€"', "[$¥-411]0"
    book.save(tmp_path / "values.xlsx")
    with pytest.raises(imlib.InputError, match="several currencies"):
        read_table("values", tmp_path / "values.xlsx")


def test_a_condition_filters_an_exclusion_list_only_by_name(ring, write):
    contacts, exclude = (write(f"user,list\n{rows}") for rows in ("u1,a\nu2,a\n", "u2,b\n"))
    assert imlib.Problem(ring, contacts, 1, exclude=exclude, where="list=a").accessible == ("u1",)
    with pytest.raises(imlib.InputError, match="'exclude:list=a'"):
        imlib.Problem(ring, USERS, 1, exclude=exclude, where="list=a")


def test_a_config_settles_the_exports_and_the_command_line_adds_to_it(write, command):
    edges = write("source,target\na,b\nb,c\nc,a\n")
    contacts = write("Kunde,ok,Land,x\na,ja,DE,1\nb,nein,DE,1\nc,ja,AT,1\n")
    config = write(
        'where = ["ok=ja", "paid=yes"]\nignore = ["*"]\n'
        'columns = { user = "Kunde", code = "Name" }',
        "job.toml",
    )
    line = "check", edges, "--accessible", contacts, "--config", config
    assert command(*line)["accessible"]["users"] == 2
    assert command(*line, "--where=Land=DE")["accessible"]["users"] == 1


@pytest.fixture
def mailed(ring):
    problem = imlib.Problem(ring, USERS[:6], 3, discounts=[0.25], direct=True, charge="redeemed")
    campaign = imlib.Campaign(problem, "coupon")
    campaign.next_offers()
    offers = campaign.export(codes=CELLS["code"])
    return campaign, offers["user"].to_pylist()


def test_only_a_code_redeems_and_a_cell_may_hold_several(mailed, write):
    campaign, users = mailed
    orders = write(f'customer,coupon code\n{users[5]},\nx,"tea-0, FREESHIP;TEA-1"\n')
    with pytest.raises(imlib.InputError, match=r"line 3: code 'FREESHIP' .* --skip-unknown"):
        campaign.record(redeemed=orders)
    campaign.record(redeemed=orders, skip_unknown=True)
    assert {*campaign.adopters} == {*users[:2]}


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("code,order\n" + "".join(f"TEA-0,{number}\n" for number in range(40)), {}),
        ("code,redeemed\nTEA-0,40\nTEA-1,0\n", {}),
        ("code,Anzahl\nTEA-0,40\nTEA-1,0\n", {"where": ["Anzahl>0"]}),
    ],
)
def test_a_code_that_was_used_many_times_is_charged_in_full(mailed, write, content, flags):
    assert mailed[0].advance(redeemed=write(content), **flags).spent == 40 * 0.25


def test_rows_that_only_repeat_a_code_count_once_and_are_named(mailed, write):
    found = mailed[0].advance(redeemed=write("code\n" + "TEA-0\n" * 40))
    assert found.spent == 0.25
    assert any("repeats 1 code" in note for note in found.notes)


@pytest.mark.parametrize(
    "date", ["3 Mar 2026", "March 3rd, 2026 at 4:05 pm", "03-Mar-26", "03/04/26", "1772532000.5"]
)
def test_any_date_says_that_a_code_was_used(mailed, write, date):
    campaign, users = mailed
    campaign.record(redeemed=write(f'code,Redeemed on\nTEA-0,"{date}"\nTEA-1,\n'))
    assert [*campaign.adopters] == users[:1]


@pytest.mark.parametrize("never", ["1 Jan 1970", "9999-12-31", "01/01/70", "soon"])
def test_a_date_that_may_mean_never_redeems_nothing_unasked(mailed, write, never):
    with pytest.raises(imlib.InputError, match=f"'redeemed_at': .*'{never}'"):
        mailed[0].record(redeemed=write(f"code,redeemed_at\nTEA-0,{never}\n"), ignore=["*"])


@pytest.mark.parametrize(("title", "cell"), [("redeemed_at", "2026-03-04"), ("Status", "used")])
def test_a_use_without_a_code_is_refused(mailed, write, title, cell):
    campaign, users = mailed
    with pytest.raises(imlib.InputError, match=f"line 2: '{title}' says that a coupon was used"):
        campaign.record(redeemed=write(f"code,{title}\n,{cell}\n,{cell}\n"), ignore=["*"])
    some = write(f"code,{title}\nTEA-0,{cell}\n,{cell}\n")
    with pytest.raises(imlib.InputError, match=r"line 3: .*redeemed:code!="):
        campaign.record(redeemed=some)
    campaign.record(redeemed=some, where=["redeemed:code!="])
    assert [*campaign.adopters] == users[:1]


def test_guests_are_skipped_only_when_asked_and_a_list_of_nobody_never(ring, write):
    orders = write("customer,name\nu1,Pat\n,Guest\n")
    with pytest.raises(imlib.InputError, match=r"line 3: the user is empty; --skip-unknown"):
        imlib.Problem(ring, USERS, 1, customers=orders)
    notes = imlib.Problem(ring, USERS, 1, customers=orders, skip_unknown=True).notes
    assert any("Skipped 1 row without a user" in note for note in notes)
    numbered = imlib.read_graph(write("source,target\n17850,2\n2,3\n3,17850\n"))
    for argument, content in (("adopted", "user\n17850.0\n"), ("log", "user,time\n17850.0,1\n")):
        with pytest.raises(imlib.InputError, match=r"'17850.0' nearly matches '17850'"):
            imlib.calibrate(numbered, **{argument: write(content)}, skip_unknown=True)


def test_a_logs_zones_and_the_case_of_its_items_do_not_matter(write):
    rows = "a,2026-03-01 10:00 CET,Tea\nb,2026-03-02 10:00:00 Europe/Berlin,TEA\n"
    table = opened("log", write(f"user,time,item\n{rows}c,2026-03-03 10:00 am (PST),Mug\n"))
    log = Log.of(table, imlib.EmbeddedEngine().read(table, LogPart.of))
    assert log.item_of.tolist() == [1, 1, 0]
    assert (log.days - log.days[0]).tolist() == pytest.approx([0, 1, 2])


def test_uuids_and_whole_decimals_are_ids(tmp_path):
    one = uuid.UUID(int=7**40)
    for cells, kind, user in (
        ([one.bytes], pa.uuid(), str(one)),
        ([Decimal("17850.00")], pa.decimal128(38, 2), "17850"),
    ):
        pq.write_table(pa.table({"user": pa.array(cells, kind)}), tmp_path / "users.parquet")
        assert read_table("adopted", tmp_path / "users.parquet").users == [user]


@pytest.mark.slow
def test_the_shared_exports_are_read_rightly_or_refused(shared, tmp_path, monkeypatch, command):
    """By the rules of the cases' README, in this process."""
    folder = shared / "cases" / "tables"
    cases = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    tries = [(case, []) for case in cases]
    tries += [(case, case["settled_by"]) for case in cases if "settled_by" in case]

    def outcome(case, flags):
        for before in case.get("before", ()):
            command(*before.split())
        try:
            return command(*case["run"].split(), *flags)
        except imlib.InputError as error:
            return " ".join(str(error).split())

    for number, (case, flags) in enumerate(tries):
        here = shutil.copytree(folder, tmp_path / str(number), copy_function=shutil.copyfile)
        for each in (here, *here.rglob("*")):
            each.chmod(0o700)
        monkeypatch.chdir(here)
        result = outcome(case, flags)
        if isinstance(result, str):
            assert not flags, result
            assert case["says"] in result
            continue
        for path, wanted in case["right"].items():
            found = result
            for key in path.split("."):
                found = len(found) if key == "length" else found[int(key) if key.isdigit() else key]
            low, high = wanted if isinstance(wanted, list) else (wanted, wanted)
            assert found == wanted or low <= found <= high, (case["file"], path)
        assert not any(code in (here / "mail.csv").read_text() for code in case.get("never", ()))
