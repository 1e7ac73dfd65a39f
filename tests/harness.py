"""Real service processes for the tests, and shorthand for talking to them."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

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


def problem(response, status, code=None):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert body["status"] == status
    assert code in (None, body["code"]), body
    return body["detail"]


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

    def ask(self, model_id, question, **body):
        return self.post(f"/v1/models/{model_id}/{question}", body)

    def checkpoints(self, job_id):
        return self.get(f"/v1/jobs/{job_id}/checkpoints")["items"]


APPLE = {"variety": "gala", "weight_g": 150.5, "diameter_mm": 71, "sugar_brix": 13.1, "blemishes": 1, "grade": "table"}
LONG = {"training": {"chains": 2, "sweeps": 450, "draws": 6}}  # time enough to break something
ENDLESS = {"training": {"chains": 1, "sweeps": 10_000_000}}
EAGER = {"checkpoint_seconds": 0.1, "lease_seconds": 2}


def fingerprint(service, model_id):
    """Answers of a model of the example table, to be compared to the last bit."""
    densities = service.ask(model_id, "marginal", rows=[APPLE, {"weight_g": {"min": 200}}], uncertainty=True)
    return densities, service.ask(model_id, "sample", n=5, seed=1)
