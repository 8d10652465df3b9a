"""The ways to install: the client alone, the compose file and the image."""

import json
import os
import re
import shlex
import subprocess
import sys
import zipfile

import pytest
import yaml

from tests.harness import Api, Service
from tests.samples import TINY
from tests.test_docs import ROOT, blocks
from worker.settings import Settings


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout.strip()


def test_the_compose_file_passes_on_every_setting_that_it_does_not_fix():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    fixed = {"host", "port", "data_dir", "sentinel_master", "sentinel_password"}
    for name in ("api", "worker"):
        passed = {key.removeprefix("ARADMM_").lower() for key in services[name]["environment"]}
        assert passed == Settings.model_fields.keys() - fixed


CALLER = """
import importlib.util, numpy as np
from aradmm import Client

assert not any(map(importlib.util.find_spec, ["scipy", "pydantic", "numba"]))
X = np.random.default_rng(0).normal(size=(2000, 2))
result = Client().solve({"type": "elastic_net", "data": {"X": X, "y": X @ [1, 2]}}, progress=len)
assert result.status == "converged" and abs(result.job.predict(X[:1] * 0 + 1)["scores"] - 3) < 0.01
"""


@pytest.mark.slow
def test_the_client_alone_as_the_manual_installs_it(server, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "app")
    environment = os.environ | {"ARADMM_URL": server.url, "PYTHONPATH": ""}
    environment["PATH"] = f"{tmp_path}/app/bin{os.pathsep}{os.environ['PATH']}"
    steps = blocks(ROOT / "docs/reference/python.md", "console").replace(
        "/path/to/aradmm", str(ROOT)
    )
    run("bash", "-ec", steps, env=environment, cwd=tmp_path)
    run("python", "-c", CALLER, env=environment, cwd=tmp_path)


@pytest.mark.slow
def test_the_wheel_holds_every_file_of_its_packages(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    files = run("git", "ls-files", "aradmm", "service", "solvers", "worker", cwd=ROOT).split()
    assert files and set(files) <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.image
def test_the_image_serves_a_job_from_a_read_only_root(tmp_path):
    """Its base is a stand-in from debootstrap, and its packages are wheels made beforehand."""
    base, wheels = tmp_path / "base", tmp_path / "wheels"
    os.environ["BUILDAH_ISOLATION"] = "chroot"
    store = "--storage-driver=vfs", f"--root={tmp_path}/images", f"--runroot={tmp_path}/run"

    def buildah(*arguments):
        return run("buildah", *store, *arguments)

    packages = "--include=python3-pip,python-is-python3"
    run("debootstrap", "--variant=minbase", packages, "bookworm", base)
    pins = "-c", ROOT / "constraints.txt"
    needed = ROOT, "hatchling", "async-timeout"  # the last for Debian's early Python 3.11
    run(sys.executable, "-m", "pip", "wheel", "-w", wheels, *pins, *needed)
    blank = buildah("from", "scratch")
    buildah("copy", blank, base, "/")
    offline = "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels", "PIP_BREAK_SYSTEM_PACKAGES=1"
    buildah("config", *(f"--env={variable}" for variable in offline), blank)
    named = re.match(r"FROM (\S+)", (ROOT / "Dockerfile").read_text())[1]
    buildah("commit", "--rm", blank, f"localhost/{named}")
    buildah("build", "--pull-never", f"--volume={wheels}:/wheels:ro", "--tag=aradmm", ROOT)

    config = json.loads(buildah("inspect", "--type=image", "aradmm"))["OCIv1"]["config"]
    root = buildah("mount", buildah("from", "--pull-never", "aradmm"))
    start = f"""
        mount --bind -o ro {root} {root}
        mount --rbind /dev {root}/dev; mount --rbind /proc {root}/proc
        mount -t tmpfs tmpfs {root}/tmp; mount -t tmpfs -o uid=1000 tmpfs {root}/data
        exec chroot --userspec={config["User"]} {root} env -i -C {config["WorkingDir"]} \
            {shlex.join(config["Env"])} HOME=/home/aradmm ARADMM_API_KEYS=key \
            ARADMM_HOST=127.0.0.1 ARADMM_PORT=0 {shlex.join(config["Entrypoint"])} "$0"
    """
    launcher = "unshare", "--mount", "sh", "-ec", start
    with Service(tmp_path, *config["Cmd"], launcher=launcher) as service:
        api = Api(service.url, "key")
        data = {"dataset": api.upload(ROOT / "examples/houses.csv")["id"], "target": "price"}
        result = api.solve(TINY | {"data": data})
        assert result["status"] == "converged"
        assert api.get(f"/v1/jobs/{result['id']}/plot.png").is_success
        assert not re.search("Compiling|WARNING|Traceback", service.log.read_text())
