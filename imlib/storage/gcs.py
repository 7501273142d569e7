"""Conditional writes to Google Cloud Storage, which pyarrow lacks.

Google's client finds an identity in the same places as pyarrow does, and it is given the server
that pyarrow took from the URI.
"""

from imlib.errors import InputError, StorageError, lacking
from imlib.storage.locations import Location

_TO_MEND = (400, 401, 403, 404)  # HTTP statuses of the user's own mistakes, which no retry mends


def put_if_absent(file: Location, data: bytes) -> bool:
    try:
        from google.api_core.exceptions import GoogleAPIError, PreconditionFailed
        from google.auth.credentials import AnonymousCredentials
        from google.auth.exceptions import GoogleAuthError
        from google.cloud.storage import Client
    except ImportError as error:
        raise lacking(f"{file}: a campaign here needs {error.name}", "gcs") from None

    (settings,) = file.filesystem.__reduce__()[1]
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
        cause = str(error).partition("\n")[0].partition("?")[0]  # a query may hold a signature
        kind = InputError if getattr(error, "code", None) in _TO_MEND else StorageError
        raise kind(f"{file}: cannot be written: {cause}") from None
    return True
