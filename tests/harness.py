"""Real service processes for the tests, and shorthand for talking to them."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

SPN = str(Path(sys.executable).with_name("spn"))
QUICK = {"chains": 2, "sweeps": 20, "draws": 4}


def until(condition, seconds=60, what="the condition"):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} did not come about within {seconds} s"
        time.sleep(0.12)
    return result


def skip_outside_ci(reason):
    """What a developer's machine may lack, CI must have."""
    if os.environ.get("SPN_TEST_EVERYTHING"):
        pytest.fail(reason)
    pytest.skip(reason)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def problem(response, status, code=None):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert body["status"] == status
    assert code in (None, body["code"]), body
    return body["detail"]


class Brake:
    """Holds chains at a chosen sweep, so that no job can end before a test has broken what it means to break.

    Processes take part through `environment`; tests/brake/sitecustomize.py is their side of it.
    """

    def __init__(self, folder):
        self._path = Path(folder) / "brake.json"
        path = os.pathsep.join(filter(None, [str(Path(__file__).with_name("brake")), os.environ.get("PYTHONPATH")]))
        self.environment = {"PYTHONPATH": path, "TEST_BRAKE": str(self._path)}

    def hold(self, sweep, chain=0):
        """That chain and later ones stop there, but still write checkpoints and obey signals, unless it is sweep 0."""
        self._path.with_suffix(".new").write_text(json.dumps([chain, sweep]))
        self._path.with_suffix(".new").replace(self._path)

    def release(self):
        self._path.unlink(missing_ok=True)

    def run_to(self, service, job_id, sweep):
        """Waits for chain 0's checkpoint of that sweep, and returns the process that holds the chain."""
        self.hold(sweep)
        until(lambda: any(c["sweep"] >= sweep for c in service.checkpoints(job_id)), 300, "a checkpoint")
        started = [e for e in service.logs() if e["message"] == "task started" and e["job_id"] == job_id]
        return psutil.Process(started[-1]["pid"])

    def start(self, service, dataset_id, spec, sweep=10):
        """A job, held at that sweep with a checkpoint, and the process that runs it."""
        until(lambda: all(job["finished_at"] for job in service.get("/v1/jobs")["items"]), 300, "earlier jobs' end")
        self.hold(sweep)
        job_id = service.submit(dataset_id, **spec)
        return job_id, self.run_to(service, job_id, sweep)


def program(name):
    """A Debian package's program, which may be in a folder that only root has on its PATH."""
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or skip_outside_ci(f"{name} is not installed")


class Process:
    """One `spn` command. Settings are keyword arguments: `lease_seconds=2` is SPN_LEASE_SECONDS."""

    def __init__(self, folder, *arguments, environment=None, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data_dir = self.folder / "data"
        self.arguments = [SPN, *map(str, arguments), "--data-dir", str(self.data_dir)]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("SPN_", "AWS_"))}
        self.environment = inherited | (environment or {}) | {f"SPN_{k.upper()}": str(v) for k, v in settings.items()}

    def start(self):
        self.log_path = self.folder / f"{self.arguments[1]}-{time.time_ns()}.log"
        with self.log_path.open("w") as log:
            self.popen = subprocess.Popen(self.arguments, env=self.environment, stdout=log, stderr=log, cwd=self.folder)
        return self

    def logs(self):
        lines = self.log_path.read_text().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]

    def logged(self, message, seconds=300, **fields):
        """The first entry that has these fields and starts with `message`. The first start may have to compile."""

        def entry():
            found = [e for e in self.logs() if e["message"].startswith(message) and fields.items() <= e.items()]
            assert found or self.popen.poll() is None, self.log_path.read_text()
            return found[0] if found else None

        return until(entry, seconds, f"the log line {message!r}")

    def family(self):
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(self.popen.pid)
            return [process, *process.children(recursive=True)]
        return []

    def kill(self):
        for process in self.family() if self.popen.poll() is None else []:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()

    def run(self):
        """To its end. Returns the exit status, and what it printed beside its log."""
        with self:
            status = self.popen.wait(300)
        return status, "\n".join(line for line in self.log_path.read_text().splitlines() if not line.startswith("{"))

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Service(Process):
    def __init__(self, folder, workers=1, *arguments, key=None, **settings):
        super().__init__(folder, "serve", "--port", 0, "--workers", workers, *arguments, **settings)
        self.key = key

    def start(self):
        super().start()
        try:
            self.url = self.logged("serving at")["url"]
        except BaseException:
            self.kill()
            raise
        headers = {"Authorization": f"Bearer {self.key}"} if self.key else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=300, trust_env=False)
        return self

    def get(self, path, **arguments):
        response = self.http.get(path, **arguments)
        assert response.is_success, response.text
        return response.json()

    def post(self, path, body=None, **arguments):
        response = self.http.post(path, json=body, **arguments)
        assert response.is_success, response.text
        return response.json()

    def upload(self, content, **fields):
        return self.post("/v1/datasets", files={"file": content}, data={k: json.dumps(v) for k, v in fields.items()})

    def submit(self, dataset_id, **spec):
        return self.post("/v1/jobs", {"dataset_id": dataset_id, **spec})["id"]

    def job(self, job_id):
        return self.get(f"/v1/jobs/{job_id}")

    def finished(self, job_id, seconds=300):
        def ended():
            job = self.job(job_id)
            return job if job["status"] not in ("queued", "running") else None

        return until(ended, seconds, "the job's end")

    def model_of(self, job_id):
        job = self.finished(job_id)
        assert job["status"] == "succeeded", job
        return job["model_id"]

    def train(self, dataset_id, **spec):
        return self.model_of(self.submit(dataset_id, **spec))

    def import_released_model(self):
        """A model of the example table, for a service without workers."""
        return self.post("/v1/models/import", content=(Path(__file__).parent / "released/2/model.spn").read_bytes())[
            "id"
        ]

    def ask(self, model_id, question, **body):
        return self.post(f"/v1/models/{model_id}/{question}", body)

    def samples(self):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metrics(self):
        return {sample.name: sample.value for sample in self.samples()}

    def checkpoints(self, job_id):
        return self.get(f"/v1/jobs/{job_id}/checkpoints")["items"]


APPLE = {"variety": "gala", "weight_g": 150.5, "diameter_mm": 71, "sugar_brix": 13.1, "blemishes": 1, "grade": "table"}
LONG = {"training": {"chains": 2, "sweeps": 80, "burn_in": 20, "draws": 6}}  # a `Brake` makes it last
ENDLESS = {"training": {"chains": 1, "sweeps": 10_000_000}}
EAGER = {"checkpoint_seconds": 0.1, "lease_seconds": 2}


def fingerprint(service, model_id):
    """Answers of a model of the example table, to be compared to the last bit."""
    densities = service.ask(model_id, "marginal", rows=[APPLE, {"weight_g": {"min": 200}}], uncertainty=True)
    return densities, service.ask(model_id, "sample", n=5, seed=1)
