"""Archive a data folder in the current format: `python -m tests.stored.make`, once per format."""

import json
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from solvers.problems import PROBLEMS
from tests.harness import Service, until
from tests.samples import ENDLESS, TINY, saved
from worker.store.bundle import FORMAT

PIXELS = np.random.default_rng(0).integers(256, size=(12, 12, 2), dtype=np.uint8)
FILES = {
    "table": "size,kind,price\n1,a,2\n2,b,5\n3,a,5\n4,b,9\n",
    "libsvm": "1 1:1 3:2\n-1 2:1\n1 1:2\n-1 2:3 3:1\n",
    "image": saved(Image.fromarray(PIXELS).save, "png"),
    "program": "NAME\nROWS\n N c\n G r\nCOLUMNS\n x c 1 r 1\nRHS\n b r 2\nENDATA\n",
}


def fill(api):
    """Returns what a later release must still answer, and the work that it must still do."""
    ids = {kind: {"dataset": api.upload(content)["id"]} for kind, content in FILES.items()}
    stored = [
        {"type": "elastic_net", "data": ids["table"] | {"target": "price"}},
        {"type": "kernel_svm", "data": ids["libsvm"]},
        {"type": "tv_denoising", "image": ids["image"], "weight": 9},
        {"type": "quadratic_program", "model": ids["program"]},
    ]
    problems = stored + [{"type": name} | kind.example for name, kind in PROBLEMS.items()]
    jobs = [api.solve(problem)["id"] for problem in problems]
    body = {"problem": TINY, "vary": {"problem.l1": [1, 0.1]}, "folds": 2}
    study = api.post("/v1/studies", json=body, headers={"Prefer": "wait=60"}).json()

    paths = [f"/v1/jobs/{job}{part}" for job in jobs for part in ("", "/result", "/trace")]
    paths += ["/v1/datasets", f"/v1/studies/{study['id']}"]
    rows = [{"data": ids["table"]}, {"data": ids["libsvm"]}]
    predictions = [
        [job, body, api.post(f"/v1/jobs/{job}/predict", json=body).json()["scores"]]
        for job, body in zip(jobs, rows, strict=False)
    ]
    replies = {path: api.read(path) for path in paths}
    running = api.submit(stored[2], **ENDLESS)
    queued = api.submit(stored[0])
    until(lambda: api.iteration(running))
    return {
        "replies": replies,
        "predictions": predictions,
        "running": running,
        "queued": [queued, jobs[0]],
        "solved": list(zip(jobs, problems, strict=True)),
    }


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Service(folder, workers=1) as service:
            (folder / "expected.json").write_text(json.dumps(fill(service.api)))
        for name in ("redis.log", "ballast"):
            (folder / "data/redis" / name).unlink()
        with tarfile.open(Path(__file__).with_name(f"format-{FORMAT}.tar.xz"), "x:xz") as archive:
            for member in ("data", "expected.json"):
                archive.add(folder / member, member)


if __name__ == "__main__":
    main()
