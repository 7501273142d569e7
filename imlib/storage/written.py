"""A record of what imlib wrote, so that it replaces its own results and never a user's file.

Beside each result lies a hidden file with the hashes of its latest contents. That is written first,
so a command that is killed in between leaves a file which is still known.
"""

import hashlib
import json

from imlib.storage.locations import Location

FORMAT, VERSION = "imlib-written", 1
RECORD = r"\.[^/]+\.imlib"  # the pattern of a record's name

_KEPT = 4  # contents, since commands that run at once may write in either order


def write_recorded(file: Location, content: bytes, is_shared: bool = False) -> None:
    # A file with no record that has been found replaceable must stay so until it is replaced.
    earlier = _recorded(file) or ([_hashed(file.read())] if file.exists() else [])
    hashes = [*dict.fromkeys([_hashed(content), *earlier])]
    record = {"format": FORMAT, "version": VERSION, "sha256": hashes[:_KEPT]}
    _record_of(file).write(json.dumps(record).encode())
    file.write(content, is_shared)


def rewrite(file: Location, content: bytes) -> None:
    """It stays imlib's own, if it was."""
    write_recorded(file, content) if is_as_written(file) else file.write(content)


def is_as_written(file: Location) -> bool | None:
    """None for a file with no record, as a user's or an earlier release's is."""
    hashes = _recorded(file)
    return _hashed(file.read()) in hashes if hashes else None


def _recorded(file: Location) -> list[str]:
    record = _record_of(file)
    try:
        return [*json.loads(record.read())["sha256"]] if record.exists() else []
    except (ValueError, KeyError, TypeError):
        return []


def _record_of(file: Location) -> Location:
    return file.sibling(f".{file.path.rpartition('/')[2]}.imlib")


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
