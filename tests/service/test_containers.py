"""The image's recipe, the Compose file and the manual's Kubernetes example, as far as they go without an engine."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from llvmlite import binding

from app.cli.service import serve, worker
from app.core.settings import Settings
from app.spn.numerics.processor import portable_level
from tests.harness import SPN

ROOT = Path(__file__).parents[2]
DOCKERFILE, MANUAL = (ROOT / "Dockerfile").read_text(), (ROOT / "docs/operations.md").read_text()
MANIFESTS = list(yaml.safe_load_all(re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1]))
API, WORKER = (own["spec"]["template"]["spec"] for own in MANIFESTS if own["kind"] == "Deployment")
DRAIN_SECONDS, MARGIN_SECONDS = Settings.model_fields["drain_seconds"].default, 5

# Its arguments are features that the processor is to lack.
KERNEL = """
import sys
from llvmlite import binding

features = binding.get_host_cpu_features()
features.update(dict.fromkeys(sys.argv[1:], False))
binding.get_host_cpu_features = lambda: features

from app.spn.numerics.jit import kernel

@kernel
def twice(x):
    return 2 * x

assert twice(21) == 42
print(twice.targetctx.codegen().magic_tuple()[1:], len(twice.stats.cache_hits))
"""


def test_the_kubernetes_example_fits_its_schema():
    version = re.search(r"schema of Kubernetes (\d+\.\d+)", MANUAL)[1]
    for manifest in MANIFESTS:
        kubernetes_validate.validate(manifest, version, strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(MANIFESTS[0] | {"spek": {}}, version, strict=True)


def test_the_kubernetes_example_names_commands_and_routes_that_exist(service):
    for pod, command in ((API, serve), (WORKER, worker)):
        name, *arguments = pod["containers"][0]["args"]
        assert command.make_context(name, arguments).command.name == name
    probed = {value["httpGet"]["path"] for name, value in API["containers"][0].items() if name.endswith("Probe")}
    assert probed == {"/health/live", "/health/serving"} <= service.get("/openapi.json")["paths"].keys()


def test_the_api_is_given_the_time_to_drain():
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["api"]
    assert int(compose["stop_grace_period"].removesuffix("s")) >= DRAIN_SECONDS + MARGIN_SECONDS
    sleep = API["containers"][0]["lifecycle"]["preStop"]["sleep"]["seconds"]
    assert API["terminationGracePeriodSeconds"] >= sleep + DRAIN_SECONDS + MARGIN_SECONDS


def test_the_image_copies_every_package_and_nothing_that_is_ignored(pytestconfig):
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {source for line in lines for source in line.split()}
    packages = json.loads(re.search(r"^packages = (.*)", pytestconfig.inipath.read_text(), re.MULTILINE)[1])
    assert set(packages) <= copied <= set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))


def test_the_entry_point_passes_its_arguments_on():
    entry_point = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.MULTILINE)[1])
    path = os.pathsep.join([os.path.dirname(SPN), os.environ["PATH"]])
    run = subprocess.run([*entry_point, "two words"], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert (run.returncode, "'two words'" in run.stderr) == (2, True)


def test_kernels_compiled_as_in_the_image_serve_other_processors(tmp_path):
    (tmp_path / "twice.py").write_text(KERNEL)
    assert "SPN_PORTABLE_KERNELS=1" in DOCKERFILE
    assert "RUN spn compile --all && NUMBA_CPU_NAME=generic spn compile --all" in DOCKERFILE

    def target_and_cache_hits(*lacking, **settings):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {"SPN_PORTABLE_KERNELS": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **settings}
        return subprocess.check_output([sys.executable, tmp_path / "twice.py", *lacking], env=environment, text=True)

    level = portable_level(binding.get_host_cpu_features())
    assert target_and_cache_hits() == f"('{level}', '') 0\n"
    assert target_and_cache_hits(NUMBA_CPU_NAME="generic").startswith("('generic', '')")
    assert target_and_cache_hits("avx512f", "sha", "adx") == f"('{level}', '') 1\n"
    assert target_and_cache_hits("avx2") == target_and_cache_hits("fma") == "('generic', '') 1\n"
    assert target_and_cache_hits(SPN_PORTABLE_KERNELS="0").endswith(" 0\n")
