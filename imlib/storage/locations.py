"""Paths and URIs as locations on a filesystem: one of pyarrow's, or an account on Azure."""

import logging
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import pyarrow as pa
from pyarrow import fs

from imlib.errors import InputError, StorageError
from imlib.storage import azure, s3
from imlib.storage.faults import ReplacedError, fault

PathLike = str | os.PathLike[str]

TABLE_PREFIX = "table:"

_ROUTE = ("endpoint_override", "scheme", "region", *azure.SERVER_OPTIONS)
_OBJECT_STORES = ("s3", "gcs", "abfs")
_OTHER_WAYS = {
    "dbfs": "write it as /dbfs/…, or use a volume under /Volumes",
    **dict.fromkeys(("wasb", "wasbs", "adl"), "write it as abfss://…"),
}
_KNOWN_WAYS = "use a mounted path, or a URI that starts with s3://, gs://, abfss:// or hdfs://"


@dataclass(frozen=True)
class Location:
    storage: fs.FileSystem | s3.Bucket | azure.Account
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
    def is_object_store(self) -> bool:
        return isinstance(self.storage, s3.Bucket) or self.storage.type_name in _OBJECT_STORES

    def sibling(self, child: str) -> "Location":
        path, name = (
            re.sub(r"[^/]*$", lambda _: child, e, count=1) for e in (self.path, self.name)
        )
        return replace(self, path=path, name=name)

    @property
    def parent(self) -> "Location":
        path, name = (each.rstrip("/").rpartition("/")[0] for each in (self.path, self.name))
        return replace(self, path=path or "/", name=(path or "/") if self.is_local else name)

    @property
    def address(self) -> str:
        """How to find it again from anywhere. Its text has no credentials."""
        if self.is_local:
            return self.path
        text = f"{self.name.rstrip('/')}?{self.route}".rstrip("?")
        if not (isinstance(self.storage, s3.Bucket | azure.Account) and self.storage.has_keys):
            return text
        address = _AddressWithKeys(text)
        address.location = self
        return address

    def with_address(self, address: str) -> "Location":
        """Another location. Unless it has credentials, it borrows these where they may serve."""
        if isinstance(address, _AddressWithKeys):
            return address.location
        name, _, route = address.partition("?")
        is_same_route = route in ("", self.route)
        if is_same_route and name.startswith("abfs") and isinstance(self.storage, azure.Account):
            account, path = azure.account_and_path(f"{name}?{self.route}")
            is_same_container = path.partition("/")[0] == self.path.partition("/")[0]
            is_covered = is_same_container or not self.storage.is_for_one_container
            if account.url == self.storage.url and is_covered:
                return Location(self.storage, path, name, self.route)
        if is_same_route and name.startswith("s3") and isinstance(self.storage, s3.Bucket):
            path = unquote(name.partition("://")[2])
            bucket = replace(self.storage, name=path.partition("/")[0])
            if bucket != self.storage and not route:
                bucket = replace(bucket, region=None)
            return Location(bucket, path, name, self.route)
        return locate(address)

    def info(self) -> fs.FileInfo:
        with self.explained("read"):
            found = self.filesystem.get_file_info(self.path)
        if found.type == fs.FileType.NotFound:
            self._check_is_up()
        return found

    def _check_is_up(self) -> None:
        """On HDFS, pyarrow reports every failure as a missing file. The root is never missing."""
        is_hdfs = self.filesystem.type_name.endswith("hdfs")
        if is_hdfs and self.filesystem.get_file_info("/").type == fs.FileType.NotFound:
            raise StorageError(f"{self}: cannot be read: HDFS does not answer")

    def exists(self) -> bool:
        return self.info().type != fs.FileType.NotFound

    def is_folder(self) -> bool:
        return self.info().type == fs.FileType.Directory

    def contents(self, is_deep: bool = True) -> list[str]:
        """The files in this folder, and if `is_deep` below it, as sorted relative paths."""
        with self.explained("read"):
            selector = fs.FileSelector(self.path, recursive=is_deep, allow_not_found=True)
            found = self.filesystem.get_file_info(selector)
        if not found:
            self._check_is_up()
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
        """An object that is replaced meanwhile is read again."""
        while True:
            with self.open() as file:
                was_closed = file.closed  # as Google's are, once another has taken their place
                try:
                    with self.explained("read"), suppress(ReplacedError):
                        if not was_closed:
                            content: bytes = file.read()
                            # Of a longer object, S3 gives as much as the old one had.
                            if not self.is_object_store or self.info().size in (len(content), None):
                                return content
                except StorageError:
                    if not self.is_object_store or self.info().size == file.size():
                        raise

    def check_has_folder(self) -> None:
        """Refuse a local file that could not be written, before the work that leads to it."""
        if self.is_local and not os.path.isdir(os.path.dirname(self.path)):
            raise InputError(f"{self}: its folder does not exist")

    def make_folder(self) -> None:
        """An object store needs none, and a role with one prefix may not ask about the bucket."""
        with self.explained("written"):
            if not self.is_object_store:
                self.filesystem.create_dir(self.path)

    def keep_from_others(self) -> None:
        """Where that is this user's to decide. The group keeps what access it has."""
        with suppress(OSError):
            if self.is_local and (mode := os.stat(self.path).st_mode) & stat.S_IRWXO:
                os.chmod(self.path, mode & ~stat.S_IRWXO)

    def write(self, data: bytes | memoryview | pa.Buffer, is_shared: bool = False) -> None:
        """Write the whole file or nothing."""
        with self.writing(is_shared=is_shared) as file:
            file.write(data)

    @contextmanager
    def writing(self, is_durable: bool = True, is_shared: bool = False) -> Iterator[pa.NativeFile]:
        """A stream whose file appears only once it is complete.

        Other users of the machine get no access, unless it `is_shared` and the umask lets them.
        """
        with self.explained("written"):
            if self.is_object_store:
                # An upload replaces the object only when it is closed, but pyarrow cannot abandon
                # one. So it starts once the content is complete.
                yield (content := pa.BufferOutputStream())
                whole = content.getvalue()
                if isinstance(self.storage, azure.Account):
                    self.storage.put(self.path, whole.to_pybytes())
                    return
                with self.filesystem.open_output_stream(self.path, compression=None) as file:
                    file.write(whole)
                return
            draft = f"{self.path}.{os.urandom(4).hex()}.partial"
            try:
                if self.is_local and not is_shared:
                    os.close(create_private(draft, os.O_WRONLY | os.O_CREAT))
                with self.filesystem.open_output_stream(draft, compression=None) as file:
                    yield file
                if self.is_local and os.path.isfile(self.path):
                    os.chmod(draft, os.stat(self.path).st_mode & (0o777 if is_shared else 0o770))
                if self.is_local and is_durable:
                    flush_to_disk(draft)
                self._move_here(draft)
            except BaseException:
                if self.filesystem.get_file_info(draft).is_file:
                    self.filesystem.delete_file(draft)
                raise

    def _move_here(self, draft: str) -> None:
        """On HDFS, pyarrow's move deletes its target first. So the old file steps aside instead."""
        if self.is_local or not self.exists():
            self.filesystem.move(draft, self.path)
            return
        aside = draft.removesuffix(".partial") + "_old.partial"
        self.filesystem.move(self.path, aside)
        try:
            self.filesystem.move(draft, self.path)
        except BaseException:
            self.filesystem.move(aside, self.path)
            raise
        self.filesystem.delete_file(aside)

    def delete(self) -> None:
        with self.explained("deleted"):
            self.filesystem.delete_file(self.path)

    def delete_folder(self) -> None:
        if self.exists():
            with self.explained("deleted"):
                self.filesystem.delete_dir(self.path)

    def discard(self) -> None:
        """For a file that nothing needs any more."""
        with _if_allowed():
            self.delete()

    def discard_folder(self) -> None:
        with _if_allowed():
            self.delete_folder()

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


