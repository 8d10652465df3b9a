"""The OpenAPI schema holds against Schemathesis, and makes a client that works."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CHECKS = "not_a_server_error,status_code_conformance,"
CHECKS += "content_type_conformance,response_schema_conformance"


@pytest.mark.slow
def test_schemathesis(server, tmp_path):
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"]
    options = [
        "--checks",
        CHECKS,
        "--seed",
        "1",
        "--max-examples",
        "8",
        "--phases",
        "examples,fuzzing",
    ]
    run = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-6000:]


GENERATED = """
import io, sys
from generated import Client, models
from generated.api.datasets import upload_dataset
from generated.api.jobs import submit_job
from generated.api.results import get_result, predict
from generated.types import File

client = Client(sys.argv[1], raise_on_unexpected_status=True)
file = File(io.BytesIO(b"a,b\\n0,1\\n1,3\\n2,5\\n"), "table.csv")
dataset = upload_dataset.sync(client=client, body=models.UploadDatasetBody(file=file))
inline = models.InlineData(x=[[0], [1], [2]], y=[1, 3, 5])
for data in (inline, models.StoredData(dataset=dataset.id, target="b")):
    problem = models.ElasticNet(type_="elastic_net", data=data, l1=0, l2=0)
    job = submit_job.sync(client=client, body=models.JobRequest(problem), prefer="wait=60")
    result = get_result.sync(job.id, client=client)
    assert result.status == "converged" and abs(result.solution["coef"][0] - 2) < 1e-6
    rows = models.PredictRequest(models.NewRows(x=[[3]]))
    assert abs(predict.sync(job.id, client=client, body=rows).predictions[0] - 7) < 1e-6
"""


@pytest.mark.slow
def test_a_generated_client(server, tmp_path):
    tools = Path(sys.prefix) / "generator" / "bin"
    if not tools.exists():
        pytest.skip("`make test-slow` installs the generator")

    def run(*command):
        environment = os.environ | {"PATH": str(tools)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    source = "--url", f"{server.url}/openapi.json"
    said = run(
        "openapi-python-client", "generate", *source, "--meta=none", "--output-path=generated"
    )
    assert "Unable to" not in said and "will not be generated" not in said, said
    run("python", "-c", GENERATED, server.url)
