"""Azure's storage, on Azurite. Identities are mocks, so nothing but the emulator is asked."""

import base64
import gzip
import io
import ipaddress
import itertools
import json
import pickle
import sys
import threading
import time
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from azure.core.credentials import AccessToken
from azure.core.exceptions import ClientAuthenticationError
from azure.storage.blob import ContainerClient, ContentSettings
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import imlib
from imlib.storage import azure, exclusive
from imlib.storage.locations import Location, locate
from tests import emulators
from tests.emulators import account_signature, container_signature
from tests.gateway import Gateway

ROWS = b"source,target\n1,2\n2,3\n"
USERS = [f"u{number}" for number in range(4)]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with emulators.azure(tmp_path_factory.mktemp("azurite")) as running:
        running.container("other").create_container()
        yield running


@pytest.fixture(autouse=True)
def identities(monkeypatch):
    """Puts mocks in place of Microsoft's credentials, and lists those that gave a token."""
    asked = []

    def mock(name):
        class Credential:
            def __init__(self, **options):
                self.options = options

            def get_token(self, *_, **__):
                if self.options.get("client_secret") == "wrong":
                    raise ClientAuthenticationError("Authentication failed")
                asked.append((name, self.options))
                return token()

        return Credential

    for name in ("DefaultAzure", "AzureCli", "Environment", "WorkloadIdentity"):
        monkeypatch.setattr(f"azure.identity.{name}Credential", mock(name))
    for name in ("ManagedIdentity", "ClientSecret"):
        monkeypatch.setattr(f"azure.identity.{name}Credential", mock(name))
    monkeypatch.setattr(azure, "_RETRIES", 0)
    azure._client.cache_clear()
    return asked


def token():
    """Azurite checks a token's claims, but not who signed it."""
    now = int(time.time())
    claims = {"aud": "https://storage.azure.com", "iss": "https://sts.windows.net/dummy/"}
    claims |= {"iat": now - 60, "nbf": now - 60, "exp": now + 3600}
    parts = (json.dumps(part).encode() for part in ({"alg": "none", "typ": "JWT"}, claims))
    text = ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts)
    return AccessToken(f"{text}.", claims["exp"])


