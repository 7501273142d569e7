"""Paths and URIs as locations on a pyarrow filesystem."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from urllib.parse import parse_qsl, urlencode, urlsplit

import pyarrow as pa
from pyarrow import fs

from imlib.errors import InputError

PathLike = str | os.PathLike[str]

_ROUTE = ("endpoint_override", "scheme", "region")


@dataclass(frozen=True)
class Location:
    filesystem: fs.FileSystem
    path: str
    name: str  # for messages: as the user wrote it, less any credentials
    route: str = ""  # the part of a URI's query that says which server

    def __str__(self) -> str:
        return self.name

    def __truediv__(self, child: str) -> "Location":
        path, name = (f"{each.rstrip('/')}/{child}" for each in (self.path, self.name))
        return replace(self, path=path, name=name)

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    @property
    def address(self) -> str:
        """How to find it again from anywhere, without credentials."""
        return self.path if self.is_local else f"{self.name.rstrip('/')}?{self.route}".rstrip("?")

    def beside(self, address: str) -> "Location":
        """Another location. On the same kind of storage, it is reached with these credentials."""
        name, _, route = address.partition("?")
        if (
            self.filesystem.type_name == "s3"
            and name.startswith("s3")
            and route in ("", self.route)
        ):
            return replace(self, path=name.partition("://")[2], name=name)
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
    def writing(self) -> Iterator[pa.NativeFile]:
        """A stream whose file appears only once it is complete."""
        # An object store shows an upload only when it is finished, and its rename is a copy.
        direct = self.filesystem.type_name in ("s3", "gcs", "abfs")
        draft = self.path if direct else f"{self.path}.{os.urandom(4).hex()}.partial"
        with self.explained("written"):
            try:
                with self.filesystem.open_output_stream(draft, compression=None) as file:
                    yield file
                if self.is_local:
                    flush_to_disk(draft)
                if not direct:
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

    @contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        """Turn the filesystem's failures into one message about this file."""
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
            raise InputError(f"{self}: cannot be {verb}: {cause}") from None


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
    if not re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text):
        return Location(fs.LocalFileSystem(), os.path.abspath(os.path.expanduser(text)), text)
    name = re.sub(r"(?<=://)[^/@]*:[^@]*@", "", text.split("?")[0])
    try:
        filesystem, path = fs.FileSystem.from_uri(_with_s3_settings(text))
    except (OSError, pa.ArrowException) as error:
        cause = str(error).replace(text, name).splitlines()[0]
        raise InputError(f"{name}: cannot be opened: {cause}") from None
    route = [pair for pair in parse_qsl(urlsplit(text).query) if pair[0] in _ROUTE]
    return Location(filesystem, path, name, urlencode(route))


def _with_s3_settings(uri: str) -> str:
    """Add the environment's endpoint and region. Without a region, pyarrow would ask AWS for it."""
    parts = urlsplit(uri)
    if parts.scheme not in ("s3", "s3a", "s3n"):
        return uri
    environment = os.environ.get
    settings = {"region": environment("AWS_REGION") or environment("AWS_DEFAULT_REGION")}
    if endpoint := environment("AWS_ENDPOINT_URL_S3") or environment("AWS_ENDPOINT_URL"):
        scheme, _, host = endpoint.rstrip("/").rpartition("://")
        settings |= {"endpoint_override": host, "scheme": scheme}
    query = {name: value for name, value in settings.items() if value} | dict(
        parse_qsl(parts.query)
    )
    return parts._replace(scheme="s3", query=urlencode(query)).geturl()
