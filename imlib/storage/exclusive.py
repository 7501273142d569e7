"""Creates a file only if nobody has: the one step on which concurrent writers must agree."""

import contextlib
import errno
import os

from filelock import FileLock

from imlib.errors import InputError, StorageError
from imlib.storage import gcs
from imlib.storage.azure import Account
from imlib.storage.locations import Location, create_private, flush_to_disk
from imlib.storage.s3 import Bucket

ONE_WRITER = "IMLIB_ONE_WRITER"

_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)


def create(file: Location, data: bytes) -> bool:
    """Write the whole file durably. False, with nothing written, if it exists."""
    if file.is_local:
        with file.explained("written"):
            return _link_into_place(file.path, data)
    if isinstance(file.storage, Bucket):
        return file.storage.put_if_absent(file.path.partition("/")[2], data, str(file))
    if isinstance(file.storage, Account):
        with file.explained("written"):
            return file.storage.put_if_absent(file.path, data)
    if file.filesystem.type_name == "gcs":
        return gcs.put_if_absent(file, data)
    _check_one_writer(str(file.parent))
    if file.exists():
        return False
    file.write(data)
    return True


def _check_one_writer(folder: str) -> None:
    if os.environ.get(ONE_WRITER) != "1":
        raise InputError(
            f"{folder}: this storage cannot keep two writers apart, so one could replace the "
            "other's step. Keep the campaign on a disk, or name it by s3://, gs:// or abfss://. "
            f"If only one command ever runs at a time, say so with {ONE_WRITER}=1"
        )


def check_honoured(folder: Location) -> None:
    """Refuse a server that ignores the condition. The trial has a key that nobody else uses."""
    if not folder.is_object_store:
        return
    trial = folder / f"trial-{os.urandom(8).hex()}"
    create(trial, b"")
    try:
        if create(trial, b""):
            raise InputError(f"{folder}: this storage ignores conditional writes")
    finally:
        with contextlib.suppress(InputError, StorageError):  # a role may lack the right to delete
            trial.delete()


def _link_into_place(path: str, data: bytes) -> bool:
    draft = f"{path}.{os.urandom(4).hex()}.partial"
    try:
        with open(draft, "wb", opener=create_private) as file:
            file.write(data)
        flush_to_disk(draft)
        try:
            os.link(draft, path)
        except FileExistsError:
            return False
        except OSError as error:
            if error.errno not in _NO_LINKS:
                raise
            _check_one_writer(os.path.dirname(path))  # a mounted store, where a lock spans one host
            with FileLock(os.path.join(os.path.dirname(path), ".lock")):
                if os.path.exists(path):
                    return False
                os.rename(draft, path)
        flush_to_disk(os.path.dirname(path))
        return True
    finally:
        if os.path.exists(draft):
            os.unlink(draft)
