"""Two writers are kept apart on every storage, or the campaign is refused."""

import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor

import boto3
import pytest
from pyarrow import fs

import imlib
from imlib.storage import exclusive
from imlib.storage.locations import Location
from tests import emulators
from tests.s3 import BUCKET, KEY, REGION, SECRET

USERS = [f"u{number}" for number in range(4)]


@pytest.fixture
def edges(write):
    return write("source,target\n" + "".join(f"{user},f{user}\n" for user in USERS))


def plan(graph, out):
    return imlib.plan(graph, USERS, 4, policy="degree", forecast=False, out=out)


@pytest.mark.slow
@pytest.mark.parametrize("emulator", [emulators.azure, emulators.google])
def test_writers_at_once_all_count_on_an_object_store(emulator, edges, tmp_path):
    (tmp_path / "server").mkdir()
    with emulator(tmp_path / "server") as uri:
        plan(edges, uri("spring"))
        writers = [imlib.Campaign.open(uri("spring")) for _ in USERS]
        with ThreadPoolExecutor(len(USERS)) as pool:
            [*pool.map(lambda writer, user: writer.record(accepted=[user]), writers, USERS)]
        assert sorted(imlib.Campaign.open(uri("spring")).adopters) == USERS


@pytest.mark.slow
def test_the_keys_in_a_uri_reach_a_campaign_beside_a_local_one(s3, edges, tmp_path):
    plan(edges, s3.uri("keyed/spring"))
    others = {"beside": s3.uri("keyed/spring"), "out": tmp_path / "summer"}
    summer = imlib.plan(edges, [*USERS, "fu0"], 4, policy="degree", forecast=False, **others)
    assert [offer.user for offer in summer.offers] == ["fu0"]


def test_a_mount_without_links_needs_the_word_that_there_is_one_writer(
    edges, tmp_path, monkeypatch
):
    def no_links(*_):
        raise OSError(errno.ENOSYS, "no links")

    monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(imlib.InputError, match="IMLIB_ONE_WRITER=1"):
        plan(edges, tmp_path / "c")
    monkeypatch.setenv(exclusive.ONE_WRITER, "1")
    assert len(plan(edges, tmp_path / "c").offers) == 4


def test_a_role_with_one_prefix_can_prepare_and_plan(s3, edges, monkeypatch):
    own = {"StringLike": {"s3:prefix": ["team/*"]}}
    rights = [
        {"Action": ["s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload"]}
        | {"Resource": [f"arn:aws:s3:::{BUCKET}/team/*"]},
        {"Action": ["s3:ListBucket"], "Resource": [f"arn:aws:s3:::{BUCKET}"], "Condition": own},
    ]
    policy = {"Version": "2012-10-17", "Statement": [r | {"Effect": "Allow"} for r in rights]}
    keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET}
    role = boto3.client("sts", REGION, endpoint_url=f"http://{s3.address}", **keys).assume_role(
        RoleArn="arn:minio:iam:::role/dummy", RoleSessionName="team", Policy=json.dumps(policy)
    )["Credentials"]
    for name, value in s3.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", role["AccessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", role["SecretAccessKey"])
    monkeypatch.setenv("AWS_SESSION_TOKEN", role["SessionToken"])
    with pytest.raises(imlib.InputError, match="ACCESS_DENIED"):
        imlib.prepare(edges, f"s3://{BUCKET}/others/store")
    for _ in range(2):
        imlib.prepare(edges, f"s3://{BUCKET}/team/store", overwrite=True)
    for name, graph in (("a", edges), ("b", f"s3://{BUCKET}/team/store")):
        plan(graph, f"s3://{BUCKET}/team/{name}")
        assert imlib.Campaign.open(f"s3://{BUCKET}/team/{name}").advance(close=1).done


class LikeHdfs:
    """A folder that behaves as Arrow's hdfs.cc does."""

    type_name = "hdfs"

    def __init__(self, root):
        self._files = fs.SubTreeFileSystem(str(root), fs.LocalFileSystem())
        self.is_down = self.refuses_drafts = False

    def __getattr__(self, name):
        return getattr(self._files, name)

    def get_file_info(self, path):
        if self.is_down:
            return (
                [] if isinstance(path, fs.FileSelector) else fs.FileInfo(path, fs.FileType.NotFound)
            )
        return self._files.get_file_info("" if path == "/" else path)

    def move(self, source, target):
        if self.get_file_info(target).is_file:
            self._files.delete_file(target)
        if self.refuses_drafts and self._files.open_input_file(source).read() == b"new":
            raise OSError("HDFS Rename failed")
        self._files.move(source, target)


def test_on_hdfs_a_failed_write_keeps_the_old_file_and_an_outage_is_no_missing_one(tmp_path):
    storage = LikeHdfs(tmp_path)
    file = Location(storage, "file", "hdfs://host/file")
    file.write(b"older")
    file.write(b"old")
    storage.refuses_drafts = True
    with pytest.raises(imlib.StorageError):
        file.write(b"new")
    assert (file.read(), os.listdir(tmp_path)) == (b"old", ["file"])
    with pytest.raises(imlib.InputError, match="one command"):
        exclusive.create(file.sibling("entry"), b"")
    storage.is_down = True
    for read in (file.read, file.contents):
        with pytest.raises(imlib.StorageError, match="does not answer"):
            read()
