"""Paths and URIs as locations on a pyarrow filesystem."""

import logging
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import pyarrow as pa
from pyarrow import fs

from imlib.errors import InputError, StorageError
from imlib.storage import s3
from imlib.storage.faults import fault

PathLike = str | os.PathLike[str]

TABLE_PREFIX = "table:"

_ROUTE = ("endpoint_override", "scheme", "region")
_OBJECT_STORES = ("s3", "gcs", "abfs")
_OTHER_WAYS = {
    "dbfs": "write it as /dbfs/…, or use a volume under /Volumes",
    **dict.fromkeys(("wasb", "wasbs", "adl"), "write it as abfss://…"),
}
_KNOWN_WAYS = "use a mounted path, or a URI that starts with s3://, gs://, abfss:// or hdfs://"


@dataclass(frozen=True)
class Location:
    storage: fs.FileSystem | s3.Bucket
    path: str
    name: str  # for messages: as the user wrote it, less any credentials
    route: str = ""  # the part of a URI's query that says which server

    def __str__(self) -> str:
        return self.name

    def __truediv__(self, child: str) -> "Location":
        path, name = (f"{each.rstrip('/')}/{child}" for each in (self.path, self.name))
        return replace(self, path=path, name=name)

    @property
    def filesystem(self) -> fs.FileSystem:
        return self.storage.filesystem if isinstance(self.storage, s3.Bucket) else self.storage

    @property
    def is_local(self) -> bool:
        return isinstance(self.storage, fs.LocalFileSystem)

    @property
    def parent(self) -> "Location":
        path, name = (each.rstrip("/").rpartition("/")[0] for each in (self.path, self.name))
        return replace(self, path=path or "/", name=(path or "/") if self.is_local else name)

    @property
    def address(self) -> str:
        """How to find it again from anywhere, without credentials."""
        return self.path if self.is_local else f"{self.name.rstrip('/')}?{self.route}".rstrip("?")

    def beside(self, address: str) -> "Location":
        """Another location. On the same kind of storage, it is reached with these credentials."""
        name, _, route = address.partition("?")
        is_alike = name.startswith("s3") and route in ("", self.route)
        if is_alike and isinstance(self.storage, s3.Bucket):
            path = unquote(name.partition("://")[2])
            bucket = replace(self.storage, name=path.partition("/")[0])
            if bucket != self.storage and not route:
                bucket = replace(bucket, region=None)
            return Location(bucket, path, name, self.route)
        return locate(address)

    def info(self) -> fs.FileInfo:
        with self.explained("read"):
            return self.filesystem.get_file_info(self.path)

    def exists(self) -> bool:
        return self.info().type != fs.FileType.NotFound

    def is_folder(self) -> bool:
        return self.info().type == fs.FileType.Directory

    def contents(self) -> list[str]:
        """The files at any depth below this folder, as sorted relative paths."""
        with self.explained("read"):
            selector = fs.FileSelector(self.path, recursive=True, allow_not_found=True)
            found = self.filesystem.get_file_info(selector)
        below = len(self.path.rstrip("/")) + 1
        return sorted(info.path[below:] for info in found if info.is_file)

    def open(self) -> pa.NativeFile:
        info = self.info()
        if info.type == fs.FileType.NotFound:
            raise InputError(f"{self}: there is no such file")
        if not info.is_file:
            raise InputError(f"{self}: this is not a regular file")
        with self.explained("read"):
            return self.filesystem.open_input_file(self.path)

    def read(self) -> bytes:
        with self.open() as file, self.explained("read"):
            return file.read()

    def check_has_folder(self) -> None:
        """Refuse a local file that could not be written, before the work that leads to it."""
        if self.is_local and not os.path.isdir(os.path.dirname(self.path)):
            raise InputError(f"{self}: its folder does not exist")

    def make_folder(self) -> None:
        with self.explained("written"):
            self.filesystem.create_dir(self.path)

    def write(self, data: bytes | memoryview | pa.Buffer) -> None:
        """Write the whole file or nothing."""
        with self.writing() as file:
            file.write(data)

    @contextmanager
    def writing(self, is_durable: bool = True) -> Iterator[pa.NativeFile]:
        """A stream whose file appears only once it is complete."""
        with self.explained("written"):
            if self.filesystem.type_name in _OBJECT_STORES:
                # An upload replaces the object only when it is closed, but pyarrow cannot abandon
                # one. So it starts once the content is complete.
                yield (content := pa.BufferOutputStream())
                whole = content.getvalue()
                with self.filesystem.open_output_stream(self.path, compression=None) as file:
                    file.write(whole)
                return
            draft = f"{self.path}.{os.urandom(4).hex()}.partial"
            try:
                with self.filesystem.open_output_stream(draft, compression=None) as file:
                    yield file
                if self.is_local and os.path.isfile(self.path):
                    shutil.copymode(self.path, draft)
                if self.is_local and is_durable:
                    flush_to_disk(draft)
                self.filesystem.move(draft, self.path)
            except BaseException:
                if self.filesystem.get_file_info(draft).is_file:
                    self.filesystem.delete_file(draft)
                raise

    def delete(self) -> None:
        with self.explained("deleted"):
            self.filesystem.delete_file(self.path)

    def delete_folder(self) -> None:
        if self.exists():
            with self.explained("deleted"):
                self.filesystem.delete_dir(self.path)

    def discard_folder(self) -> None:
        """For one that nothing needs any more. A role may lack the right to delete."""
        try:
            self.delete_folder()
        except (InputError, StorageError) as error:
            logging.getLogger("imlib").warning(f"{error}. Nothing needs it any more.")

    @contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        """Turn the filesystem's failures into one message about this file."""
        if verb == "written":
            self.check_platform()
        try:
            yield
        except StorageError:
            raise
        except OSError as error:
            raise fault(error, f"{self}: cannot be {verb}") from None
        except pa.ArrowInvalid as error:  # a path that this storage cannot have
            raise InputError(f"{self}: cannot be {verb}: {error}") from None

    def check_platform(self) -> None:
        if self.is_local and sys.platform == "win32":
            raise InputError(f"{self}: imlib does not write files on Windows; run it under WSL")


