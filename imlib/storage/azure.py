"""Azure's blob storage, through Microsoft's client. A URI is written as for pyarrow.

pyarrow's own filesystem for Azure is not used. It empties a blob when it opens it for writing, does
not find `spring/` where there is a `spring-2/`, and has no conditional put.
"""

import functools
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import pyarrow as pa
from pyarrow import fs

from imlib.errors import InputError, lacking
from imlib.storage.faults import ReplacedError

SCHEMES = ("abfs", "abfss")

_RETRIES = 4  # after pauses of about 2, 4, 8 and 16 s: nearly as long as on S3
_BUFFER_BYTES = 1 << 16  # so that a parser's many small reads are not a request each

SERVER_OPTIONS = ("blob_storage_authority", "enable_tls")
_IDENTITY_OPTIONS = ("credential_kind", "tenant_id", "client_id", "client_secret")
_UNUSED_OPTIONS = ("dfs_storage_authority", "background_writes")  # they steer pyarrow's client
_CREDENTIAL_KINDS = {  # and their classes in azure.identity
    "default": "DefaultAzureCredential",
    "cli": "AzureCliCredential",
    "environment": "EnvironmentCredential",
    "workload_identity": "WorkloadIdentityCredential",
}


@dataclass(frozen=True)
class Account:
    """A storage account, with the methods of a pyarrow filesystem that a location uses.

    A path is `container/blob`. An account travels to the executors with the URI's credentials.
    """

    url: str
    signature: str = field(repr=False)  # a shared access signature, as the URI spells it
    identity: tuple[tuple[str, str], ...] = field(repr=False)  # the URI's options that name one

    type_name = "abfs"

    @property
    def has_keys(self) -> bool:
        return bool(self.signature or self.identity)

    @property
    def is_for_one_container(self) -> bool:
        """Only a signature for less than the whole account names a signed resource, `sr`."""
        return "sr" in dict(parse_qsl(self.signature))

    def get_file_info(self, what: str | fs.FileSelector) -> Any:
        """The facts of one path, or a list of those of the files that a selector finds."""
        if isinstance(what, fs.FileSelector):
            return self._files_in(what.base_dir, what.recursive)
        with self._container_of(what) as (container, key):
            with _unless_missing():
                if key:
                    return _info(what, container.get_blob_client(key).get_blob_properties())
            with _unless_missing():  # on a flat namespace, a folder is only the start of names
                below = container.list_blobs(_prefix(key), results_per_page=1)
                if next(below, None) is not None or not key:
                    return fs.FileInfo(what, fs.FileType.Directory)
        return fs.FileInfo(what, fs.FileType.NotFound)

    def _files_in(self, folder: str, is_deep: bool) -> list[fs.FileInfo]:
        found = []
        with self._container_of(folder) as (container, key), _unless_missing():
            listing = container.list_blobs if is_deep else container.walk_blobs
            for blob in listing(_prefix(key), include=["metadata"]):
                if not blob.name.endswith("/"):  # a folder, or the empty blob that marks one
                    found.append(_info(f"{container.container_name}/{blob.name}", blob))
        return [info for info in found if info.is_file]

    def open_input_file(self, path: str) -> pa.NativeFile:
        with self._container_of(path) as (container, key):
            blob = container.get_blob_client(key)
            reader = _Reader(blob, blob.get_blob_properties())
        return pa.PythonFile(io.BufferedReader(reader, _BUFFER_BYTES), "r")

    def put(self, path: str, data: bytes) -> None:
        """The blob changes in one step, once all of the data have arrived."""
        with self._container_of(path) as (container, key):
            container.upload_blob(key, data, overwrite=True)

    def put_if_absent(self, path: str, data: bytes) -> bool:
        with self._container_of(path) as (container, key):
            from azure.core.exceptions import ResourceExistsError

            try:
                container.upload_blob(key, data, overwrite=False)
            except ResourceExistsError:
                return False
        return True

    def delete_file(self, path: str) -> None:
        with self._container_of(path) as (container, key):
            container.delete_blob(key)

    def delete_dir(self, path: str) -> None:
        """On a hierarchical namespace a folder is a blob too, and must be emptied first."""
        with self._container_of(path) as (container, key):
            names = [blob.name for blob in container.list_blobs(_prefix(key))]
            for name in sorted([key, *names] if key else names, reverse=True):
                with _unless_missing():
                    container.delete_blob(name)

    @contextmanager
    def _container_of(self, path: str) -> Iterator[tuple[Any, str]]:
        """The client of a path's container, and the blob's name in it."""
        container, _, key = path.strip("/").partition("/")
        client = _client(self, os.getpid()).get_container_client(container)
        with _as_os_errors():
            yield client, key


