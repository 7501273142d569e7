"""Whose fault a failed read or write is: the user's to mend, or the storage's."""

import errno
import os
import re
import traceback

from imlib.errors import InputError, StorageError

_TO_MEND = (
    *(errno.ENOENT, errno.EACCES, errno.EPERM, errno.EISDIR, errno.ENOTDIR, errno.EEXIST),
    *(errno.ENAMETOOLONG, errno.ELOOP, errno.EROFS, errno.EINVAL, errno.ENOTEMPTY),
)
# An object store's errors have no number, only these words, from pyarrow or from azure.py.
_REMOTE = re.compile(r"AWS Error|google::cloud|Azure Error|HDFS")
_REFUSED = re.compile(
    r"ACCESS_DENIED|NO_SUCH_BUCKET|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|PERMISSION_DENIED"
    r"|UNAUTHENTICATED|HTTP status (301|400|401|403|404)|Bucket .* not found"
)


class ReplacedError(OSError):
    """An object was replaced while it was being read."""


def fault(error: OSError, what_failed: str) -> InputError | StorageError:
    """For an error of the filesystem itself."""
    cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
    cause = re.sub(r"(https?://[^\s?']*)\?[^\s']*", r"\1", cause)  # a query may hold a signature
    is_to_mend = error.errno in _TO_MEND or _REFUSED.search(cause)
    return (InputError if is_to_mend else StorageError)(f"{what_failed}: {cause}")


def blame_storage(error: BaseException | None, name: str) -> None:
    """Parsers report a failed read as they do a damaged file. Raise if it was the former."""
    while error is not None:
        if isinstance(error, StorageError):
            raise error
        is_failure = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
        if isinstance(error, OSError) and (is_failure or _REMOTE.search(str(error))):
            raise fault(error, f"{name}: cannot be read") from None
        error = _hidden_by(error)


def _hidden_by(error: BaseException) -> BaseException | None:
    """The error that a parser replaced. One that the caller was handling before is not its own."""
    earlier, frames = error.__context__, dict(traceback.walk_tb(error.__traceback__))
    trail = None if earlier is None else earlier.__traceback__
    return earlier if trail is not None and trail.tb_frame in frames else None
