"""Emulators of Azure's and Google's object stores, on loopback."""

import base64
import hashlib
import hmac
import os
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager
from urllib.parse import urlencode

from tests import needs
from tests.s3 import free_port

_ACCOUNT, _KEY = "dummy", b"dummy-key"


@contextmanager
def _serving(line, port, **settings):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*map(str, line)], env=os.environ | settings, **quiet) as process:
        try:
            while process.poll() is None:
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            yield
        finally:
            process.kill()


def _signature():
    """An account's shared access signature, which allows everything."""
    fields = {"sp": "rwdlacup", "ss": "b", "srt": "sco", "se": "2099-01-01T00:00:00Z"}
    fields["sv"] = "2019-12-12"
    signed = (
        _ACCOUNT,
        *(fields.get(n, "") for n in ["sp", "ss", "srt", "st", "se", "sip", "spr", "sv"]),
        "",
    )
    digest = hmac.new(_KEY, "\n".join(signed).encode(), hashlib.sha256).digest()
    return urlencode(fields | {"sig": base64.b64encode(digest).decode()})


@contextmanager
def azure(folder):
    """Yields a function from a path to its URI."""
    program, port = needs.program("azurite-blob", "install Azurite: make emulators"), free_port()
    line = [program, "--blobHost", "127.0.0.1", "--blobPort", port, "--location", folder]
    line += ["--skipApiVersionCheck", "--disableTelemetry", "--silent"]
    with _serving(line, port, AZURITE_ACCOUNTS=f"{_ACCOUNT}:{base64.b64encode(_KEY).decode()}"):
        box = f"http://127.0.0.1:{port}/{_ACCOUNT}/box?restype=container&{_signature()}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(box, method="PUT")).close()
        settings = f"enable_tls=false&{_signature()}"
        yield lambda path: f"abfs://{_ACCOUNT}@127.0.0.1:{port}/box/{path}?{settings}"


@contextmanager
def google(folder):
    program = needs.program("fake-gcs-server", "install fake-gcs-server: make emulators")
    port = free_port()
    (folder / "box").mkdir()
    line = [program, "-scheme", "http", "-host", "127.0.0.1", "-port", port, "-backend", "memory"]
    line += ["-data", folder, "-public-host", f"127.0.0.1:{port}"]
    with _serving([*line, "-external-url", f"http://127.0.0.1:{port}"], port):
        settings = f"endpoint_override=127.0.0.1:{port}&scheme=http&retry_limit_seconds=5"
        yield lambda path: f"gs://anonymous@box/{path}?{settings}"
