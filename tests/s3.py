"""A real S3 server on loopback."""

import os
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

from pyarrow import fs

from tests import needs
from tests.gateway import Gateway

KEY, SECRET, REGION, BUCKET = "dummy-key", "dummy-secret", "us-east-1", "bucket"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Server:
    def __init__(self, address, region=REGION):
        self.address = address
        self.files = fs.S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region=region,
            endpoint_override=address,
            scheme="http",
            allow_bucket_creation=True,
        )

    def uri(self, path, secret=SECRET):
        settings = f"endpoint_override={self.address}&scheme=http&region={REGION}"
        return f"s3://{KEY}:{secret}@{BUCKET}/{path}?{settings}"

    @property
    def environment(self):
        return {
            "AWS_ENDPOINT_URL": f"http://{self.address}",
            "AWS_REGION": REGION,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def put(self, path, data):
        with self.files.open_output_stream(f"{BUCKET}/{path}", compression=None) as file:
            file.write(data)

    def get(self, path):
        with self.files.open_input_file(f"{BUCKET}/{path}") as file:
            return file.read()

    def make_bucket(self):
        """It waits for the server to start."""
        for attempts_left in range(100, -1, -1):
            try:
                return self.files.create_dir(BUCKET)
            except OSError:
                if not attempts_left:
                    raise
                time.sleep(0.2)
        return None


def minio_line(address, folder):
    minio = needs.program("minio", "install conda-forge's minio-server to run the S3 tests")
    places = "--certs-dir", folder / "certs", folder / "data"
    return [minio, "server", "--quiet", "--address", address, *places]


def minio_settings(region=REGION):
    quiet = {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}
    return {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "MINIO_REGION": region} | quiet


@contextmanager
def running(folder, region=REGION):
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    address = f"127.0.0.1:{free_port()}"
    line, environment = minio_line(address, folder), os.environ | minio_settings(region)
    with subprocess.Popen(line, env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            server = Server(address, region)
            server.make_bucket()
            yield server
        finally:
            process.kill()


@contextmanager
def behind_a_gateway(server):
    """The same server under another address, and the gateway that can make it fail."""
    with Gateway(("127.0.0.1", 0), server.address) as gateway:
        threading.Thread(target=gateway.serve_forever, daemon=True).start()
        yield Server(f"127.0.0.1:{gateway.server_address[1]}"), gateway
        gateway.shutdown()
