"""S3 as people have it: slow, locked down, shared, or named by other variables."""

import json
import os
from contextlib import closing, contextmanager, suppress

import boto3
import httpx
import pytest

from app.core.errors import Damaged, Misconfigured, Unavailable
from app.core.settings import Settings
from app.example import example_csv
from app.store.blobs import FolderBlobs, S3Blobs
from app.store.container import MAGIC
from app.store.database import new_id
from app.store.orphans import collect_orphans
from app.store.ownership import MARKER
from app.store.store import Store
from tests.harness import QUICK, Service, problem, until
from tests.stack import Switch, s3_server

OBJECT_RIGHTS = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"]


@pytest.fixture(scope="module")
def moto():
    with s3_server() as server:
        server.url = f"http://127.0.0.1:{server.port}"
        yield server


@pytest.fixture(autouse=True)
def link(moto, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    with closing(Switch("127.0.0.1", moto.port)) as switch:
        switch.url = f"http://127.0.0.1:{switch.port}"
        dummies = {"ACCESS_KEY_ID": "testing", "SECRET_ACCESS_KEY": "testing", "REGION": "us-east-1"}
        for name, value in (dummies | {"ENDPOINT_URL": switch.url}).items():
            monkeypatch.setenv(f"AWS_{name}", value)
        yield switch


def client(moto, service):
    return boto3.Session("testing", "testing", region_name="us-east-1").client(service, endpoint_url=moto.url)


@pytest.fixture
def allowed(moto, link, monkeypatch):
    """moto enforces a user's policy. The link adds what it lacks: S3 hides a missing key from who may not list."""

    @contextmanager
    def only(actions):
        iam, user = client(moto, "iam"), new_id()
        policy = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": actions, "Resource": "*"}]}
        iam.create_user(UserName=user)
        iam.put_user_policy(UserName=user, PolicyName="spn", PolicyDocument=json.dumps(policy))
        key = iam.create_access_key(UserName=user)["AccessKey"]
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", key["AccessKeyId"])
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", key["SecretAccessKey"])
        if "s3:ListBucket" not in actions:
            link.alter = lambda answer: answer.replace(b"HTTP/1.1 404 NOT FOUND", b"HTTP/1.1 403 FORBIDDEN")
        httpx.post(f"{moto.url}/moto-api/reset-auth", content="0", trust_env=False).raise_for_status()
        try:
            yield
        finally:
            httpx.post(f"{moto.url}/moto-api/reset-auth", content="inf", trust_env=False)

    return only


@pytest.mark.parametrize("variable", ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"])
def test_each_endpoint_variable_works(moto, link, monkeypatch, variable):
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    monkeypatch.setenv(variable, link.url)
    S3Blobs("s3://bucket/endpoints").put(variable, [b"arrived"])
    assert client(moto, "s3").get_object(Bucket="bucket", Key=f"endpoints/{variable}")["Body"].read() == b"arrived"
    monkeypatch.setenv(variable, link.url.removeprefix("http://"))
    with pytest.raises(ValueError, match=f"{variable} must look like"):
        S3Blobs("s3://bucket/endpoints")


def test_a_download_may_take_longer_than_any_request_may(link):
    content = os.urandom(1_500_000)
    S3Blobs("s3://bucket/slow").put("models/large", [content])
    link.bytes_per_second = 300_000

    def downloaded():
        with suppress(Unavailable):  # a busy machine may send nothing at all for a second
            return S3Blobs("s3://bucket/slow", request_seconds=1).get("models/large").tobytes()

    assert until(downloaded, what="a whole download") == content


def test_a_shared_bucket_keeps_what_is_not_ours(moto, tmp_path):
    s3, theirs = client(moto, "s3"), {"models/churn.pkl", "datasets/imagenet/train-0001.tar", f"models/{new_id()}"}
    for key in theirs:
        s3.put_object(Bucket="bucket", Key=f"team/{key}", Body=b"")
    store = Store(Settings(data_dir=tmp_path, blob_url="s3://bucket/team", orphan_seconds=1e-9, set_aside_seconds=1e-9))
    store.database.migrate()
    store.write(f"models/{new_id()}", [MAGIC, b"an orphan"])
    for _ in ("set aside", "delete", "delete the note"):
        collect_orphans(store)
    left = {item["Key"].removeprefix("team/") for item in s3.list_objects(Bucket="bucket", Prefix="team/")["Contents"]}
    assert left == theirs | {MARKER}


def test_without_the_right_to_list_a_missing_key_is_missing(allowed, tmp_path):
    with allowed(OBJECT_RIGHTS):
        with pytest.raises(Damaged, match="is missing"):
            S3Blobs("s3://bucket/unlisted").get("models/absent")
        credentials = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
        with Service(tmp_path, blob_url="s3://bucket/unlisted", environment=credentials) as service:
            assert service.get("/health/ready")
            service.logged("The blob store has no installation id and cannot be listed")
            model = service.train(service.upload(example_csv(50))["id"], training=QUICK)
            S3Blobs("s3://bucket/unlisted").delete(f"models/{model}")
            problem(service.http.get(f"/v1/models/{model}/export"), 410, "blob_missing")


@pytest.mark.parametrize("may_list", [[], ["s3:ListBucket"]])
@pytest.mark.parametrize("lacking", OBJECT_RIGHTS)
def test_a_lacking_right_is_neither_an_outage_nor_damage(allowed, lacking, may_list):
    with allowed([right for right in OBJECT_RIGHTS if right != lacking] + may_list), pytest.raises(Misconfigured):
        S3Blobs("s3://bucket/rights").get("models/absent")


def test_a_job_that_may_not_store_its_result_fails_with_the_reason(moto, tmp_path):
    credentials = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
    with Service(tmp_path, blob_url="s3://bucket/denied", environment=credentials, max_attempts=2) as service:
        dataset, deny = service.upload(example_csv(50))["id"], {"Effect": "Deny", "Principal": "*"}
        deny |= {"Action": "s3:PutObject", "Resource": "arn:aws:s3:::bucket/denied/checkpoints/*"}
        allow = {"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": "arn:aws:s3:::bucket/*"}
        client(moto, "s3").put_bucket_policy(Bucket="bucket", Policy=json.dumps({"Statement": [deny, allow]}))
        job = service.finished(service.submit(dataset, training=QUICK))
    assert (job["status"], "S3 answers 403" in job["error"]["detail"]) == ("failed", True)


def test_lasting_faults_are_told_from_outages(link, monkeypatch, tmp_path):
    with pytest.raises(Misconfigured, match="NoSuchBucket"):
        S3Blobs("s3://misspelt/spn").get("models/any")
    (tmp_path / "file").touch()
    with pytest.raises(Misconfigured, match="Not a directory"):
        FolderBlobs(tmp_path / "file/blobs").check()
    link.alter = lambda answer: answer.replace(b"HTTP/1.1 200", b"HTTP/1.1 503")
    with pytest.raises(Unavailable) as raised:
        S3Blobs("s3://bucket/busy").check()
    assert raised.value.status == 503
    monkeypatch.setenv("AWS_ENDPOINT_URL", link.url.replace("http:", "https:"))
    with pytest.raises(Misconfigured, match="scheme"):
        S3Blobs("s3://bucket/plain").check()
