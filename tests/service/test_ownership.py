"""Nothing is deleted that is another program's or another installation's, or that an older database has yet to meet."""

import shutil
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, Table

from app.core.errors import Misconfigured
from app.core.settings import Settings
from app.example import example_csv
from app.store.database import Database, new_id
from app.store.datasets import add_dataset, load_table
from app.store.models import delete_model
from app.store.orphans import collect_orphans, find_orphans
from app.store.ownership import MARKER
from app.store.store import Store
from tests.harness import QUICK, SPN, Service, fingerprint, problem, until
from tests.stack import scratch_database

RELEASED = Path(__file__).parents[1] / "released/1/data"
MODEL, DATASET = (next(RELEASED.glob(f"blobs/{kind}/*")) for kind in ("models", "datasets"))
AT_ONCE = 1e-9
NO_DETAILS = {"name": None, "detected": {}, "warnings": []}


def migrated(data_dir, **settings):
    store = Store(Settings(data_dir=data_dir, **{"orphan_seconds": AT_ONCE} | settings))
    store.database.migrate()
    return store


@pytest.fixture
def released(tmp_path):
    """A data folder as version 1 left it: neither its database nor its blob store has an installation id."""
    return shutil.copytree(RELEASED, tmp_path / "data")


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def sql(database, *statements):
    with closing(sqlite3.connect(database, isolation_level=None)) as connection:
        return [connection.execute(statement).fetchall() for statement in statements][-1]


def leave_orphan(data_dir, kind="models", id_=None):
    key = f"{kind}/{id_ or new_id()}"
    (data_dir / "blobs" / kind).mkdir(exist_ok=True)
    shutil.copy(DATASET if kind == "datasets" else MODEL, data_dir / "blobs" / key)
    return key


def spn(data_dir, *arguments):
    run = subprocess.run([SPN, *arguments, "--data-dir", data_dir], capture_output=True, text=True, input="")
    return run.returncode, run.stdout + run.stderr


def test_only_the_services_own_files_are_collected(tmp_path):
    theirs = {
        "models/churn.pkl": b"a pickle",
        "datasets/imagenet/train-0001.tar": b"pictures",
        "models/507f1f77bcf86cd799439011": b"named by another program as we name ours",
        "models/507f1f77bcf86cd799439011.20240131": b"and as we name a file that is being written",
        f"models/{new_id()}.spn": MODEL.read_bytes(),  # an export
        f"checkpoints/{new_id()}-{new_id()}/weights": b"in a folder",
        "probes/0123456789abcdef": b"ready or not",
        "set-aside/notes.txt": b"text",
    }
    for key, content in theirs.items():
        (tmp_path / "blobs" / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "blobs" / key).write_bytes(content)
    store = migrated(tmp_path, set_aside_seconds=AT_ONCE)
    assert store.ownership.check()
    leave_orphan(tmp_path)
    leave_orphan(tmp_path, "draws", f"{new_id()}-{new_id()}")
    leave_orphan(tmp_path, "datasets", f"{new_id()}.0badc0de")
    (tmp_path / "blobs/probes/fedcba9876543210").write_bytes(b"ready")
    for _ in ("set aside", "delete", "delete the note"):
        collect_orphans(store)
    left = files(tmp_path / "blobs")
    assert left.pop(MARKER)
    assert left == theirs


def test_an_orphan_is_spared_then_set_aside_and_only_then_deleted(released):
    key = leave_orphan(released)
    collect_orphans(migrated(released, orphan_seconds=3600, set_aside_seconds=AT_ONCE))
    patient = migrated(released)
    assert [(orphan.key, orphan.set_aside) for orphan in find_orphans(patient)] == [(key, None)]
    for _ in range(3):
        collect_orphans(patient)
    assert [orphan.key for orphan in find_orphans(patient) if orphan.set_aside <= time.time()] == [key]
    collect_orphans(migrated(released, set_aside_seconds=AT_ONCE))
    assert not (released / "blobs" / key).exists()
    assert files(RELEASED / "blobs").items() <= files(released / "blobs").items()


def test_a_blob_that_is_named_again_is_no_longer_set_aside(released):
    store, database = migrated(released), released / "spn.sqlite"
    sql(database, "CREATE TABLE newer AS SELECT * FROM models", "DELETE FROM models")
    collect_orphans(store)
    assert list(released.glob("blobs/set-aside/*"))
    sql(database, "INSERT INTO models SELECT * FROM newer")
    collect_orphans(migrated(released, set_aside_seconds=AT_ONCE))
    assert not list(released.glob("blobs/set-aside/*"))
    assert (released / "blobs/models" / MODEL.name).exists()


def test_version_1_adopts_its_store_from_many_processes_at_once(released):
    leave_orphan(released)  # a backup copies the database first, so its blobs may be ahead
    stores = [migrated(released) for _ in range(6)]
    table = load_table(stores[0], DATASET.name)
    with ThreadPoolExecutor(len(stores)) as pool:
        assert len(list(pool.map(lambda store: add_dataset(store, table, NO_DETAILS), stores))) == len(stores)
    assert [((released / "blobs" / MARKER).read_text().strip(),)] == sql(
        released / "spn.sqlite", "SELECT id FROM spn_installation"
    )


