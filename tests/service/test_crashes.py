"""Real processes killed, frozen and stopped on the embedded stack. The model must be that of an unbroken run."""

import os
import signal
import time

import psutil
import pytest

from app.example import example_csv
from tests.harness import APPLE, EAGER, ENDLESS, LONG, QUICK, Process, Service, fingerprint, is_gone, problem, until


@pytest.fixture(scope="module")
def fragile(tmp_path_factory, brake):
    with Service(tmp_path_factory.mktemp("fragile"), environment=brake.environment, **EAGER) as running:
        running.fruit = running.upload(example_csv())["id"]
        yield running


def test_kills_of_the_chain_the_worker_and_the_service(fragile, brake, unbroken):
    job, runner = brake.start(fragile, fragile.fruit, LONG)
    runner.kill()
    fragile.logged("going on from the checkpoint of sweep 10", job_id=job)
    runner = brake.run_to(fragile, job, 27)
    runner.parent().kill()
    until(lambda: is_gone(runner), what="the end of the orphaned chain")
    brake.run_to(fragile, job, 44)

    family = fragile.family()
    family[0].kill()
    until(lambda: all(map(is_gone, family)), what="the end of the killed service's children")
    brake.run_to(fragile.start(), job, 61)
    fragile.kill()
    brake.release()
    assert fingerprint(fragile.start(), fragile.model_of(job)) == unbroken(LONG)
    fragile.logged("going on from the checkpoint of sweep 61", job_id=job)
    assert sorted(checkpoint["chain"] for checkpoint in fragile.checkpoints(job)) == [0, 1]


def test_a_frozen_worker_that_wakes_changes_nothing(fragile, brake, unbroken):
    job, runner = brake.start(fragile, fragile.fruit, LONG)
    while not freeze_outside_sqlite(fragile, runner):
        runner.resume()
    brake.release()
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


def test_ctrl_c_checkpoints_leaves_nothing_and_a_damaged_checkpoint_is_skipped(tmp_path, brake, unbroken):
    brake.hold(10)
    with Service(tmp_path, environment=brake.environment, checkpoint_seconds=86_400) as service:
        job = service.submit(service.upload(example_csv())["id"], **LONG)
        for earlier, sweep in enumerate((10, 30)):  # only the signal writes a checkpoint
            until(lambda sweep=sweep: service.metrics()["spn_sweeps_total"] == sweep, 300, "the brake's sweep")
            assert len(service.checkpoints(job)) == earlier
            family = service.family()
            for process in family:  # as a terminal does
                process.send_signal(signal.SIGINT)
            assert service.popen.wait(60) == 0
            assert all(map(is_gone, family))
            assert "Traceback" not in service.log_path.read_text()
            if earlier:
                flip_a_bit(max(service.data_dir.glob(f"blobs/checkpoints/{job}*")))
            brake.hold(30)
            service.start()
        brake.release()
        assert fingerprint(service, service.model_of(job)) == unbroken(LONG)
        assert "checksum" in service.logged("skipping the checkpoint of sweep 30", job_id=job)["message"]
        service.logged("going on from the checkpoint of sweep 10", job_id=job)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_a_job_that_keeps_killing_its_worker_fails_with_the_reason(fragile, brake):
    brake.hold(0)
    job = fragile.submit(fragile.fruit, **ENDLESS)
    for attempt in range(1, 6):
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


def test_a_chain_whose_draws_were_damaged_runs_again(fragile, brake, unbroken):
    brake.hold(10, chain=1)
    job = fragile.submit(fragile.fruit, **LONG)
    fragile.logged("task finished", job_id=job, task="chain 0")
    flip_a_bit(next(fragile.data_dir.glob(f"blobs/draws/{job}*")))
    brake.release()
    assert fingerprint(fragile, fragile.model_of(job)) == unbroken(LONG)
    fragile.logged("chain 0 must run again", job_id=job)


def test_a_cancelled_chain_leaves_no_checkpoint_once_its_dataset_is_deleted(fragile, brake):
    brake.hold(0)
    dataset = fragile.upload(example_csv(50))["id"]
    job = fragile.submit(dataset, **ENDLESS)
    fragile.logged("sampling", job_id=job)
    fragile.post(f"/v1/jobs/{job}/cancel")
    assert fragile.http.delete(f"/v1/datasets/{dataset}").status_code == 204
    brake.release()
    fragile.logged("task stopped", job_id=job)
    assert fragile.checkpoints(job) == []
    assert not list(fragile.data_dir.glob(f"blobs/*/{job}*"))


def test_each_sweep_is_counted_once(fragile, brake):
    def counted():
        return fragile.metrics()["spn_sweeps_total"] - before

    before = fragile.metrics()["spn_sweeps_total"]
    job, runner = brake.start(fragile, fragile.fruit, LONG, sweep=30)
    runner.suspend()
    until(lambda: runner.status() == psutil.STATUS_STOPPED)
    for path in fragile.data_dir.glob(f"blobs/checkpoints/{job}*"):
        path.unlink()
    brake.hold(5)
    runner.kill()
    until(lambda: any(checkpoint["sweep"] == 5 for checkpoint in fragile.checkpoints(job)), 300, "a new start")
    assert counted() == 30
    brake.release()
    fragile.model_of(job)
    fragile.model_of(fragile.post(f"/v1/jobs/{job}/resume", {"sweeps": 7})["id"])
    assert counted() == 2 * (80 + 7)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_full_disk_is_a_503_that_jobs_ride_out(fragile, brake, unbroken):
    loaded = fragile.train(fragile.fruit, training=QUICK)
    before, (job, _) = fingerprint(fragile, loaded), brake.start(fragile, fragile.fruit, LONG)
    for process in fragile.family():  # every write to a file now fails
        process.rlimit(psutil.RLIMIT_FSIZE, (0, psutil.RLIM_INFINITY))
    try:
        brake.release()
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
