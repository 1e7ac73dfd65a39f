"""Real processes killed, frozen and stopped on the embedded stack. The model must be that of an unbroken run."""

import os
import signal
import time

import psutil
import pytest

from app.example import example_csv
from tests.harness import APPLE, EAGER, ENDLESS, LONG, QUICK, Process, Service, fingerprint, problem, until


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("fragile"), **EAGER, max_attempts=3, orphan_seconds=3) as running:
        running.fruit = running.upload(example_csv())["id"]
        yield running


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def next_checkpoint(service, job):
    """Waits for one, and returns the process that wrote it."""
    before = {checkpoint["id"] for checkpoint in service.checkpoints(job)}
    until(lambda: {checkpoint["id"] for checkpoint in service.checkpoints(job)} - before, 300, "a checkpoint")
    return psutil.Process([e["pid"] for e in service.logs() if e["message"] == "task started"][-1])


def test_kills_of_the_chain_the_worker_and_the_service(fragile, unbroken):
    job = fragile.submit(fragile.fruit, **LONG)
    next_checkpoint(fragile, job).kill()
    fragile.logged("going on from the checkpoint", job_id=job)
    runner = next_checkpoint(fragile, job)
    runner.parent().kill()
    until(lambda: is_gone(runner), what="the end of the orphaned chain")
    next_checkpoint(fragile, job)

    family = fragile.family()
    family[0].kill()
    until(lambda: all(map(is_gone, family)), what="the end of the killed service's children")
    next_checkpoint(fragile.start(), job)
    fragile.kill()
    assert fingerprint(fragile.start(), fragile.model_of(job)) == unbroken(LONG)
    fragile.logged("going on from the checkpoint", job_id=job)
    assert sorted(checkpoint["chain"] for checkpoint in fragile.checkpoints(job)) == [0, 1]


def test_a_frozen_worker_that_wakes_changes_nothing(fragile, unbroken):
    job = fragile.submit(fragile.fruit, **LONG)
    runner = next_checkpoint(fragile, job)
    while not freeze_outside_sqlite(fragile, runner):
        runner.resume()
    with Process(fragile.folder, "worker", **EAGER) as other:
        model = fragile.model_of(job)
        other.logged("going on from the checkpoint", job_id=job)
        before = fragile.job(job), fragile.checkpoints(job), fragile.get(f"/v1/jobs/{job}/trace")
        runner.resume()
        fragile.logged("task stopped", job_id=job, pid=runner.pid)
        other.popen.terminate()
        assert other.popen.wait(30) == 0
    assert (fragile.job(job), fragile.checkpoints(job), fragile.get(f"/v1/jobs/{job}/trace")) == before
    assert fingerprint(fragile, model) == unbroken(LONG)


def freeze_outside_sqlite(service, runner):
    """SQLite cannot take its one write lock back from a frozen process, as PostgreSQL can."""
    import sqlite3

    runner.suspend()
    until(lambda: runner.status() == psutil.STATUS_STOPPED)
    connection = sqlite3.connect(service.data_dir / "spn.sqlite", timeout=0.5)
    try:
        connection.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError:
        return False
    finally:
        connection.close()
    return True


def test_ctrl_c_checkpoints_leaves_nothing_and_a_damaged_checkpoint_is_skipped(fragile, unbroken):
    job = fragile.submit(fragile.fruit, **LONG)
    next_checkpoint(fragile, job)
    next_checkpoint(fragile, job)
    family, signalled = fragile.family(), time.time()
    for process in family:  # as a terminal does
        process.send_signal(signal.SIGINT)
    assert fragile.popen.wait(30) == 0
    assert all(map(is_gone, family))
    assert "Traceback" not in fragile.log_path.read_text()
    newest = max(fragile.data_dir.glob(f"blobs/checkpoints/{job}*"), key=os.path.getmtime)
    assert newest.stat().st_mtime >= signalled - 0.02
    flip_a_bit(newest)

    assert fingerprint(fragile.start(), fragile.model_of(job)) == unbroken(LONG)
    assert "checksum" in fragile.logged("skipping the checkpoint", job_id=job)["message"]
    fragile.logged("going on from the checkpoint", job_id=job)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_a_job_that_keeps_killing_its_worker_fails_with_the_reason(fragile):
    job = fragile.submit(fragile.upload(example_csv(30_000))["id"], **ENDLESS)
    for attempt in (1, 2, 3):
        os.kill(fragile.logged("task started", job_id=job, attempt=attempt)["pid"], signal.SIGKILL)
    ended = fragile.finished(job)
    assert (ended["status"], ended["error"]["code"]) == ("failed", "too_many_attempts")
    assert "signal 9" in ended["error"]["detail"]


def test_damaged_files_give_errors_and_never_numbers(fragile):
    dataset = fragile.upload(example_csv(50))["id"]
    model = fragile.train(dataset, training=QUICK)
    flip_a_bit(fragile.data_dir / "blobs/models" / model)
    assert "checksum" in problem(fragile.http.post(f"/v1/models/{model}/density", json={"rows": [APPLE]}), 410)
    problem(fragile.http.get(f"/v1/models/{model}/export"), 410, "model_damaged")
    flip_a_bit(fragile.data_dir / "blobs/datasets" / dataset)
    assert fragile.finished(fragile.submit(dataset, training=QUICK))["error"]["code"] == "dataset_damaged"


def test_a_chain_whose_draws_were_damaged_runs_again(fragile, unbroken):
    job = fragile.submit(fragile.fruit, **LONG)
    fragile.logged("task finished", job_id=job, task="chain 0")
    flip_a_bit(next(fragile.data_dir.glob(f"blobs/draws/{job}*")))
    assert fingerprint(fragile, fragile.model_of(job)) == unbroken(LONG)
    fragile.logged("chain 0 must run again", job_id=job)


def test_orphaned_blobs_are_collected(fragile):
    orphan = fragile.data_dir / "blobs/datasets/orphan"
    orphan.write_bytes(b"left by a crash")
    until(lambda: not orphan.exists(), what="the orphan's deletion")
    assert (fragile.data_dir / "blobs/datasets" / fragile.fruit).exists()


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_full_disk_is_a_503_that_jobs_ride_out(fragile, unbroken):
    loaded = fragile.train(fragile.fruit, training=QUICK)
    before, job = fingerprint(fragile, loaded), fragile.submit(fragile.fruit, **LONG)
    next_checkpoint(fragile, job)
    for process in fragile.family():  # every write to a file now fails
        process.rlimit(psutil.RLIMIT_FSIZE, (0, psutil.RLIM_INFINITY))
    try:
        for response in (
            fragile.http.post("/v1/datasets", content=example_csv()),
            fragile.http.post("/v1/jobs", json={"dataset_id": fragile.fruit}),
            fragile.http.get("/health/ready"),
        ):
            problem(response, 503)
            assert response.headers["retry-after"]
        assert fingerprint(fragile, loaded) == before
        time.sleep(3)  # longer than a lease
    finally:
        for process in fragile.family():
            process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
    assert fingerprint(fragile, fragile.model_of(job)) == unbroken(LONG)


def test_a_second_service_on_the_same_folder_is_refused(fragile):
    with Process(fragile.folder, "serve", "--port", 0) as second:
        assert second.popen.wait(60) == 1
    assert "Another `spn serve`" in second.log_path.read_text()
