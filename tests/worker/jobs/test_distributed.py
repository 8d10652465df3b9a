"""One consensus problem over several workers."""

import shutil
import signal
import subprocess

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from solvers import solve
from solvers.inputs.blocks import LocalBlocks
from solvers.inputs.examples import Examples
from solvers.problems.learning.model import distributed
from tests.harness import Redis, Service, until
from tests.samples import ENDLESS, classification, saved

X, y = classification(900, 12)
PROBLEM = {"type": "logistic_regression", "l1": 2}
EXPECTED = solve(PROBLEM | {"data": {"X": X, "y": y}})


def in_parts(api, save=lambda rows: saved(np.savez, X=X[rows], y=y[rows])):
    # Sorted by class, so that no block alone sees both.
    parts = np.array_split(np.argsort(y, kind="stable"), 4)
    return PROBLEM | {
        "data": [{"dataset": api.upload(save(rows))["id"]} for rows in parts],
        "distributed": True,
    }


def test_coordinators_fill_every_slot_without_deadlock(api):
    text = in_parts(
        api, lambda rows: saved(lambda file: dump_svmlight_file(X[rows], y[rows], file))
    )
    inline = PROBLEM | {
        "data": {"X": X.tolist(), "y": y.tolist()},
        "blocks": 3,
        "distributed": True,
    }
    for job_id in [api.submit(problem) for problem in (in_parts(api), text, inline)]:
        result = api.result(job_id)
        assert (result["status"], result["certificate"]) == ("converged", "duality_gap")
        assert result["objective"] == pytest.approx(EXPECTED.objective, rel=1e-6)
    until(lambda: api.read("/v1/workers")["workers"][0]["blocks"] == 0)


@pytest.mark.parametrize("fields", [{"l1": 0}, {"penalty_factors": [0, 1, 1] * 4}], ids=str)
def test_features_without_a_penalty_have_a_bound_too(api, fields):
    result = api.solve(in_parts(api) | fields)
    assert (result["status"], result["certificate"]) == ("converged", "duality_gap")
    local = solve(PROBLEM | {"data": {"X": X, "y": y}} | fields)
    assert -1e-9 <= 1 - local.objective / result["objective"] <= result["gap"] + 1e-12


@pytest.mark.parametrize("apart", [1e-4, 1e-7, 1e-10])
def test_a_near_copy_does_not_fool_the_blocks(apart):
    hidden = y + np.random.default_rng(0).normal(size=len(y))
    fields = PROBLEM | {"l1": 0, "blocks": 3, "distributed": True}
    result, same_span = (
        solve(fields | {"data": {"X": np.column_stack([X, extra]), "y": y}}, max_iterations=200)
        for extra in (X[:, 0] + apart * hidden, hidden)
    )
    assert same_span.status == "converged"
    assert result.objective - same_span.objective <= (result.gap + 1e-6) * result.objective


@pytest.mark.skipif(not shutil.which("redis-server"), reason="TLS needs a system redis-server")
@pytest.mark.slow
def test_redis_over_tls(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *options], check=True, capture_output=True)
    with (
        Redis(tmp_path, tls=(key, certificate)) as redis,
        Service(tmp_path, redis_url=redis.url, workers=1) as service,
    ):
        assert service.api.solve(in_parts(service.api))["status"] == "converged"


@pytest.mark.slow
def test_blocks_move_when_a_worker_goes_and_returns(tmp_path):
    with Redis(tmp_path) as redis:
        shared = {"redis_url": redis.url, "workers": 1}
        second = Service(tmp_path, "worker", **shared)
        with Service(tmp_path, **shared) as first:
            api, problem = first.api, in_parts(first.api)
            job_id = api.submit(problem, **ENDLESS | {"penalty": 1e6})

            def runs_on(*blocks):
                until(
                    lambda: (
                        sorted(w["blocks"] for w in api.read("/v1/workers")["workers"]) == [*blocks]
                    )
                )
                reached = api.iteration(job_id)
                until(lambda: api.iteration(job_id) > reached + 5)

            runs_on(4)
            with second:
                runs_on(2, 2)
                (helper,) = second.descendants("helper")
                helper.suspend()  # as if cut off
                runs_on(4)
                helper.resume()
                runs_on(2, 2)
                second.stop(signal.SIGKILL)
                runs_on(4)
            api.post(f"/v1/jobs/{job_id}/cancel")
            result = api.result(job_id)
            trace = api.read(f"/v1/jobs/{job_id}/trace")
            assert (result["status"], api.job(job_id)["attempts"]) == ("cancelled", 1)

    order = np.argsort(y, kind="stable")
    same = PROBLEM | {"data": {"X": X[order], "y": y[order]}, "blocks": 4}
    local = solve(same, **ENDLESS | {"penalty": 1e6, "max_iterations": result["iterations"]})
    np.testing.assert_allclose(trace["dual_residual"], local.trace["dual_residual"], rtol=1e-5)


@pytest.mark.parametrize("columns", [[3], [0, 2, 5, 7, 11], range(12)], ids=len)
def test_a_block_that_works_in_pieces_gives_the_products_of_the_whole(monkeypatch, columns):
    monkeypatch.setattr(distributed, "_PIECE_ENTRIES", 200)
    rng, columns = np.random.default_rng(0), np.array(columns)
    far, weights = X + 1e6, rng.random(len(y))
    examples = Examples(y=y, width=12, take=far.__getitem__, nonzeros=None)
    parts = [distributed.RowBlock(examples, rows) for rows in (slice(0, 500), slice(500, 900))]
    features = distributed.SpreadFeatures(LocalBlocks(parts), [500, 400], 12)
    design = features.design(columns, weights, centred=True)

    near = far[:, columns] - 1e6
    whole = (near - np.average(near, axis=0, weights=weights)) * np.sqrt(weights)[:, None]
    w, r = rng.normal(size=(len(columns), 2)), rng.normal(size=len(y))
    R = design.triangle(np.eye(len(columns)))
    assert np.allclose(design.times(w), whole @ w)
    assert np.allclose(design.transpose_times(r), whole.T @ r)
    assert np.allclose(design.squares(), (whole**2).sum(axis=0))
    assert np.allclose(design.gram(), whole.T @ whole) and np.allclose(R.T @ R, whole.T @ whole)
