"""However much a request declares, the API stays small and goes on answering."""

import random
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from solvers.problems import PROBLEMS
from tests.harness import Api, Service, until
from tests.samples import TINY, regression, saved

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="needs Linux's /proc"),
]
HUGE = (2 * 10**7, 5 * 10**7, 10**8)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    settings = {"memory_limit": 5 * 10**8, "api_keys": "red,blue", "max_job_seconds": 8}
    with Service(tmp_path_factory.mktemp("heavy"), workers=1, **settings) as service:
        yield service
        assert "Traceback" not in service.log.read_text()


@pytest.fixture
def api(service):
    """After the test, it checks that the API's peak memory has grown by under 100 MB."""
    (process,) = service.descendants("api")
    folder = Path(f"/proc/{process.pid}")

    def peak():
        return 1024 * int(re.search(r"VmHWM:\s+(\d+)", (folder / "status").read_text())[1])

    (folder / "clear_refs").write_text("5")
    before = peak()
    yield Api(service.url, "red")
    assert peak() - before < 10**8


def sparse(height, width):
    return {"shape": [height, width], "rows": [0], "cols": [0], "values": [1.0]}


def example(name):
    return {"type": name} | PROBLEMS[name].example


PICTURE = {"type": "tv_restoration", "weight": 1}
BEYOND_THE_EXAMPLES = [
    TINY | {"sample_weight": [1] * 6, "offset": [0] * 6, "penalty_factors": [1] * 3},
    TINY | {"l1": "auto", "cv": {"groups": [0, 0, 1, 1, 2, 2], "folds": 3}, "coef_lower": [0] * 3},
    example("quadratic_program") | {"batch": {"q": [[1, 2, 3]], "lower": [[0, 0]]}},
    example("quadratic_program") | {"relax": True},
    {"type": "composite", "terms": [{"function": "nuclear", "shape": [2, 2]}]},
    {"type": "composite", "terms": [{"function": "psd_cone", "A": [[1], [0], [1]], "sizes": [2]}]},
    example("tv_denoising") | {"mask": [[0] * 6] * 4},
    PICTURE | {"image": [[1, 2], [3, 4]], "angles": [0, 90], "shape": [2, 2]},
    PICTURE | {"image": [[1, 2, 3]], "operator": [[1, 1, 1, 1]], "shape": [2, 2]},
]


def inflations(value, rng, field=""):
    """Copies of a request, in each of which one array or size has become huge."""
    if field in ("shape", "sizes"):
        for size in (6000, 10**5, 10**9):
            yield [size] * len(value)
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from (value | {name: new} for new in inflations(inner, rng, name))
    elif field == "terms":
        for at, term in enumerate(value):
            yield from ([*value[:at], new, *value[at + 1 :]] for new in inflations(term, rng))
    elif isinstance(value, list):
        height, width = np.atleast_2d(value).shape
        yield sparse(rng.choice(HUGE), width)
        yield sparse(height, rng.choice(HUGE))
        yield sparse(rng.choice(HUGE), rng.choice(HUGE))
        if field != "X":  # This one is small enough to be fitted.
            yield sparse(side := rng.randint(6000, 16000), side)


def assert_refused(api, problem, naming=""):
    reply = api.try_submit(problem)
    assert reply.status_code == 422, (str(problem)[:500], reply.text)
    assert naming in reply.json()["detail"]


@pytest.mark.parametrize(
    "problem", [*map(example, PROBLEMS), *BEYOND_THE_EXAMPLES], ids=lambda problem: problem["type"]
)
def test_every_inflated_size_is_refused(api, problem):
    assert api.solve(problem)["status"] == "converged"
    for inflated in inflations(problem, random.Random(0)):
        assert_refused(api, inflated)


