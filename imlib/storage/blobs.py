"""Conditional writes to Google Cloud Storage and Azure, which pyarrow lacks.

The vendors' clients find an identity in the same places as pyarrow does, and they are given the
server that pyarrow took from the URI.
"""

from typing import Any

from imlib.errors import InputError, StorageError, lacking
from imlib.storage.locations import Location

TYPES = ("gcs", "abfs")

_TO_MEND = (400, 401, 403, 404)


def put_if_absent(file: Location, data: bytes) -> bool:
    (settings,) = file.filesystem.__reduce__()[1]
    extra, put = ("gcs", _on_google) if file.filesystem.type_name == "gcs" else ("azure", _on_azure)
    try:
        return put(file, settings, data)
    except ImportError as error:
        raise lacking(f"{file}: a campaign here needs {error.name}", extra) from None


def _on_google(file: Location, settings: dict[str, Any], data: bytes) -> bool:
    from google.api_core.exceptions import GoogleAPIError, PreconditionFailed
    from google.auth.credentials import AnonymousCredentials
    from google.auth.exceptions import GoogleAuthError
    from google.cloud.storage import Client

    bucket, _, key = file.path.partition("/")
    host = settings["endpoint_override"]
    server = {"api_endpoint": f"{settings['scheme'] or 'https'}://{host}"} if host else None
    try:
        nobody = AnonymousCredentials() if settings["anonymous"] else None  # type: ignore[no-untyped-call]
        client = Client(project=None, credentials=nobody, client_options=server)
        client.bucket(bucket).blob(key).upload_from_string(data, if_generation_match=0)
    except PreconditionFailed:
        return False
    except (GoogleAPIError, GoogleAuthError, OSError) as error:
        raise _fault(file, error, getattr(error, "code", None)) from None
    return True


def _on_azure(file: Location, settings: dict[str, Any], data: bytes) -> bool:
    from azure.core.credentials import AzureSasCredential
    from azure.core.exceptions import AzureError, ResourceExistsError
    from azure.identity import DefaultAzureCredential
    from azure.storage.blob import BlobClient

    container, _, key = file.path.partition("/")
    account, host = settings["account_name"], settings["blob_storage_authority"]
    server = account + host if host.startswith(".") else f"{host}/{account}"
    signature = settings["sas_token"]
    identity = AzureSasCredential(signature) if signature else DefaultAzureCredential()
    try:
        address = f"{settings['blob_storage_scheme']}://{server}"
        with BlobClient(address, container, key, credential=identity) as client:
            client.upload_blob(data, overwrite=False)
    except ResourceExistsError:
        return False
    except AzureError as error:
        raise _fault(file, error, getattr(error, "status_code", None)) from None
    return True


def _fault(file: Location, error: Exception, status: int | None) -> Exception:
    cause = str(error).partition("\n")[0].partition("?")[0]  # a URL's query may hold a signature
    return (InputError if status in _TO_MEND else StorageError)(
        f"{file}: cannot be written: {cause}"
    )
