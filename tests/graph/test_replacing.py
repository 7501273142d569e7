"""A store that is prepared anew keeps its old graph until nothing needs it."""

import errno
import shutil

import pytest

import imlib
from imlib.storage.locations import Location, locate


@pytest.fixture
def prepare(write, tmp_path):
    def chain(length, store=tmp_path / "store"):
        rows = "".join(f"u{user},u{user + 1}\n" for user in range(length))
        return imlib.prepare(write(f"source,target\n{rows}"), store, overwrite=True, shards=2)

    return chain


def graphs_in(folder):
    return len([*folder.rglob("shard-00000.ids")])


def planned(store, out):
    imlib.plan(store, ["u0"], 1, policy="degree", forecast=False, out=out)
    return out


def spread(folder):
    return imlib.Campaign.open(folder).forecast(runs=2).mean


def test_a_failure_at_any_write_leaves_the_old_store(prepare, tmp_path, monkeypatch):
    prepare(3)
    writing = Location.writing
    for failing in range(20):
        left = iter(range(failing, -1, -1))

        def until_full(file, *arguments, left=left, **options):
            if not next(left, 0):
                raise imlib.StorageError(errno.ENOSPC)
            return writing(file, *arguments, **options)

        monkeypatch.setattr(Location, "writing", until_full)
        try:
            prepare(5)
            break
        except imlib.StorageError:
            assert imlib.score(imlib.read_graph(tmp_path / "store"), {"u0": 1}, runs=2).mean == 4
    assert failing > 6
    assert (imlib.read_graph(tmp_path / "store").num_arcs, graphs_in(tmp_path)) == (5, 1)


def test_a_campaign_goes_on_with_its_graph_until_it_is_deleted(prepare, tmp_path):
    store = tmp_path / "store"
    prepare(3)
    first = planned(store, tmp_path / "first").rename(tmp_path / "moved")
    prepare(5)
    second = planned(store, tmp_path / "second")
    prepare(7)
    prepare(9)
    assert (spread(first), spread(second), graphs_in(store)) == (4, 6, 3)
    shutil.rmtree(first)
    imlib.amend(second, graph=store)
    prepare(9)
    assert (spread(second), graphs_in(store)) == (10, 1)


def test_the_same_holds_on_s3(prepare, s3, tmp_path):
    store = s3.uri("replaced/store")
    prepare(3, store)
    campaign = planned(store, s3.uri("replaced/campaign"))
    prepare(5, store)
    assert spread(campaign) == 4
    s3.files.delete_dir("bucket/replaced/campaign")
    prepare(7, store)
    names = locate(store).contents()
    assert sum(name.endswith("00000.ids") for name in names) == 1
