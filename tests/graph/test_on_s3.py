import json
import os

import pytest

import imlib


@pytest.mark.slow
def test_edges_stores_and_results_can_all_lie_on_s3(s3, town, command):
    for name in ("edges.csv", "accessible.csv"):
        s3.put(f"town/{name}", (town / name).read_bytes())
    stored = command(
        "prepare", s3.uri("town/edges.csv"), "--out", s3.uri("town/store"), "--shards=3"
    )
    assert stored["store"] == "s3://bucket/town/store"
    flags = ["--budget=5", "--runs=50"]
    remote = ["--accessible", s3.uri("town/accessible.csv"), "--out", s3.uri("town/plan")]
    result = command("plan", s3.uri("town/store"), *remote, *flags)
    local = command("plan", town / "edges.csv", "--accessible", town / "accessible.csv", *flags)
    assert (result["offers"], result["spread"]) == (local["offers"], local["spread"])
    assert json.loads(s3.get("town/plan/result.json")) == result


def test_the_endpoint_and_keys_may_come_from_the_environment(s3, process):
    s3.put("plain/edges.txt", b"1 2\n2 3\n")
    done = process(
        "check", "s3://bucket/plain/edges.txt", "--json", env=os.environ | s3.environment
    )
    assert json.loads(done.stdout)["arcs"] == 2


def test_a_refused_key_is_one_message_that_does_not_show_it(s3):
    with pytest.raises(imlib.InputError, match=r"^s3://bucket/edges: cannot be read") as refusal:
        imlib.read_graph(s3.uri("edges", secret="wrong-secret"))
    assert "wrong-secret" not in str(refusal.value)
