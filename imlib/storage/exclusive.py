"""Creates a file only if nobody has: the one step on which concurrent writers must agree."""

import contextlib
import errno
import os

from filelock import FileLock

from imlib.errors import InputError, StorageError
from imlib.storage.locations import Location, flush_to_disk
from imlib.storage.s3 import Bucket

_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)


def is_guarded(location: Location) -> bool:
    """Whether `create` is atomic here. Elsewhere it looks first and then writes."""
    return location.is_local or isinstance(location.storage, Bucket)


def create(file: Location, data: bytes) -> bool:
    """Write the whole file durably. False, with nothing written, if it exists."""
    if file.is_local:
        with file.explained("written"):
            return _link_into_place(file.path, data)
    if isinstance(file.storage, Bucket):
        return file.storage.put_if_absent(file.path.partition("/")[2], data, str(file))
    if file.exists():
        return False
    file.write(data)
    return True


def check_honoured(folder: Location) -> None:
    """Refuse a server that ignores the condition. The trial has a key that nobody else uses."""
    if not isinstance(folder.storage, Bucket):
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
