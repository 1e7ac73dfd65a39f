"""Schemathesis over the whole OpenAPI document. SPN_TEST_EXAMPLES lengthens the run."""

import os
import subprocess
import sys
from pathlib import Path

from app.example import example_csv
from tests.harness import QUICK, Service

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_no_request_gets_a_500_or_an_answer_outside_the_schema(tmp_path):
    with Service(tmp_path, max_query_rows=2000) as service:
        dataset = service.upload(example_csv(100))["id"]
        job = service.submit(dataset, training=QUICK, alias="prod")
        ids = {"dataset_id": dataset, "job_id": job, "model_id": service.model_of(job), "name": "prod"}
        # Real ids take requests past the 404. Deleting keeps random ones, so that these last.
        known = "".join(f'"path.{name}" = "{value}"\n' for name, value in ids.items())
        config = f'[[operations]]\nexclude-method = "DELETE"\n[operations.parameters]\n{known}"query.wait" = 0\n'
        (tmp_path / "schemathesis.toml").write_text(config)
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", "--seed", "1"]
        command += ["--checks", CHECKS, "--max-examples", os.environ.get("SPN_TEST_EXAMPLES", "6"), "--no-color"]
        command += ["--phases", "coverage,fuzzing" if "SPN_TEST_EXAMPLES" in os.environ else "fuzzing"]
        run = subprocess.run([*command, "--suppress-health-check", "all"], cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout[-6000:] + run.stderr
        answered = {entry["path"].rsplit("/")[-1] for entry in service.logs() if entry.get("status") == 200}
        assert {"sample", "moments", "trace", "export"} <= answered
