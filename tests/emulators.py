"""Emulators of Azure's and Google's object stores, on loopback."""

import base64
import os
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass

from azure.storage.blob import (
    ContainerClient,
    ResourceTypes,
    generate_account_sas,
    generate_container_sas,
)

from tests import needs
from tests.s3 import free_port

ACCOUNT, _KEY = "dummy", base64.b64encode(b"dummy-key").decode()
_EXPIRY = "2099-01-01T00:00:00Z"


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


def account_signature(rights="rwdlacup"):
    """A shared access signature for the whole account. By default it allows everything."""
    kinds = ResourceTypes(service=True, container=True, object=True)
    return generate_account_sas(ACCOUNT, _KEY, kinds, rights, _EXPIRY)


def container_signature(container):
    return generate_container_sas(
        ACCOUNT, container, account_key=_KEY, permission="racwdl", expiry=_EXPIRY
    )


@dataclass(frozen=True)
class Azurite:
    """Called with a path, it gives the URI."""

    address: str
    scheme: str = "http"

    def __call__(self, path, credentials=None, container="box"):
        query = account_signature() if credentials is None else credentials
        query = f"enable_tls=false&{query}" if self.scheme == "http" else query
        return f"abfs://{ACCOUNT}@{self.address}/{container}/{path}?{query}"

    def container(self, name="box"):
        """Microsoft's client, to see and change what is stored without imlib."""
        url = f"{self.scheme}://{self.address}/{ACCOUNT}"
        return ContainerClient(url, name, account_signature())


@contextmanager
def azure(folder, certificate=None):
    """With the file of a certificate and its key, it speaks TLS and takes tokens too."""
    program, port = needs.program("azurite-blob", "install Azurite: make emulators"), free_port()
    line = [program, "--blobHost", "127.0.0.1", "--blobPort", port, "--location", folder]
    line += ["--skipApiVersionCheck", "--disableTelemetry", "--silent"]
    if certificate:
        line += ["--oauth", "basic", "--cert", certificate, "--key", certificate]
    with _serving(line, port, AZURITE_ACCOUNTS=f"{ACCOUNT}:{_KEY}"):
        server = Azurite(f"127.0.0.1:{port}", "https" if certificate else "http")
        server.container().create_container()
        yield server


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
