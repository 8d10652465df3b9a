"""A solver that has nothing to say for a long time is not taken for dead.

A slot sends forty heartbeats in a lease, so the short one here packs minutes into seconds.
"""

import shutil
import time

import numpy as np
import pytest

from tests.harness import Service, until
from tests.samples import ENDLESS, regression, slow_problem

pytestmark = pytest.mark.slow


def test_a_batch_a_search_and_an_answer_that_waits_for_room(tmp_path, small_disk):
    X, y = regression()
    search = {"type": "elastic_net", "data": {"X": X.tolist(), "y": y.tolist()}, "l1": "auto"}
    batch = {"type": "quadratic_program", "P": np.eye(2).tolist(), "A": [[1, 1]], "lower": [1]}
    batch["batch"] = {"q": [[1, 2], [3, 4]]}
    with Service(tmp_path, workers=3, lease_seconds=1.2, min_free_bytes=0) as service:
        api = service.api
        large = slow_problem(api, 500)[0]
        (small_disk / "filler").write_bytes(bytes(shutil.disk_usage(small_disk).free - 55 * 10**5))
        jobs = [api.submit(large, max_iterations=2)]
        jobs += [api.submit(one, **ENDLESS | {"penalty": 1e-14}) for one in (search, batch)]
        until(lambda: all(api.job(job)["state"] == "running" for job in jobs))
        time.sleep(40)
        assert [(one["state"], one["attempts"]) for one in map(api.job, jobs)] == [
            ("running", 1)
        ] * 3
        assert [api.iteration(job) for job in jobs[1:]] <= [1, 1]  # each is still in one fit
        (small_disk / "filler").unlink()
        assert api.result(jobs[0])["iterations"] == 2
