"""The Python client and the command line, against a real server."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import sparse

from aradmm import AradmmError, Client
from aradmm.client import Result
from service.schemas import ResultView
from solvers import solve
from solvers.problems import PROBLEMS
from tests.harness import free_port
from tests.samples import ENDLESS, regression

X, y = regression(1200)
FRAME = pd.DataFrame(X, columns=list("abcde"))
EXPECTED = solve({"type": "elastic_net", "data": {"X": X, "y": y}}).solution


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture
def table(tmp_path):
    FRAME.assign(y=y).to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def test_importing_loads_no_server():
    code = "import aradmm, sys; print({'numba', 'fastapi', 'celery', 'solvers'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("form", ["numpy", "sparse", "pandas", "frame", "path"])
def test_every_kind_of_data(client, api, table, form):
    data, new = {
        "numpy": ({"X": X, "y": y}, X),
        "sparse": ({"X": sparse.coo_matrix(X), "y": y.tolist()}, sparse.csr_array(X)),
        "pandas": ({"X": FRAME, "y": pd.Series(y, name="a")}, FRAME.iloc[:, ::-1]),
        "frame": ({"dataset": FRAME.assign(y=y), "target": "y"}, FRAME),
        "path": ({"dataset": table, "target": "y"}, table),
    }[form]
    before, rows = api.read("/v1/datasets", limit=1), []
    result = client.solve({"type": "elastic_net", "data": data}, progress=rows.append)
    np.testing.assert_allclose(result.solution["coef"], EXPECTED["coef"], atol=1e-9)
    assert [row["iteration"] for row in rows] == result.job.trace()["iteration"].tolist()
    predictions = result.job.predict(new)["predictions"]
    np.testing.assert_allclose(predictions, X @ EXPECTED["coef"] + EXPECTED["intercept"], atol=1e-8)
    assert api.read("/v1/datasets", limit=1) == before


def test_large_arrays_infinities_and_errors(client):
    image = np.random.default_rng(0).random((400, 300))
    problem = {"type": "tv_denoising", "image": image, "weight": 0}
    np.testing.assert_array_equal(client.solve(problem).solution["image"], image)
    program = {"type": "quadratic_program", "q": np.ones(1), "x_lower": [2], "x_upper": [np.inf]}
    assert client.solve(program).objective == 2
    with pytest.raises(AradmmError, match=r"problem\.weight") as refusal:
        client.submit(problem | {"weight": -1})
    assert refusal.value.status == 422


@pytest.mark.parametrize("side", [8, 40])
def test_a_mask_hides_its_fill_value(client, side):
    matrix = np.ma.masked_equal(
        np.where(np.eye(side)[::-1] * (np.arange(side) < 2), -9999, 1), -9999
    )
    for run in (client.solve, solve):
        solution = run({"type": "robust_pca", "matrix": matrix}).solution
        np.testing.assert_allclose(solution["low_rank"], 1, atol=1e-3)
        assert np.abs(solution["sparse"]).max() < 1e-3
        for data in ({"X": matrix, "y": np.ones(side)}, {"X": matrix.data, "y": matrix[:, 0]}):
            with pytest.raises((AradmmError, ValueError), match="masked"):
                run({"type": "elastic_net", "data": data})


def test_a_stream_outlasts_a_restart_of_the_api(server, client):
    image = np.random.default_rng(0).random((100, 100))
    job, seen = client.submit({"type": "tv_denoising", "image": image}, **ENDLESS), []
    with pytest.raises(TimeoutError):
        job.wait(0.1)
    for row in job.stream():
        seen.append(row["iteration"])
        if len(seen) == 5:
            server.kill("api")
            job.cancel()
    assert seen == job.trace()["iteration"].tolist()


def command(folder, *arguments):
    line = [sys.executable, "-m", "aradmm", *map(str, arguments)]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True)


def test_solve_command(server, table, tmp_path):
    fit = ["solve", table, "--url", server.url, "--problem", "elastic_net"]
    run = command(tmp_path, *fit, "--target", "y")
    assert run.returncode == 0 and run.stdout.startswith("converged"), run.stderr
    answer = json.loads((tmp_path / "table.result.json").read_text())
    np.testing.assert_allclose(answer["solution"]["coef"], EXPECTED["coef"], atol=1e-9)
    brief = "--set", "max_iterations=1", "--set", "polish=false"
    assert command(tmp_path, *fit, "--target", "5", *brief).returncode == 3
    run = command(tmp_path, *fit, "--target", "price")
    assert run.returncode == 2 and "no column 'price'" in run.stderr
    assert command(tmp_path, *fit, "--url", f"http://127.0.0.1:{free_port()}").returncode == 5

    Image.fromarray(np.eye(8, dtype=np.uint8) * 200).save(tmp_path / "eye.png")
    command(tmp_path, "solve", "eye.png", "--url", server.url, "--problem", "tv_denoising")
    assert Image.open(tmp_path / "eye.result.png").size == (8, 8)


def test_demo(tmp_path):
    rows = [line.split() for line in command(tmp_path, "demo").stdout.splitlines()[3:]]
    iterations = {row[0]: int(row[2]) for row in rows}
    assert len(iterations) == 9
    assert iterations["aradmm_plus"] < iterations["aradmm"] < iterations["vanilla"]


def test_the_command_finds_its_target_in_any_case(server, tmp_path):
    rows = "".join(f"{i % 7},{'ab'[i % 7 > 3]}\n" for i in range(60))
    (tmp_path / "birds.csv").write_text(f"length,Species\n{rows}")
    run = command(tmp_path, "solve", "birds.csv", "--url", server.url, "--target", "species")
    assert run.returncode == 0, run.stderr
    assert json.loads((tmp_path / "birds.result.json").read_text())["classes"] == ["a", "b"]


def test_a_result_has_every_field_of_the_reply():
    assert ResultView.model_fields.keys() - Result.__dataclass_fields__.keys() == {
        "validation",
        "held_out",
    }


def test_a_frame_may_take_its_target_from_a_file(server, tmp_path):
    np.save(tmp_path / "y.npy", [2.0, 4.0, 6.0])
    data = {"X": pd.DataFrame({"x": [1, 2, 3]}), "y": tmp_path / "y.npy"}
    result = Client(server.url).solve({"type": "elastic_net", "data": data, "l1": 0})
    assert result.solution["coef"] == pytest.approx([2])


def test_class_weights_may_be_keyed_by_numpy_labels(client):
    labels = (y > 0).astype(int)
    weights = dict(zip(np.unique(labels), [1.0, 3.0], strict=True))
    problem = {"type": "logistic_regression", "data": {"X": X, "y": labels}}
    expected = solve(problem | {"class_weight": {"0": 1, "1": 3}})
    result = client.solve(problem | {"class_weight": weights})
    assert result.objective == pytest.approx(expected.objective)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ([], 2),
        (["--target=y", "--set=speed=1"], 2),
        (["--target=y", "--set=tol=null", "--set=l2=.5"], 0),
    ],
)
def test_the_command_leaves_no_upload_behind(server, api, table, tmp_path, arguments, code):
    before = api.read("/v1/datasets", limit=1)
    run = command(tmp_path, "solve", table, "--url", server.url, *arguments)
    assert run.returncode == code, run.stderr
    assert api.read("/v1/datasets", limit=1) == before


def test_records_may_hold_dates(client):
    days = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=50), "y": np.arange(50.0)})
    data = {"dataset": days, "target": "y", "dates": True, "impute": True}
    job = client.solve({"type": "elastic_net", "data": data}).job
    new = days[:3].assign(day=days.day[:2])  # the last has no date
    expected = job.predict(new)["predictions"]
    assert job.predict(new.to_dict("records"))["predictions"] == pytest.approx(expected)
    record = {"day": days.day[1].date()}
    assert job.predict([record])["predictions"] == pytest.approx(expected[1:2])


@pytest.mark.parametrize(
    "problem",
    [{"type": name} | problem.example for name, problem in PROBLEMS.items()]
    + [
        {"type": "elastic_net", "data": {"X": X[:60], "y": y[:60]}, "l1": "auto"},
        {"type": "tv_denoising", "image": X[:400].reshape(40, 50)},
        {"type": "quadratic_program", "q": [1], "A": [[1]], "lower": 2, "x_upper": 1},
        {"type": "quadratic_program", "P": [[1]], "batch": {"q": [[1], [2]]}},
    ],
    ids=lambda problem: problem["type"],
)
def test_a_result_in_this_process_has_the_attributes_of_the_clients(client, problem):
    served, local = client.solve(problem), solve(problem)
    of_a_server = {"job", "id", "png_scale", "has_original"}
    of_a_server |= {"quality", "confusion", "feature_spreads", "feature_rows"}
    compared_below = {"solve_seconds", "stages", "trace", "path"}
    for name in (name for name in dir(served) if not name.startswith("_")):
        if name in of_a_server:
            assert getattr(local, name) is None
        elif name not in compared_below:
            np.testing.assert_equal(getattr(local, name), getattr(served, name), err_msg=name)
    assert (local.path or {}).items() <= (served.path or {}).items()
    assert bool(local.path) == bool(served.path) and local.solve_seconds > 0
    assert local.trace.keys() == served.trace.keys()
    assert local.trace["gap"] == served.trace["gap"]
    assert [stage["steps"] for stage in local.stages] == [stage["steps"] for stage in served.stages]