def test_version_1_on_postgres_is_migrated_and_adopts_its_store(released):
    with scratch_database() as address:
        url = address.render_as_string(hide_password=False)
        with Database(url).transaction() as session, Database(f"sqlite:///{released}/spn.sqlite").transaction() as old:
            config = Config(attributes={"connection": session.connection()})
            config.set_main_option("script_location", "migrations:.")
            command.upgrade(config, "0001")
            for name in ("datasets", "jobs", "tasks", "checkpoints", "models"):
                table = Table(name, MetaData(), autoload_with=old.connection())
                session.execute(table.insert(), old.execute(table.select()).mappings().all())
        store = migrated(released, database_url=url)
        store.database.check()
        assert store.ownership.check()
        assert store.blobs_in_use() == files(RELEASED / "blobs").keys()


@pytest.mark.parametrize("uploads", [0, 1, 9])
def test_a_version_1_database_that_strayed_into_a_store_does_not_adopt_it(released, tmp_path, uploads):
    (stray := tmp_path / "stray").mkdir()
    shutil.copy(RELEASED / "spn.sqlite", stray)
    sql(stray / "spn.sqlite", *(f"DELETE FROM {t}" for t in ("checkpoints", "tasks", "jobs", "models", "datasets")))
    for key in (leave_orphan(released, "datasets") for _ in range(uploads)):
        sql(stray / "spn.sqlite", f"INSERT INTO datasets VALUES ('{key.partition('/')[2]}', 0, '{key}', '{{}}')")
    before = files(released / "blobs")
    with pytest.raises(Misconfigured, match="the database does not know"):
        collect_orphans(migrated(stray, blob_url=str(released / "blobs"), set_aside_seconds=AT_ONCE))
    assert files(released / "blobs") == before


def test_a_database_does_not_adopt_a_store_without_its_files(released, tmp_path):
    store = migrated(released, blob_url=str(tmp_path / "unmounted"))
    with pytest.raises(Misconfigured, match="holds none of the files"):
        load_table(store, DATASET.name)
    assert files(tmp_path / "unmounted") == {}


def test_a_copy_of_a_version_1_database_deletes_nothing_from_the_originals_store(released, tmp_path):
    copy = shutil.copytree(released, tmp_path / "staging")
    assert migrated(released).ownership.check()
    before = files(released / "blobs")
    delete_model(migrated(copy, blob_url=str(released / "blobs")), MODEL.name)
    assert files(released / "blobs") == before


def test_the_migration_drops_checkpoints_whose_dataset_is_gone(released):
    sql(released / "spn.sqlite", "UPDATE jobs SET dataset_id = 'deleted' WHERE status = 'succeeded'")
    migrated(released)
    statuses = "SELECT status FROM checkpoints JOIN jobs ON jobs.id = job_id"
    assert sql(released / "spn.sqlite", statuses) == [("running",)]


@pytest.mark.parametrize("is_marked", [False, True])
def test_a_service_on_the_wrong_database_says_so_until_told_to_adopt(released, tmp_path, is_marked):
    if is_marked:
        migrated(released).ownership.check()
    before, blobs = files(released / "blobs"), released / "blobs"
    with Service(tmp_path / "wrong", 0, blob_url=blobs) as wrong:
        assert wrong.logged("The blob store is not this database's")["level"] == "ERROR"
        assert "spn blobs adopt" in problem(wrong.http.get("/health/ready"), 503)
        problem(wrong.http.post("/v1/datasets", content=example_csv(30)), 500, "store_mismatch")
        assert files(blobs) == before
        adopt = [SPN, "blobs", "adopt", "--data-dir", wrong.data_dir]
        for answer, status in (("n", 503), ("y", 200)):
            subprocess.run(adopt, env=wrong.environment, input=answer, text=True, capture_output=True)
            assert wrong.http.get("/health/ready").status_code == status
    with pytest.raises(Misconfigured, match="it is marked as installation"):
        migrated(released).ownership.check()


def test_an_older_database_beside_newer_blobs_costs_no_model(tmp_path):
    with Service(tmp_path / "live") as live:
        (backup := tmp_path / "restored/data").mkdir(parents=True)
        with closing(sqlite3.connect(live.data_dir / "spn.sqlite")) as source:
            source.execute(f"VACUUM INTO '{backup}/spn.sqlite'")
        dataset = live.upload(example_csv(100))
        model = live.train(dataset["id"], training=QUICK)
        answers = fingerprint(live, model)
    shutil.copytree(live.data_dir / "blobs", backup / "blobs")
    with Service(backup.parent, orphan_seconds=0.5) as restored:
        restored.logged(f"set aside the orphaned blob models/{model}")
        assert restored.get("/health/ready")
        listed = spn(backup, "blobs", "list")[1].splitlines()
        assert any(line.startswith(f"models/{model} ") and "kept until" in line for line in listed)
        assert spn(backup, "blobs", "restore", "models/../spn.sqlite")[0] == 1
        assert spn(backup, "blobs", "restore", "--all")[0] == 0
        assert fingerprint(restored, model) == answers
        assert restored.get(f"/v1/datasets/{dataset['id']}")["columns"] == dataset["columns"]
        assert fingerprint(restored, restored.train(dataset["id"], training=QUICK)) == answers
        until(lambda: not list(backup.glob("blobs/set-aside/models-*")), what="the note's end")
