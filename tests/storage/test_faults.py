"""Storage that fails, and places that are spelled in other platforms' ways."""

import gzip
import io
import itertools
import json
import os
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib
from imlib.storage.locations import Location, locate
from tests.s3 import KEY, SECRET, behind_a_gateway, running

ROWS = b"source,target\n1,2\n2,3\n"


@pytest.fixture
def flaky(s3, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    with behind_a_gateway(s3) as both:
        yield both


def as_parquet(content):
    pq.write_table(pa.table({"source": [1, 2], "target": [2, 3]}), content)


def as_zip(content):
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("edges.csv", ROWS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fill", [lambda c: c.write(ROWS), lambda c: c.write(gzip.compress(ROWS)), as_parquet, as_zip]
)
def test_a_503_at_any_point_of_a_read_is_never_taken_for_bad_input(s3, flaky, fill):
    (server, gateway), content = flaky, io.BytesIO()
    fill(content)
    s3.put("flaky/edges", content.getvalue())
    for healthy in itertools.count():
        requests, gateway.refused = itertools.count(), 0
        gateway.refuses = lambda *_, r=requests, h=healthy: next(r) >= h
        try:
            assert imlib.read_graph(server.uri("flaky/edges")).num_arcs == 2
            break
        except imlib.StorageError as error:
            message = str(error)
        assert message.startswith("s3://bucket/flaky/edges: cannot be read")
    assert healthy > 3


@pytest.mark.slow
def test_a_passing_503_is_waited_out_and_a_lasting_one_exits_with_1(s3, flaky, process):
    server, gateway = flaky
    s3.put("flaky/rows", ROWS)
    gateway.refuses = lambda *_: gateway.refused < 4
    environment = os.environ | server.environment
    line = "check", server.uri("flaky/rows"), "--json"
    assert (
        json.loads(process(*line, env=environment | {"AWS_MAX_ATTEMPTS": ""}).stdout)["arcs"] == 2
    )
    gateway.refuses = lambda *_: True
    done = process(*line, env=environment)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)


@pytest.mark.parametrize("size", [10, 25 << 20])
@pytest.mark.parametrize("fault", ["the program", "the upload"])
def test_a_failed_write_leaves_the_earlier_object(s3, flaky, size, fault):
    server, gateway = flaky
    s3.put("flaky/kept", b"earlier")
    gateway.refuses = lambda method, path: (
        fault == "the upload" and method == "PUT" and (size == 10 or "partNumber=2" in path)
    )

    def write():
        with locate(server.uri("flaky/kept")).writing() as file:
            file.write(bytes(size))
            if fault == "the program":
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt if fault == "the program" else imlib.StorageError):
        write()
    gateway.refuses = lambda *_: False
    assert s3.get("flaky/kept") == b"earlier"


def test_an_outage_in_a_campaign_loses_no_answer(s3, flaky, town_problem):
    server, gateway = flaky
    campaign = imlib.Campaign(town_problem(), "2cd")
    campaign.save(server.uri("flaky/campaign"))
    user = campaign.next_offers()[0].user
    gateway.refuses = lambda method, _: method == "PUT"
    with pytest.raises(imlib.StorageError):
        campaign.record(accepted=[user], round=1)
    gateway.refuses = lambda *_: False
    campaign.record(accepted=[user], round=1)
    assert imlib.Campaign.open(s3.uri("flaky/campaign")).agents == (user,)


@pytest.mark.slow
def test_a_profile_serves_every_request_and_the_bucket_names_its_region(town, process, tmp_path):
    with running(tmp_path, region="eu-west-1") as server:
        keys = f"aws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}"
        config = tmp_path / "config"
        config.write_text(f"[profile lake]\nendpoint_url = http://{server.address}\n{keys}\n")
        environment = {n: v for n, v in os.environ.items() if not n.startswith("AWS_")} | {
            "AWS_CONFIG_FILE": str(config),
            "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
            "AWS_PROFILE": "lake",
            "AWS_REGION": "us-west-2",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        line = ["plan", town / "edges.csv", "--accessible", town / "accessible.csv", "--budget=3"]
        line += ["--policy=rf", "--no-forecast", "--no-report", "--out=s3://bucket/spring"]
        done = process(*line, env=environment)
        assert done.returncode == 0, done.stderr
        assert json.loads(server.get("spring/history/000000.json"))["format"] == "imlib-campaign"


@pytest.mark.parametrize("prefix", ["file:", "file://", "file://localhost"])
def test_a_file_uri_is_the_local_path(write, tmp_path, prefix):
    imlib.prepare(f"{prefix}{write(ROWS)}", f"{prefix}{tmp_path}/a%20store")
    assert imlib.read_graph(tmp_path / "a store").num_arcs == 2


@pytest.mark.parametrize(
    ("out", "advice"),
    [
        ("dbfs:/x", "/dbfs/"),
        ("wasbs://c@a/x", "abfss://"),
        ("s3:/bucket/x", "s3://"),
        ("lake://x", "mounted path"),
        ("table:x", "a table of the catalog"),
    ],
)
def test_another_scheme_is_refused_with_advice(write, tmp_path, monkeypatch, out, advice):
    monkeypatch.chdir(tmp_path)
    edges = write(ROWS)
    with pytest.raises(imlib.InputError, match=advice):
        imlib.prepare(edges, out)
    assert [*tmp_path.iterdir()] == [edges]


def test_windows_is_told_before_the_work(write, tmp_path, monkeypatch):
    monkeypatch.setattr("imlib.storage.locations.sys", type("sys", (), {"platform": "win32"}))
    with pytest.raises(imlib.InputError, match="on Windows; run it under WSL"):
        imlib.prepare(tmp_path / "not read yet", tmp_path / "store")


@pytest.mark.parametrize("secret", ["se@cret", "sec?ret", "sec/ret", "sec%2Fret"])
def test_no_part_of_a_key_is_in_a_name(s3, secret):
    try:
        said = str(locate(s3.uri("x", secret=secret)))
    except imlib.InputError as refusal:
        said = str(refusal)
    assert said.startswith("s3://bucket/x")
    assert "ret" not in said


@pytest.mark.parametrize("content", [gzip.compress(ROWS * 999)[:-9], b"PAR1\x15" + ROWS])
def test_damage_is_not_blamed_on_an_error_that_the_caller_is_handling(tmp_path, content):
    (tmp_path / "edges").write_bytes(content)
    try:
        (tmp_path / "cached").read_bytes()
    except FileNotFoundError:
        with pytest.raises(imlib.InputError, match="cut off or damaged"):
            imlib.read_graph(tmp_path / "edges")


def test_a_file_that_is_replaced_keeps_its_permissions(write):
    (file := write("old")).chmod(0o600)
    locate(file).write(b"new")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("new", [b"n", b"a longer one"])
def test_an_object_that_is_replaced_meanwhile_is_read_again_whole(s3, monkeypatch, new):
    s3.put("replaced", b"old")
    open_file = Location.open

    def open_and_replace(location):
        monkeypatch.setattr(Location, "open", open_file)
        file = open_file(location)
        s3.put("replaced", new)
        return file

    monkeypatch.setattr(Location, "open", open_and_replace)
    assert locate(s3.uri("replaced")).read() == new
