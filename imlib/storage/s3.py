"""How a bucket is reached. boto3 resolves the endpoint, keys and region, and pyarrow is told them.

Without boto3 only pyarrow talks to S3, and it finds the keys itself.
"""

import functools
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from pyarrow import fs

from imlib.errors import InputError, StorageError, lacking

SCHEMES = ("s3", "s3a", "s3n")

_ATTEMPTS = 10  # pyarrow then waits 25 s in all
_FEWER_FOR_BOTO = 3  # its pauses are longer
_CONFLICT_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)  # seconds
_PASSING = (408, 409, 429)  # and every status from 500 on

_Settings = frozenset[tuple[str, str]]


@dataclass(frozen=True)
class Bucket:
    """It travels to the executors, which use their own keys unless the URI had some."""

    name: str
    endpoint: str | None
    region: str | None  # None if the bucket is to be asked
    keys: tuple[str, str] | None = field(repr=False)
    options: tuple[tuple[str, str], ...] = ()  # the rest of the URI's query, which pyarrow reads

    @classmethod
    def of(cls, uri: str) -> "Bucket":
        parts = urlsplit(uri)
        query, (user, _, name) = dict(parse_qsl(parts.query)), parts.netloc.rpartition("@")
        key, _, secret = map(unquote, user.partition(":"))
        endpoint = query.pop("endpoint_override", None) or _configured_endpoint(_settings())
        if endpoint:
            scheme, _, host = endpoint.rstrip("/").rpartition("://")
            endpoint = f"{query.pop('scheme', scheme or 'https')}://{host}"
        keys = (key, secret) if key else None
        return cls(name, endpoint, query.pop("region", None), keys, tuple(query.items()))

    @property
    def has_keys(self) -> bool:
        return self.keys is not None

    @property
    def filesystem(self) -> fs.FileSystem:
        """Ask for it anew each time, since a role's keys expire."""
        keys = self.keys
        if keys is None and find_spec("boto3"):
            with self._explained(f"s3://{self.name}: cannot be opened"):
                found = _session(_settings()).get_credentials()
                keys = tuple(found.get_frozen_credentials())[:3] if found else ()
        return _filesystem(self, _region(self, _settings()), keys, _attempts())

    def put_if_absent(self, key: str, data: bytes, name: str) -> bool:
        """pyarrow has no conditional put."""
        if not find_spec("boto3"):
            raise lacking(f"{name}: a campaign on S3 needs boto3")
        from botocore.exceptions import ClientError

        pauses = iter(_CONFLICT_PAUSES)
        with self._explained(f"{name}: cannot be written"):
            client = _client(self, _region(self, _settings()), _settings())
            while True:
                try:
                    client.put_object(Bucket=self.name, Key=key, Body=data, IfNoneMatch="*")
                    return True
                except ClientError as error:
                    if _status(error) == 412:
                        return False
                    if _status(error) != 409 or (pause := next(pauses, None)) is None:
                        raise
                    time.sleep(pause)  # another write to this key was under way, and may yet fail

    @contextmanager
    def _explained(self, what_failed: str) -> Iterator[None]:
        from botocore import exceptions as errors

        passing = errors.ConnectionError, errors.HTTPClientError, errors.CredentialRetrievalError
        try:
            yield
        except (errors.BotoCoreError, errors.ClientError) as error:
            status = _status(error)
            is_passing = isinstance(error, passing) or status >= 500 or status in _PASSING
            raise (StorageError if is_passing else InputError)(f"{what_failed}: {error}") from None


def _settings() -> _Settings:
    """What the caches below depend on. A client does not survive a fork."""
    own = (pair for pair in os.environ.items() if pair[0].startswith("AWS_"))
    return frozenset([*own, ("process", str(os.getpid()))])


def _attempts() -> int:
    stated = os.environ.get("AWS_MAX_ATTEMPTS", "")
    return max(1, int(stated)) if stated.isdecimal() else _ATTEMPTS


def _status(error: Exception) -> int:
    response = getattr(error, "response", None) or {}
    return int(response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))


@functools.cache
def _session(_: _Settings) -> Any:
    import boto3
    from botocore.exceptions import BotoCoreError

    try:
        return boto3.Session()
    except BotoCoreError as error:
        raise InputError(f"S3 cannot be opened: {error}") from None


@functools.cache
def _configured_endpoint(settings: _Settings) -> str | None:
    """By the environment or the profile. None stands for AWS itself."""
    if not find_spec("boto3"):
        return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    from botocore import UNSIGNED
    from botocore.config import Config

    configured, default = (
        _session(settings).client("s3", "us-east-1", config=config).meta.endpoint_url
        for config in (
            Config(signature_version=UNSIGNED),
            Config(signature_version=UNSIGNED, ignore_configured_endpoint_urls=True),
        )
    )
    return None if configured == default else configured


@functools.cache
def _client(bucket: Bucket, region: str, settings: _Settings) -> Any:
    from botocore.config import Config

    retries = {"mode": "standard", "total_max_attempts": max(1, _attempts() - _FEWER_FOR_BOTO)}
    keys = dict(
        zip(("aws_access_key_id", "aws_secret_access_key"), bucket.keys or (), strict=False)
    )
    config = Config(retries=retries, ignore_configured_endpoint_urls=True)
    return _session(settings).client(
        "s3", region, endpoint_url=bucket.endpoint, config=config, **keys
    )


@functools.cache
def _region(bucket: Bucket, settings: _Settings) -> str:
    """The environment's region only says where to ask. Even a refusal names the bucket's own."""
    if bucket.region:
        return bucket.region
    usual = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not find_spec("boto3"):
        with suppress(OSError):
            return (usual or "us-east-1") if bucket.endpoint else fs.resolve_s3_region(bucket.name)
        return usual or "us-east-1"
    from botocore.exceptions import ClientError, NoCredentialsError

    usual = usual or _session(settings).region_name or "us-east-1"
    with bucket._explained(f"s3://{bucket.name}: cannot be opened"):
        try:
            answer = _client(bucket, usual, settings).head_bucket(Bucket=bucket.name)
        except NoCredentialsError:  # it may be public
            return usual if bucket.endpoint else fs.resolve_s3_region(bucket.name)
        except ClientError as error:
            if _status(error) >= 500:
                raise
            answer = error.response
    return answer["ResponseMetadata"]["HTTPHeaders"].get("x-amz-bucket-region") or usual


@functools.lru_cache(maxsize=16)
def _filesystem(
    bucket: Bucket, region: str, keys: tuple[str, ...] | None, attempts: int
) -> fs.FileSystem:
    """`keys` is empty if there are none, and None if pyarrow is to find them."""
    options = {"region": region}
    if bucket.endpoint:
        options["scheme"], _, options["endpoint_override"] = bucket.endpoint.partition("://")
    if bucket.options:  # some of them exist only in a URI
        user = ":".join(quote(each, safe="") for each in bucket.keys or ())
        query = urlencode([*options.items(), *bucket.options])
        return fs.FileSystem.from_uri(f"s3://{user}{'@' * bool(user)}{bucket.name}?{query}")[0]
    return fs.S3FileSystem(
        **options,
        **dict(zip(("access_key", "secret_key", "session_token"), keys or (), strict=False)),
        anonymous=keys == (),
        retry_strategy=fs.AwsDefaultS3RetryStrategy(attempts),
    )