class _AddressWithKeys(str):
    """The address of a URI that had credentials. It reaches the location with them in this process.

    Only the text is ever shown or stored, so a later command has to find credentials of its own.
    """

    location: Location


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


@contextmanager
def _if_allowed() -> Iterator[None]:
    """A role may lack the right to delete."""
    try:
        yield
    except (InputError, StorageError) as error:
        logging.getLogger("imlib").warning(f"{error}. Nothing needs it any more.")


def create_private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o660)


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
    if isinstance(location, _AddressWithKeys):
        return location.location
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
        advice = "" if scheme in (*s3.SCHEMES, *azure.SCHEMES) else f"; {_KNOWN_WAYS}"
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


def _opened(uri: str, scheme: str) -> tuple[fs.FileSystem | s3.Bucket | azure.Account, str]:
    if scheme in azure.SCHEMES:
        return azure.account_and_path(uri)
    if scheme not in s3.SCHEMES:
        return fs.FileSystem.from_uri(uri)
    bucket, parts = s3.Bucket.of(uri), urlsplit(uri, allow_fragments=False)
    if not re.fullmatch(r"[\w.-]+", bucket.name):
        raise ValueError("the bucket's name is wrong, or a key is not percent-encoded")
    return bucket, bucket.name + unquote(parts.path).rstrip("/")