def test_sizes_that_agree_with_each_other_are_refused_for_their_memory(api):
    n = 10**7
    stored = {"dataset": api.upload(saved(np.save, np.ones((300, 400))))["id"]}
    wide = {"dataset": api.upload(b"1 1:1\n2 50000000:1\n")["id"]}
    many_classes = {"X": sparse(76_800, 2), "y": list(range(256)) * 300}
    composites = [
        {"terms": [{"function": "nuclear", "shape": [6000, 6000]}]},
        {"terms": [{"function": "psd_cone", "A": sparse(4000 * 4001 // 2, 1)}]},
        {"q": sparse(1, 10**5), "terms": [{"function": "l1"}] * 500},
        {"terms": [{"function": "l1", "A": sparse(10**6, 2)}] * 500},
        {"terms": [{"function": "l1", "A": stored}] * 5000},
    ]
    for problem in [
        *({"type": "composite"} | fields for fields in composites),
        {"type": "quadratic_program", "q": sparse(1, n), "P": sparse(n, n), "A": sparse(n, n)},
        {"type": "quadratic_program", "batch": {"q": sparse(6000, 6000)}},
        {"type": "elastic_net", "data": {"X": sparse(n, 2), "y": sparse(n, 1)}},
        {"type": "elastic_net", "data": wide},
        {"type": "linear_svm", "data": many_classes},
        {"type": "kernel_svm", "data": many_classes},
        {"type": "low_rank_least_squares", "data": {"X": sparse(2, 10**5), "y": sparse(2, 10**5)}},
        PICTURE | {"image": [[1, 2, 3]], "operator": sparse(1, n), "shape": [1000, 10**4]},
        PICTURE | {"image": sparse(10**5, 2), "angles": [0, 90]},
    ]:
        assert_refused(api, problem, "GB of memory")


def test_a_study_and_a_rerun_are_held_to_the_same(api):
    small = {"type": "composite", "terms": [{"function": "nuclear", "shape": [2, 2]}]}
    terms = [{"function": "nuclear", "shape": [6000, 6000]}]
    job_id = api.solve(small)["id"]
    long_values = {"problem.data.y": [[1.25] * 50_000], "problem.l1": list(range(1000))}
    for path, body, naming in [
        (f"/v1/jobs/{job_id}/rerun", {"changes": {"terms": terms}}, "GB of memory"),
        ("/v1/studies", {"problem": small, "vary": {"problem.terms": [terms]}}, "GB of memory"),
        ("/v1/studies", {"problem": TINY, "vary": long_values}, "too large"),
    ]:
        assert naming in api.post(path, json=body).json()["detail"]


def test_a_heavy_job_that_fits_is_solved_and_rerun_as_any_other(api):
    n, wait = 300_000, {"Prefer": "wait=60"}
    problem = {"type": "quadratic_program", "q": sparse(1, n), "x_lower": -2}
    job = api.post("/v1/jobs", json={"problem": problem}, headers=wait).json()
    assert job["result"]["objective"] == pytest.approx(-2)
    reply = api.post(f"/v1/jobs/{job['id']}/rerun", json={"changes": {"x_lower": -3}}, headers=wait)
    assert reply.status_code == 200
    result = reply.json()["result"]
    assert (result["objective"], result["solution"]["x"]["shape"]) == (pytest.approx(-3), [n])


def test_a_long_prediction_is_whole_and_in_order(api):
    X, y = regression(200_000, 3)
    ids = [str(10**18 + row) for row in range(len(X))]
    cells = [f"{id},{a!r},{b!r},{c!r}" for id, (a, b, c) in zip(ids, X.tolist(), strict=True)]
    labelled = [f"{row},{'up' if y[at] > 0 else 'down'}" for at, row in enumerate(cells[:200])]
    training = api.upload("\n".join(["id,a,b,c,y", *labelled]))["id"]
    data = {"dataset": training, "target": "y", "features": ["a", "b", "c"]}
    fit = api.solve({"type": "logistic_regression", "data": data})
    scores = X @ fit["solution"]["coef"] + fit["solution"]["intercept"]
    dropped = [0, 70_000, len(X) - 1]
    for row in dropped:
        cells[row] = f"{ids[row]},,1,1"
    rows = {"dataset": api.upload("\n".join(["id,a,b,c", *cells]))["id"], "drop_missing": True}

    reply = api.post(f"/v1/jobs/{fit['id']}/predict", json={"data": rows}).json()
    np.testing.assert_allclose(reply["scores"], np.delete(scores, dropped), atol=1e-9)
    assert reply["rows"] == np.delete(np.arange(len(X)), dropped).tolist()
    lines = api.post(f"/v1/jobs/{fit['id']}/predict.csv", json={"data": rows}).text.splitlines()
    table = np.array([line.split(",") for line in lines[1:]])
    expected = np.where(scores > 0, "up", "down")
    expected[dropped] = ""
    assert (table[:, 0].tolist(), table[:, 4].tolist()) == (ids, expected.tolist())


def test_a_prediction_has_a_jobs_limits_and_holds_up_nobody(service, api):
    other = Api(service.url, "blue")
    own, others = (f"/v1/jobs/{one.solve(TINY)['id']}/predict.csv" for one in (api, other))
    too_many = api.post(own, json={"data": {"X": sparse(10**8, 3)}})
    assert too_many.status_code == 422 and "GB of memory" in too_many.text
    with ThreadPoolExecutor() as pool:
        endless = pool.submit(api.post, own, json={"data": {"X": sparse(2 * 10**7, 3)}})
        until(lambda: list(service.folder.glob("data/incoming/*/reply")))
        assert other.post(others, json={"data": {"X": sparse(10**5, 3)}}).text.count("\n") > 10**5
        assert other.get("/healthz").is_success and not endless.done()
        assert "ARADMM_MAX_JOB_SECONDS" in endless.result().json()["detail"]
    until(lambda: not list(service.folder.glob("data/incoming/*")))


def test_the_svg_of_a_large_batch_is_small(api):
    costs = np.random.default_rng(0).normal(size=(100_000, 2)).round(2).tolist()
    program = {"type": "quadratic_program", "P": [[1, 0], [0, 1]], "x_lower": 0}
    job_id = api.wait(api.submit(program | {"batch": {"q": costs}}))["id"]
    svg = api.get(f"/v1/jobs/{job_id}/plot.svg").text
    assert len(svg) < 10**6 and "converged: 100000" in svg


def test_a_page_of_studies_is_bounded_by_their_runs(api):
    body = {"problem": TINY, "vary": {"problem.l1": list(range(600))}}
    made = [api.post("/v1/studies", json=body).json()["id"] for _ in range(3)]
    first = api.read("/v1/studies")
    second = api.read("/v1/studies", cursor=first["next"], runs=False)
    assert [len(study["runs"]) for study in first["studies"] + second["studies"]] == [600, 600, 0]
    assert [study["id"] for study in first["studies"] + second["studies"]] == made[::-1]
    assert second["next"] is None
