import json

import numpy as np
import pytest

import imlib
from imlib.graph import store
from imlib.storage.locations import locate
from tests import exact

pytestmark = pytest.mark.usefixtures("flags_in_messages")


@pytest.fixture
def folder(town_graph, tmp_path, monkeypatch):
    monkeypatch.setenv("IMLIB_CACHE", str(tmp_path / "cache"))
    store.write_store(town_graph, locate(tmp_path / "store"), 3)
    return tmp_path / "store"


@pytest.mark.parametrize("shards", [1, 2, 7, 500])
@pytest.mark.parametrize("given", [False, True])
def test_a_store_holds_the_very_same_graph(graph_of, tmp_path, shards, given):
    arcs = exact.random_arcs(np.random.default_rng(0), users=40, arcs=200)
    graph = graph_of(arc[: 2 + given] for arc in arcs)
    store.write_store(graph, locate(tmp_path / "store"), shards)
    stored, nodes = imlib.read_graph(tmp_path / "store"), np.arange(graph.num_nodes)
    assert stored.facts == graph.facts
    assert stored.ids_of(nodes[::-1]) == exact.users_of(arcs)[::-1]
    assert stored.nodes_of(["u9", "?", "u0"]).tolist() == [39, -1, 0]
    assert np.array_equal(stored.friends_of(nodes).values, graph.friends_of(nodes).values)
    for direction in ("forward", "reverse"):
        ours, theirs = stored.shards.whole(direction), graph.shards.whole(direction)
        assert np.array_equal(ours.nodes, theirs.nodes)
        assert np.array_equal(ours.slots, theirs.slots)


def test_shards_are_balanced_by_arcs(folder):
    arcs = [sum(entry.arcs.values()) for entry in store.read_manifest(locate(folder)).shards]
    assert len(arcs) == 3
    assert max(arcs) < 1.15 * min(arcs)


@pytest.mark.parametrize("name", ["shard-00001.forward", "shard-00002.ids", "graph.json"])
@pytest.mark.parametrize("harm", ["flip", "cut", "delete"])
def test_a_damaged_store_is_refused(folder, name, harm):
    data = bytearray((folder / name).read_bytes())
    data[len(data) // 2] ^= 1
    (folder / name).write_bytes(data[:10] if harm == "cut" else data)
    if harm == "delete":
        (folder / name).unlink()
    with pytest.raises(imlib.InputError, match=f"{name}|never finished"):
        imlib.score(imlib.read_graph(folder), {1: 1})


def test_a_store_from_a_later_imlib_says_so(folder):
    manifest = json.loads((folder / "graph.json").read_text())
    (folder / "graph.json").write_text(json.dumps(manifest | {"version": 99}))
    with pytest.raises(imlib.InputError, match=r"version 99.*upgrade"):
        imlib.read_graph(folder)


@pytest.mark.parametrize("option", [{"undirected": True}, {"alpha": 0.6}, {"source_column": "a"}])
def test_options_that_a_store_cannot_honour_are_refused(folder, option):
    with pytest.raises(imlib.InputError, match="does not apply"):
        imlib.read_graph(folder, **option)


def test_a_store_keeps_its_alpha(write, tmp_path):
    imlib.prepare(write("1 2\n"), tmp_path / "store", alpha=0.5)
    assert imlib.read_graph(tmp_path / "store").facts.rule.alpha == 0.5
    with pytest.raises(imlib.InputError, match=r"prepared with --alpha 0\.5"):
        imlib.read_graph(tmp_path / "store", alpha=1.0)


def test_prepare_destroys_nothing_unasked(town, folder, command, write):
    tiny = write("1 2\n")
    with pytest.raises(imlib.InputError, match="other files"):
        command("prepare", tiny, "--out", town, "--overwrite")
    with pytest.raises(imlib.InputError, match="--overwrite"):
        command("prepare", tiny, "--out", folder)
    with pytest.raises(imlib.InputError, match="line 2"):
        command("prepare", write("1 2\n3\n"), "--out", folder, "--overwrite")
    assert imlib.read_graph(folder).num_nodes == 2000
    assert command("prepare", tiny, "--out", folder, "--overwrite")["nodes"] == 2
    assert sum(file.is_file() for file in folder.rglob("*")) == 6  # with result.json's record


def test_an_unfinished_store_can_be_prepared_again(folder, command, write):
    (folder / "graph.json").unlink()
    assert command("prepare", write("1 2\n"), "--out", folder)["arcs"] == 1


def test_another_tool_s_graph_json_is_no_store_to_replace(write, tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "graph.json").write_text('{"nodes": [], "links": []}')
    with pytest.raises(imlib.InputError, match=r"other files, such as graph\.json"):
        imlib.prepare(write("1 2\n"), own, overwrite=True)


def test_only_a_job_s_own_result_is_replaced_with_a_store(write, folder):
    (folder / "result.json.last-year").write_text("{}")
    with pytest.raises(imlib.InputError, match="other files"):
        imlib.prepare(write("1 2\n"), folder, overwrite=True)


def test_a_damaged_join_in_the_cache_is_made_again(town_graph, folder, tmp_path):
    imlib.read_graph(folder).shards.whole("forward")
    (joined,) = (tmp_path / "cache").glob("**/graphs/*.*")
    joined.write_bytes(joined.read_bytes()[:-12] + b"\x7f" * 12)
    again = imlib.read_graph(folder).shards.whole("forward")
    assert np.array_equal(again.slots, town_graph.shards.whole("forward").slots)
