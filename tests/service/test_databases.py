"""Databases as people run them: behind PgBouncer, old, locked down or misnamed."""

import os
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import text

from app.core.errors import Misconfigured, Unavailable
from app.example import example_csv
from app.store.database import Database
from benchmarks.servers import free_port, unprivileged_user
from tests.harness import QUICK, Process, Service, fingerprint, problem, program, skip_outside_ci
from tests.stack import Server, scratch_database


def written(address):
    return address.render_as_string(hide_password=False)


@pytest.fixture
def address():
    with scratch_database() as created:
        yield created


@pytest.fixture
def administer(address):
    with psycopg.connect(written(address), autocommit=True) as connection:
        yield connection.execute


@pytest.fixture
def as_guest(address, administer):
    """The URL of a user who may log in, and no more."""
    name = f"spn_guest_{os.urandom(4).hex()}"
    administer(f"CREATE ROLE {name} LOGIN PASSWORD 'a-password'; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    yield address.set(username=name, password="a-password")
    administer(f"DROP OWNED BY {name}; DROP ROLE {name}")


@pytest.fixture
def pooled(address):
    """Through PgBouncer in transaction mode, where all clients take turns on one server connection."""
    port, login = free_port(), f"user={address.username} password={address.password or 'unused'}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "pgbouncer.ini").write_text(
            f"[databases]\n{address.database} = host={address.host} port={address.port or 5432} {login}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"
        )
        with Server([program("pgbouncer"), Path(folder, "pgbouncer.ini")], port, user=unprivileged_user()):
            yield written(address.set(host="127.0.0.1", port=port))


def test_pgbouncer_in_transaction_mode(pooled, tmp_path, unbroken):
    with Service(tmp_path, 2, database_url=pooled) as service:
        job = service.submit(service.upload(example_csv())["id"], training=QUICK)
        with ThreadPoolExecutor(4) as pool:  # psycopg would prepare a statement at its fifth use
            assert {job["id"] for job in pool.map(service.job, [job] * 60)} == {job}
        assert fingerprint(service, service.model_of(job)) == unbroken({"training": QUICK})
        assert [entry for entry in service.logs() if entry["level"] == "ERROR"] == []
    timeouts = "SELECT current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout')"
    with Database(pooled).transaction() as session:
        assert session.execute(text(timeouts)).one() == ("20s", "15s")
    with psycopg.connect(pooled) as neighbour:
        assert neighbour.execute(timeouts).fetchone() == ("0", "0")


def test_hosts_that_migrate_at_once_make_one_installation(address, administer):
    command = [sys.executable, "-c", "import sys, app.store.database as d; d.Database(sys.argv[1]).migrate()"]
    hosts = [subprocess.Popen([*command, written(address)]) for _ in range(3)]
    assert [host.wait(300) for host in hosts] == [0, 0, 0]
    assert administer("SELECT count(*) FROM spn_installation").fetchone() == (1,)


def test_the_urls_own_options_win_and_psycopg2_is_understood(address):
    for query, expected in (({}, "3"), ({"connect_timeout": "17"}, "17")):
        with Database(address.set(drivername="postgresql+psycopg2", query=query)).single_statement() as connection:
            assert connection.connection.driver_connection.info.get_parameters()["connect_timeout"] == expected


def test_a_user_without_rights_gets_a_sentence(address, administer, as_guest, tmp_path):
    status, said = Process(tmp_path, "migrate", database_url=written(as_guest)).run()
    assert (status, said) == (1, "Error: The database cannot be used: permission denied for schema public.")
    Database(address).migrate()
    administer(f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {as_guest.username}")
    administer(f"REVOKE INSERT ON datasets FROM {as_guest.username}")
    status, said = Process(tmp_path, "worker", database_url=written(as_guest)).run()
    assert (status, said) == (1, "Error: The database user lacks the right to INSERT on datasets.")
    with Service(tmp_path, 0, database_url=written(as_guest)) as service:
        assert "INSERT on datasets" in problem(service.http.get("/health/ready"), 503)
        refused = service.http.post("/v1/datasets", content=example_csv(30))
        assert "permission denied for table datasets" in problem(refused, 500, "database_misconfigured")
        assert "retry-after" not in refused.headers


def test_lasting_errors_of_postgres_are_no_outage(address, administer):
    Database(address).migrate()
    for wrong, cause in (
        (address.set(database="no_such_database"), "does not exist"),
        (address.set(username="no_such_user"), "no_such_user"),
        (address.set(query={"sslmode": "sometimes"}), "sslmode"),
        (address.set(query={"ssl": "true"}), "invalid connection option"),
        (address.set(query={"options": "-c default_transaction_read_only=on"}), "read-only"),
    ):
        with pytest.raises(Misconfigured, match=cause):
            Database(wrong).check()
    administer("UPDATE spn_alembic_version SET version_num = '9999'")
    with pytest.raises(Misconfigured, match="newer release"):
        Database(address).migrate()


def test_passing_errors_are_an_outage(address):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for url, statement in (
            (address.set(host="127.0.0.1", port=closed.getsockname()[1]), "SELECT 1"),
            (address, "SELECT pg_terminate_backend(pg_backend_pid())"),
            (address, "SET LOCAL statement_timeout = 1; SELECT pg_sleep(60)"),
        ):
            with pytest.raises(Unavailable) as raised, Database(url).transaction() as session:
                session.execute(text(statement))
            assert raised.value.status == 503


def test_sqlite_tells_a_lock_from_a_lasting_error(tmp_path):
    url = f"sqlite:///{tmp_path}/spn.sqlite?timeout=0"
    with Database(url).transaction() as holder:
        holder.execute(text("CREATE TABLE held (x)"))
        with pytest.raises(Unavailable) as raised:
            Database(url).migrate()
    assert raised.value.status == 503
    with pytest.raises(Misconfigured, match="syntax error"), Database(url).transaction() as session:
        session.execute(text("SELECT what this version cannot parse"))
    (tmp_path / "text").write_text("not a database\n" * 100)
    with pytest.raises(Misconfigured, match="not a database"):
        Database(f"sqlite:///{tmp_path}/text").migrate()
    with pytest.raises(Misconfigured, match="writable folder"):
        Database(f"sqlite:///{tmp_path}/absent/spn.sqlite").migrate()


@pytest.mark.parametrize("url", ["mysql://spn:a-password@127.0.0.1/spn", "postgresql://spn:a-password@:x", "sqlite://"])
def test_a_url_that_cannot_work_gets_a_sentence(tmp_path, url):
    status, said = Process(tmp_path, "migrate", database_url=url).run()
    assert (status, said.startswith("Error: SPN_DATABASE_URL must"), "a-password" in said) == (1, True, False)


def test_sqlite_from_before_returning(tmp_path):
    library = os.environ.get("SPN_TEST_OLD_SQLITE") or skip_outside_ci("set SPN_TEST_OLD_SQLITE, as .ci/run does")
    old = {"LD_PRELOAD": library}
    is_old = "import sqlite3; assert sqlite3.sqlite_version_info < (3, 35)"
    subprocess.run([sys.executable, "-c", is_old], env=os.environ | old, check=True)
    with Service(tmp_path, environment=old) as service:
        dataset = service.upload(example_csv(100))["id"]
        job = service.submit(dataset, training=QUICK, tuning={"trials": 2})
        service.model_of(job)
        service.model_of(service.post(f"/v1/jobs/{job}/resume", {"sweeps": 2})["id"])
        assert service.http.delete(f"/v1/datasets/{dataset}").status_code == 204
        assert not list(service.data_dir.glob("blobs/checkpoints/*"))
