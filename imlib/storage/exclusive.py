"""Creates a file only if nobody has: the one step on which concurrent writers must agree."""

import contextlib
import errno
import functools
import os
import time
from typing import Any

from filelock import FileLock

from imlib.errors import InputError
from imlib.storage.locations import Location, flush_to_disk

_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)
_CONFLICT_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)  # seconds


def is_guarded(location: Location) -> bool:
    """Whether `create` is atomic here. Elsewhere it looks first and then writes."""
    return location.is_local or location.filesystem.type_name == "s3"


def create(file: Location, data: bytes) -> bool:
    """Write the whole file durably. False, with nothing written, if it exists."""
    if file.is_local:
        with file.explained("written"):
            return _link_into_place(file.path, data)
    if file.filesystem.type_name == "s3":
        return _put_if_absent(file, data)
    if file.exists():
        return False
    file.write(data)
    return True


def check_honoured(folder: Location) -> None:
    """Refuse a server that ignores the condition. The trial has a key that nobody else uses."""
    if folder.filesystem.type_name != "s3":
        return
    trial = folder / f"trial-{os.urandom(8).hex()}"
    create(trial, b"")
    try:
        if create(trial, b""):
            raise InputError(f"{folder}: this storage ignores conditional writes")
    finally:
        with contextlib.suppress(InputError):  # a role may be allowed to add, but not to delete
            trial.delete()


def _link_into_place(path: str, data: bytes) -> bool:
    draft = f"{path}.{os.urandom(4).hex()}.partial"
    try:
        with open(draft, "wb") as file:
            file.write(data)
        flush_to_disk(draft)
        try:
            os.link(draft, path)
        except FileExistsError:
            return False
        except OSError as error:
            if error.errno not in _NO_LINKS:
                raise
            with FileLock(os.path.join(os.path.dirname(path), ".lock")):
                if os.path.exists(path):
                    return False
                os.rename(draft, path)
        flush_to_disk(os.path.dirname(path))
        return True
    finally:
        if os.path.exists(draft):
            os.unlink(draft)


def _put_if_absent(file: Location, data: bytes) -> bool:
    """pyarrow has no conditional put, so boto3 makes it, with the same endpoint and keys."""
    try:
        from botocore.exceptions import BotoCoreError, ClientError
    except ModuleNotFoundError:
        raise InputError(
            f"{file}: a campaign on S3 needs boto3; install imlib with its extra `s3`"
        ) from None
    options = file.filesystem.__reduce__()[1][0]
    names = ("scheme", "endpoint_override", "region", "access_key", "secret_key", "session_token")
    bucket, _, key = file.path.partition("/")
    for pause in (*_CONFLICT_PAUSES, None):
        try:
            client = _s3_client(*(options[name] or None for name in names))
            client.put_object(Bucket=bucket, Key=key, Body=data, IfNoneMatch="*")
        except (BotoCoreError, ClientError) as error:
            response = getattr(error, "response", None) or {}
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            if status == 412:
                return False
            if status != 409 or pause is None:
                raise InputError(f"{file}: cannot be written: {error}") from None
            time.sleep(pause)  # another write to this key was under way, and may yet fail
        else:
            break
    return True


@functools.cache
def _s3_client(scheme: str, endpoint: str | None, region: str | None, *keys: str | None) -> Any:
    import boto3

    url = endpoint and (endpoint if "://" in endpoint else f"{scheme}://{endpoint}")
    return boto3.Session(*keys, region_name=region or "us-east-1").client("s3", endpoint_url=url)
