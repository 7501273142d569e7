"""No command loses a file of the user's, or leaves a list of people open to others."""

import contextlib
import errno
import os
import re
import shutil
import tempfile

import openpyxl
import pytest

import imlib
from imlib import compiled
from tests import needs

PLAN = "plan edges.csv --accessible contacts.csv --budget=3 --policy=degree --runs=2 --threads=1"


@pytest.fixture
def run(tmp_path, write, command):
    write("source,target\nann,fay\nbob,gus\nfay,gus\ngus,ann\n", "edges.csv")
    write("user\nann\nbob\n", "contacts.csv")
    write("user,discount,accepted\nann,0.2,yes\nbob,0.2,no\n", "past.csv")
    with contextlib.chdir(tmp_path):
        yield lambda line: command(*line.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "name"),
    [
        *((f"{PLAN} --out .", name) for name in ("offers.csv", "result.json", "report.html")),
        *(("calibrate --offers past.csv --out .", n) for n in ("curve-points.csv", "fit.json")),
        ("seeds edges.csv -k1 --out .", "seeds.csv"),
        ("check edges.csv --out .", "result.json"),
        ("score edges.csv --offers past.csv --ignore * --runs=2 --out .", "result.json"),
        (
            "compare edges.csv --accessible contacts.csv --budgets=1 --policies=im --out .",
            "comparison.csv",
        ),
        ("measure c --adopted contacts.csv --out .", "result.json"),
        ("status c --no-forecast --report index.html", "index.html"),
        *((f"export c --out {name}", name) for name in ("mail.csv", "mail.xlsx", "mail.parquet")),
    ],
)
def test_a_file_of_the_users_is_replaced_only_when_asked(run, write, line, name):
    run(f"{PLAN} --out c --no-report")
    mine = b"curve,discount,chance\nvip,0.1,0.2\n"
    file = write(mine, name)
    with pytest.raises(imlib.InputError, match=f"{name}: imlib did not write.*--overwrite"):
        run(line)
    assert file.read_bytes() == mine
    run(f"{line} --overwrite")
    assert file.read_bytes() != mine
    run(line)


def test_a_result_that_was_edited_is_the_users(run, tmp_path):
    run("seeds edges.csv -k1 --out s")
    run("seeds edges.csv -k2 --out s")
    with open(tmp_path / "s/seeds.csv", "a") as file:
        file.write("bob,1,\n")
    with pytest.raises(imlib.InputError, match="changed since"):
        run("seeds edges.csv -k2 --out s")


def test_a_comparison_of_the_first_release_is_taken_over(run, tmp_path):
    folder = shutil.copytree(needs.ROOT / "tests/released/comparison-1", tmp_path / "old")
    run("compare edges.csv --accessible contacts.csv --budgets=1 --policies=im --out old")
    assert len((folder / "comparison.csv").read_text().splitlines()) == 2


def test_an_input_is_never_replaced(run, tmp_path):
    run(f"{PLAN} --out c --no-report")
    book = openpyxl.Workbook()
    book.active.title = "Members"
    book.active.append(["user"])
    book.save("crm.xlsx")
    os.symlink("contacts.csv", "link.csv")
    os.symlink("past.csv", "curve-points.csv")
    before = {file: file.read_bytes() for file in tmp_path.glob("*.*")}
    for line in (
        "export c --contacts crm.xlsx#Members --out crm.xlsx",
        "export c --contacts link.csv --out contacts.csv",
        "calibrate --offers curve-points.csv --out .",
    ):
        with pytest.raises(imlib.InputError, match="one of the inputs"):
            run(f"{line} --overwrite")
    assert before == {file: file.read_bytes() for file in tmp_path.glob("*.*")}


def test_an_export_replaces_its_own_file_until_that_is_edited(run, write):
    run(f"{PLAN} --out c --no-report")
    write("user,=1+1\nann,x\nbob,y\n", "emails.csv")
    run("export c --contacts emails.csv --out mail.csv")
    with open("mail.csv") as file:
        text = file.read()
    assert text.splitlines()[0].endswith(",'=1+1")
    run("export c --all --out mail.csv")
    write(text.replace(",x\n", ",corrected\n"), "mail.csv")
    with pytest.raises(imlib.InputError, match="changed since"):
        run("export c --contacts emails.csv --out mail.csv")


def test_others_can_read_only_the_pages_and_those_name_no_user(run, write, tmp_path):
    write("ann fay\nbob gus\nfay gus\ngus ann\ngus #N/A\n", "edges.csv")
    write("code\nA\nB\nC\n", "pool.csv")
    umask = os.umask(0)
    try:
        run(f"{PLAN.replace('degree', 'rf')} --budget=20 --no-header --out c")
        run("export c --codes pool.csv --out c/mail.xlsx")
        write("user,accepted\nann,yes\nbob,yes\n", "answers.csv")
        run("next c --answers answers.csv")
        run("next c --close 2 --adopted " + write("user\nfay\ngus\n").name)
        run("status c --runs=2")
    finally:
        os.umask(umask)
    files = [file for file in (tmp_path / "c").rglob("*") if file.is_file()]
    open_to_all = [f for f in files if f.stat().st_mode & 0o7 and f.parent.stat().st_mode & 0o7]
    assert sorted(file.name for file in open_to_all) == ["report.html", "status.html"]
    assert not any(re.search(r"\b(ann|bob|fay|gus)\b", file.read_text()) for file in open_to_all)


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_workbook_on_a_full_disk_is_one_message(run, monkeypatch):
    run(f"{PLAN} --out c --no-report")
    monkeypatch.setattr(tempfile, "_mkstemp_inner", full_disk)
    with pytest.raises(imlib.StorageError, match=r"mail\.xlsx: cannot be written: No space"):
        run("export c --out mail.xlsx")


def test_warm_fails_if_a_kernel_cannot_be_kept(monkeypatch):
    from imlib.api import warming

    monkeypatch.setattr(compiled, "KERNELS", {})
    monkeypatch.setattr(compiled, "_digest_of", lambda module: "none")
    kernel = compiled.kernel(lambda: 1)
    monkeypatch.setattr(compiled.caching.IndexDataCacheFile, "save", full_disk)
    monkeypatch.setattr(compiled, "UNSAVED", [])
    monkeypatch.setattr(warming, "_listed", lambda: ["one []"])
    monkeypatch.setattr(warming, "_compile", lambda line: kernel.compile(()))
    with pytest.raises(imlib.StorageError, match=r"cannot be kept: .*No space"):
        imlib.warm()