@dataclass(frozen=True)
class _Held(Location):
    text: bytes = b""

    def info(self) -> fs.FileInfo:
        return fs.FileInfo(self.path, fs.FileType.File, size=len(self.text))

    def open(self) -> pa.NativeFile:
        return pa.BufferReader(self.text)


def held_text(name: str, text: bytes) -> Location:
    """Bytes in memory, to be read like a file."""
    return _Held(fs.LocalFileSystem(), name, name, text=text)


def flush_to_disk(path: str) -> None:
    """Make a local file, or the names in a folder, survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def locate(location: "PathLike | Location") -> Location:
    if isinstance(location, Location):
        return location
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"expected a path or a URI, not a {type(location).__name__}")
    text = os.fspath(location)
    if not text:
        raise InputError("the path is empty")
    if text.startswith(TABLE_PREFIX):
        raise InputError(f"{text}: a table of the catalog cannot stand for this file or folder")
    if local := re.fullmatch(r"(?is)file:(?://(?:localhost)?)?(/(?!/).*)", text):
        return Location(fs.LocalFileSystem(), os.path.abspath(unquote(local[1])), text)
    if not (found := re.match(r"([A-Za-z][A-Za-z0-9+.-]+):/(/?)", text)):
        return Location(fs.LocalFileSystem(), os.path.abspath(os.path.expanduser(text)), text)
    scheme = found[1].lower()
    name = found[0] + _without_keys(text[found.end() :], scheme).split("?")[0]
    if scheme in _OTHER_WAYS or not found[2]:
        raise InputError(f"{name}: cannot be opened; {_OTHER_WAYS.get(scheme, _KNOWN_WAYS)}")
    try:
        storage, path = _opened(text, scheme)
    except StorageError:
        raise
    except (OSError, ImportError, ValueError, pa.ArrowException) as error:
        cause = str(error).replace(text, name).splitlines()[0]
        advice = "" if scheme in s3.SCHEMES else f"; {_KNOWN_WAYS}"
        raise InputError(f"{name}: cannot be opened: {cause}{advice}") from None
    route = [pair for pair in parse_qsl(urlsplit(text).query) if pair[0] in _ROUTE]
    return Location(storage, path, name, urlencode(route))


def _without_keys(rest: str, scheme: str) -> str:
    authority = re.split("[/?]", rest)[0]
    if ":" in authority.rpartition("@")[0]:
        return rest[authority.rindex("@") + 1 :]
    has_port = scheme not in s3.SCHEMES and re.fullmatch(r".*:\d+", authority)
    if ":" in authority and not has_port:
        return rest.rpartition("@")[2] if "@" in rest else "…"  # a key with a bare / or ?
    return rest


def _opened(uri: str, scheme: str) -> tuple[fs.FileSystem | s3.Bucket, str]:
    if scheme not in s3.SCHEMES:
        return fs.FileSystem.from_uri(uri)
    bucket, parts = s3.Bucket.of(uri), urlsplit(uri, allow_fragments=False)
    if not re.fullmatch(r"[\w.-]+", bucket.name):
        raise ValueError("the bucket's name is wrong, or a key is not percent-encoded")
    return bucket, bucket.name + unquote(parts.path).rstrip("/")