def account_and_path(uri: str) -> tuple[Account, str]:
    """What a URI names. Raises a ValueError, which quotes no key, if it cannot be used."""
    parts = urlsplit(uri, allow_fragments=False)
    if parts.password is not None:
        raise ValueError("an account key is not taken; add a shared access signature after a ?")
    known = (*SERVER_OPTIONS, *_IDENTITY_OPTIONS, *_UNUSED_OPTIONS)
    pairs = [pair.partition("=") for pair in parts.query.split("&") if pair]
    options = {name: unquote(value) for name, _, value in pairs if name in known}
    signature = "&".join("".join(pair) for pair in pairs if pair[0] not in known)
    if signature and "sig" not in dict(parse_qsl(signature)):
        raise ValueError(f"after the ? may stand a whole signature, or {', '.join(known)}")
    identity = {name: options[name] for name in _IDENTITY_OPTIONS if name in options}
    _check_identity(identity, bool(signature))

    user, _, host = parts.netloc.rpartition("@")
    if own_host := re.fullmatch(r"(\w+)\.(?:blob|dfs)(\.core\.windows\.net)", host):
        name, authority, container = own_host[1], f".blob{own_host[2]}", user
    elif re.search("[.:]", host):  # another server, such as an emulator
        name, authority, container = user, host, ""
    else:
        name, authority, container = user, ".blob.core.windows.net", host
    path = f"{container}{unquote(parts.path)}".strip("/")
    if not name or not path:
        raise ValueError("write it as abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH")
    authority = options.get("blob_storage_authority", authority)
    server = name + authority if authority.startswith(".") else f"{authority}/{name}"
    scheme = "http" if options.get("enable_tls", "").lower() in ("false", "0") else "https"
    return Account(f"{scheme}://{server}", signature, tuple(identity.items())), path


def _check_identity(identity: dict[str, str], is_signed: bool) -> None:
    ways = ({"credential_kind"}, {"client_id"}, {"tenant_id", "client_id", "client_secret"})
    if identity and (is_signed or set(identity) not in ways):
        raise ValueError(
            "give one of: a signature; credential_kind; client_id; "
            "or tenant_id, client_id and client_secret"
        )
    kinds = (*_CREDENTIAL_KINDS, "anonymous")
    if identity.get("credential_kind", "default") not in kinds:
        raise ValueError(f"credential_kind must be one of {', '.join(kinds)}")


@functools.lru_cache(maxsize=16)
def _client(account: Account, process: int) -> Any:
    """One for each `process`, since its connections do not survive a fork."""
    try:
        from azure.storage.blob import BlobServiceClient, ExponentialRetry

        retries = ExponentialRetry(initial_backoff=0, increment_base=2, retry_total=_RETRIES)
        return BlobServiceClient(account.url, _credential(account), retry_policy=retries)
    except ImportError:
        raise lacking(f"{account.url}: Azure needs Microsoft's client", "azure") from None
    except ValueError as error:  # an identity that is incomplete, or would be sent without TLS
        raise InputError(f"{account.url}: cannot be opened: {error}") from None


def _credential(account: Account) -> Any:
    import azure.identity
    from azure.core.credentials import AzureSasCredential

    named = dict(account.identity)
    if account.signature:
        return AzureSasCredential(account.signature)
    if "client_secret" in named:
        return azure.identity.ClientSecretCredential(**named)
    if "client_id" in named:
        return azure.identity.ManagedIdentityCredential(client_id=named["client_id"])
    kind = named.get("credential_kind", "default")
    return None if kind == "anonymous" else getattr(azure.identity, _CREDENTIAL_KINDS[kind])()


class _Reader(io.RawIOBase):
    """Reads one version of a blob, and raises a ReplacedError once that version is gone."""

    def __init__(self, blob: Any, properties: Any) -> None:
        self._blob, self._size, self._version = blob, int(properties.size), properties.etag
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        starts = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = starts[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        from azure.core import MatchConditions

        length = min(len(buffer), self._size - self._position)
        if length <= 0:
            return 0
        same_version = {"etag": self._version, "match_condition": MatchConditions.IfNotModified}
        with _as_os_errors():
            part = self._blob.download_blob(
                self._position, length, decompress=False, **same_version
            )
            buffer[:length] = part.readall()
        self._position += length
        return length


def _prefix(key: str) -> str | None:
    """How the names in a folder start. In a whole container they may start in any way."""
    return f"{key}/" if key else None


def _info(path: str, blob: Any) -> fs.FileInfo:
    metadata = {name.lower(): value for name, value in (blob.metadata or {}).items()}
    if metadata.get("hdi_isfolder") == "true":
        return fs.FileInfo(path, fs.FileType.Directory)
    return fs.FileInfo(path, fs.FileType.File, size=blob.size, mtime=blob.last_modified)


def _unless_missing() -> suppress:
    from azure.core.exceptions import ResourceNotFoundError

    return suppress(ResourceNotFoundError)


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """Raise the client's failures as a filesystem does, so that a location can explain them."""
    from azure.core.exceptions import AzureError, ClientAuthenticationError

    try:
        yield
    except AzureError as error:
        # Without a status, the storage was never asked: no token was to be had, or no connection.
        status = getattr(error, "status_code", None)
        if status is None and isinstance(error, ClientAuthenticationError):
            status = HTTPStatus.UNAUTHORIZED
        cause = str(error).partition("\n")[0].partition("?")[0]  # a query may hold a signature
        kind = ReplacedError if status == HTTPStatus.PRECONDITION_FAILED else OSError
        raise kind(f"Azure Error{f', HTTP status {status:d}' if status else ''}: {cause}") from None