@pytest.fixture(scope="module")
def server_with_tls(tmp_path_factory):
    folder, key = tmp_path_factory.mktemp("azurite"), ec.generate_private_key(ec.SECP256R1())
    name, now, day = x509.Name.from_rfc4514_string("CN=dummy"), datetime.now(UTC), timedelta(1)
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = draft.add_extension(host, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    (file := folder / "certificate.pem").write_bytes(certificate.public_bytes(pem) + private)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REQUESTS_CA_BUNDLE", str(file))
        with emulators.azure(folder, file) as running:
            yield running


@pytest.fixture
def flaky(server):
    """The same server behind a gateway, and that gateway, which can make it fail."""
    with Gateway(("127.0.0.1", 0), server.address) as gateway:
        threading.Thread(target=gateway.serve_forever, daemon=True).start()
        yield emulators.Azurite(f"127.0.0.1:{gateway.server_address[1]}"), gateway
        gateway.shutdown()


@pytest.fixture
def edges(write):
    return write("source,target\n" + "".join(f"{user},f{user}\n" for user in USERS))


def plan(graph, out, users=USERS, **options):
    return imlib.plan(graph, users, 4, policy="degree", forecast=False, out=out, **options)


def fail_after(gateway, healthy):
    requests = itertools.count()
    gateway.refuses = lambda *_: next(requests) >= healthy


@pytest.mark.parametrize("size", [10, pytest.param(65 << 20, marks=pytest.mark.slow)])
def test_a_write_that_fails_at_any_request_leaves_the_earlier_blob(server, flaky, size):
    uri, gateway = flaky
    server.container().upload_blob("kept", b"earlier", overwrite=True)
    for healthy in itertools.count():
        fail_after(gateway, healthy)
        try:
            locate(uri("kept")).write(bytes(size))
            break
        except imlib.StorageError:
            assert server.container().download_blob("kept").readall() == b"earlier"
    assert healthy > 0
    assert server.container().download_blob("kept").readall() == bytes(size)


def as_parquet():
    pq.write_table(pa.table({"source": [1, 2], "target": [2, 3]}), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("content", [ROWS, gzip.compress(ROWS), as_parquet()], ids=len)
def test_a_503_at_any_point_of_a_read_is_never_taken_for_bad_input(server, flaky, content):
    uri, gateway = flaky
    server.container().upload_blob("edges", content, overwrite=True)
    for healthy in itertools.count():
        fail_after(gateway, healthy)
        try:
            assert imlib.read_graph(uri("edges")).num_arcs == 2
            break
        except imlib.StorageError as error:
            message = str(error)
        assert "/box/edges: cannot be read: Azure Error, HTTP status 503" in message
    assert healthy > 3


@pytest.mark.slow
def test_a_passing_503_is_waited_out(server, flaky, monkeypatch):
    uri, gateway = flaky
    monkeypatch.setattr(azure, "_RETRIES", 1)
    gateway.refuses = lambda *_: gateway.refused < 1
    locate(uri("waited")).write(b"new")
    assert (gateway.refused, server.container().download_blob("waited").readall()) == (1, b"new")


def test_a_blob_is_read_as_it_is_stored_whatever_its_content_encoding(server):
    packed, settings = gzip.compress(ROWS), ContentSettings(content_encoding="gzip")
    server.container().upload_blob("packed", packed, content_settings=settings)
    assert locate(server("packed")).read() == packed


@pytest.mark.parametrize("new", [b"new", b"much longer", b""])
def test_a_blob_that_is_replaced_meanwhile_is_read_again_whole(server, monkeypatch, new):
    server.container().upload_blob("replaced", b"old", overwrite=True)
    open_file = Location.open

    def open_and_replace(location):
        monkeypatch.setattr(Location, "open", open_file)
        file = open_file(location)
        server.container().upload_blob("replaced", new, overwrite=True)
        return file

    monkeypatch.setattr(Location, "open", open_and_replace)
    assert locate(server("replaced")).read() == new


@pytest.mark.parametrize("neighbour", ["spring-2/a", "spring.old/a", "spring 2/a", "spring.csv"])
def test_a_name_that_starts_alike_neither_hides_a_folder_nor_makes_one(server, neighbour):
    top = neighbour.replace("/", "_")
    folder = locate(server(top.replace(" ", "%20"))) / "spring"
    server.container().upload_blob(f"{top}/{neighbour}", b"")
    assert not folder.exists()
    for name in ("a", "below/b"):
        (folder / name).write(b"")
    assert folder.is_folder()
    assert (folder.contents(), folder.contents(is_deep=False)) == (["a", "below/b"], ["a"])
    folder.delete_folder()
    assert [*server.container().list_blob_names(name_starts_with=top)] == [f"{top}/{neighbour}"]


def test_a_campaign_opens_and_holds_its_users_next_to_one_with_a_longer_name(server, edges):
    for name in ("spring-2", "spring"):
        plan(edges, server(f"seasons/{name}"))
    assert len(imlib.Campaign.open(server("seasons/spring")).next_offers()) == 4
    later = plan(edges, None, [*USERS, "fu0"], beside=server("seasons/spring"))
    assert [offer.user for offer in later.offers] == ["fu0"]


def test_the_blobs_that_stand_for_folders_are_no_files_and_are_deleted_last(server, monkeypatch):
    """A hierarchical namespace lists its folders with this metadata. Azurite has none."""
    box, deleted = server.container(), []
    for name in ("tree", "tree/branch", "tree/bare"):
        box.upload_blob(name, b"", metadata={"hdi_isfolder": "true"})
    for name in ("tree/branch/leaf", "tree/marked/"):
        box.upload_blob(name, b"")
    tree = locate(server("tree"))
    assert all(folder.is_folder() for folder in (tree, tree / "bare", tree / "marked"))
    assert (tree.contents(), tree.contents(is_deep=False)) == (["branch/leaf"], [])
    delete = ContainerClient.delete_blob
    monkeypatch.setattr(
        ContainerClient, "delete_blob", lambda own, name: deleted.append(name) or delete(own, name)
    )
    tree.delete_folder()
    assert deleted.index("tree/branch/leaf") < deleted.index("tree/branch") < deleted.index("tree")
    assert not [*box.list_blob_names(name_starts_with="tree")]


def test_a_container_is_a_folder_only_if_it_exists(server):
    assert locate(server("", container="other")).is_folder()
    missing = locate(server("", container="missing"))
    assert (missing.exists(), (missing / "a").exists(), missing.contents()) == (False, False, [])
    with pytest.raises(imlib.InputError, match="container does not exist"):
        (missing / "a").write(b"")


def test_a_signature_travels_to_the_executors(server):
    file = locate(server("shipped"))
    pickle.loads(pickle.dumps(file)).write(b"content")
    assert file.read() == b"content"


@pytest.mark.parametrize("container", ["box", "other"])
def test_a_campaigns_signature_reaches_its_outside_store_and_those_beside_it(
    server, edges, container
):
    store, first = (server(f"lent/{name}", container=container) for name in ("store", "first"))
    imlib.prepare(edges, store)
    plan(edges, first)
    own = container_signature("box") if container == "box" else account_signature()
    second = server(f"lent/second-{container}", own)
    plan(store, second, [*USERS, "fu0"], beside=first.partition("?")[0])
    campaign = imlib.Campaign.open(second)
    assert [offer.user for offer in campaign.next_offers()] == ["fu0"]
    assert campaign.advance(close=1).done
    for name in server.container().list_blob_names(name_starts_with="lent"):
        assert b"sig=" not in server.container().download_blob(name).readall()


def test_the_signatures_of_a_store_and_of_beside_serve_a_local_plan_and_are_not_kept(
    server, edges, write, command, tmp_path
):
    imlib.prepare(edges, server("own/store"))
    plan(edges, server("own/first"))
    users = write("\n".join(["user", *USERS, "fu0"]))
    line = ["plan", server("own/store"), "--accessible", users, "--budget=4", "--policy=degree"]
    line += ["--no-forecast", "--beside", server("own/first"), "--out", tmp_path / "second"]
    assert [offer["user"] for offer in command(*line)["offers"]] == ["fu0"]
    for file in (tmp_path / "second").rglob("*.*"):
        assert b"sig=" not in file.read_bytes()


@pytest.mark.parametrize(
    ("signature", "address", "is_lent"),
    [
        ("sig=x", "abfss://other@one.dfs.core.windows.net/b", True),
        ("sig=x", "abfss://one.blob.core.windows.net/box/b", True),
        ("sig=x", "abfss://box@two.dfs.core.windows.net/b", False),
        ("sig=x", "abfss://one@elsewhere.example/box/b", False),
        ("sig=x", "abfss://box@one.dfs.core.windows.net/b?enable_tls=false", False),
        ("sr=c&sig=x", "abfss://box@one.dfs.core.windows.net/b", True),
        ("sr=c&sig=x", "abfss://other@one.dfs.core.windows.net/b", False),
    ],
)
def test_a_signature_is_lent_only_where_it_holds(signature, address, is_lent):
    own = locate(f"abfss://box@one.dfs.core.windows.net/a?{signature}")
    assert own.with_address(address).storage.signature == (signature if is_lent else "")


SECRET = {"tenant_id": "tenant", "client_id": "client", "client_secret": "se+cret/="}


@pytest.mark.parametrize(
    ("query", "identity"),
    [
        ("tenant_id=tenant&client_id=client&client_secret=se+cret%2F=", ("ClientSecret", SECRET)),
        ("client_id=client", ("ManagedIdentity", {"client_id": "client"})),
        ("credential_kind=cli", ("AzureCli", {})),
        ("credential_kind=environment", ("Environment", {})),
        ("credential_kind=workload_identity", ("WorkloadIdentity", {})),
        ("", ("DefaultAzure", {})),
    ],
)
def test_the_uris_identity_serves_every_request(server_with_tls, identities, query, identity):
    file = locate(server_with_tls(identity[0], query))
    assert [exclusive.create(file, text) for text in (b"first", b"second")] == [True, False]
    assert file.read() == b"first"
    file.write(b"third")
    assert file.with_address(str(file)).read() == b"third"
    assert identities == [identity]


@pytest.mark.parametrize(
    "query",
    [
        "tenant_id=tenant&client_id=client&client_secret=wrong",
        "credential_kind=anonymous",
        account_signature().replace("sig=", "sig=wrong"),
        account_signature("a"),
    ],
    ids=["secret", "anonymous", "signature", "rights"],
)
def test_refused_credentials_are_bad_input_and_are_not_shown(server_with_tls, query):
    server_with_tls.container().upload_blob("guarded/a", b"", overwrite=True)
    file = locate(server_with_tls("guarded/a", query))
    calls = [file.read, file.parent.contents, file.delete, lambda: file.write(b"")]
    for call in [*calls, lambda: exclusive.create(file.sibling("b"), b"")]:
        with pytest.raises(imlib.InputError, match="cannot be") as refusal:
            call()
        assert "wrong" not in str(refusal.value)
        assert "sig=" not in str(refusal.value)


@pytest.mark.slow
def test_a_403_exits_with_2(server, process):
    done = process("check", server("edges", account_signature().replace("sig=", "sig=wrong")))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "403" in done.stderr


def test_a_server_that_is_gone_is_the_storages_fault(tmp_path):
    with emulators.azure(tmp_path) as uri:
        file = locate(uri("a"))
    with pytest.raises(imlib.StorageError, match="cannot be read") as failure:
        file.read()
    assert "sig=" not in str(failure.value)


@pytest.mark.parametrize(
    ("uri", "url"),
    [
        ("abfss://box@one.dfs.core.windows.net/a%20b/", "https://one.blob.core.windows.net"),
        ("abfs://one.blob.core.windows.net/box/a%20b", "https://one.blob.core.windows.net"),
        ("abfs://one@box/a%20b?dfs_storage_authority=.x", "https://one.blob.core.windows.net"),
        ("abfs://one@box/a%20b?blob_storage_authority=.blob.example", "https://one.blob.example"),
        ("abfs://one@host:1/box/a%20b?enable_tls=false", "http://host:1/one"),
    ],
)
def test_a_uri_and_its_address_name_what_they_do_for_pyarrow(uri, url):
    for location in (locate(uri), locate(locate(uri).address)):
        assert (location.storage.url, location.path) == (url, "box/a b")
    assert pa.fs.FileSystem.from_uri(uri)[1].rstrip("/") == "box/a b"


@pytest.mark.parametrize(
    ("uri", "advice"),
    [
        ("abfss://box/a", "CONTAINER@ACCOUNT"),
        ("abfss://one:hidden@box/a", "an account key is not taken"),
        ("abfss://one@box/a?secret=hidden", "a whole signature"),
        ("abfss://one@box/a?client_id=a&client_secret=hidden", "tenant_id, client_id and"),
        ("abfss://one@box/a?client_id=a&sig=hidden", "give one of"),
        ("abfss://one@box/a?credential_kind=hidden", "must be one of default, cli"),
    ],
)
def test_a_uri_that_cannot_be_used_is_refused_without_its_keys(uri, advice):
    with pytest.raises(imlib.InputError, match=advice) as refusal:
        locate(uri)
    assert "hidden" not in str(refusal.value)


def test_without_microsofts_client_the_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "azure.storage.blob", None)
    with pytest.raises(imlib.InputError, match=r"pip install '\.\[azure\]'"):
        locate(server("a")).read()
