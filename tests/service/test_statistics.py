"""Through a server: searches with known answers, and the columns that are no features."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor

from tests.samples import REFERENCE

CASES = {case["name"]: case for case in json.loads((REFERENCE / "models.json").read_text())}


@pytest.mark.parametrize("name", CASES)
def test_known_answers(api, name):
    problem, right = CASES[name]["problem"], CASES[name]["right"]
    result = api.solve(problem)
    if problem.get("loss") == "huber":
        assert '"auto"' in result["warnings"][0]
        result = api.solve(problem | {"delta": "auto"})
    path, coef = result["path"], result["solution"]["coef"]
    assert result["status"] == "converged"
    if "coef" in right:  # the best point may be a little short of least squares
        assert coef == pytest.approx(right["coef"], rel=0.025 if "mse" in right else 0.005, abs=0)
    if "l1" in right:
        assert result["chosen"]["l1"] == pytest.approx(right["l1"])
    if "score" in right:
        assert path["scores"] == pytest.approx([right["score"]])
    if "mse" in right:
        assert path["scores"][path["index"]] <= 1.0001 * right["mse"]
    if "top_of_path" in right:
        assert path["values"][0] == pytest.approx(right["top_of_path"])
    if "sklearn_accuracy" in right:
        assert "'c' (1 row(s))" in result["warnings"][0]
        fitted = api.post(f"/v1/jobs/{result['id']}/predict", json={"data": problem["data"]})
        assert fitted.json()["accuracy"] >= right["sklearn_accuracy"]


@pytest.fixture(scope="module")
def claims():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(size=300).round(2), "years": rng.uniform(0.1, 9, 300)})
    table["area"] = rng.choice(["city", "farm", "town"], 300)
    table["broker"] = rng.choice([f"b{one}" for one in range(9)], 300)
    table["claims"] = rng.poisson(table.years * np.exp(table.age / 2 + (table.area == "city")))
    return table


def stored(api, table):
    return {"dataset": api.upload(table.to_csv(index=False))["id"]}


def test_an_exposure_is_a_rate_with_weights(api, claims):
    data = stored(api, claims) | {"target": "claims", "features": ["age"], "exposure": "years"}
    result = api.solve({"type": "elastic_net", "loss": "poisson", "l1": 0, "data": data})
    peer = PoissonRegressor(alpha=0, tol=1e-10)
    peer.fit(claims[["age"]], claims.claims / claims.years, claims.years)
    expected, new = (peer.predict(claims[["age"]]) * claims.years)[:3], claims[:3]

    def predict(**body):
        return api.post(f"/v1/jobs/{result['id']}/predict", json=body).json()

    X, logs = new[["age"]].values.tolist(), np.log(new.years).tolist()
    for body in (
        {"data": stored(api, new[["years", "age"]])},
        {"data": {"records": new.to_dict("records")}},
        {"data": stored(api, new.rename(columns={"years": "t"})) | {"exposure": "t"}},
        {"data": stored(api, new.assign(logs=logs)) | {"offset": "logs"}},
        {"data": {"X": X, "exposure": new.years.tolist()}},
        {"data": {"X": X, "offset": logs}},
        {"data": {"X": X}, "offset": logs},
    ):
        assert predict(**body)["predictions"] == pytest.approx(expected.tolist(), rel=1e-5), body
    assert "no column 'years'" in predict(data={"X": X})["detail"]
    assert "above zero" in predict(data={"X": X, "exposure": [1, 0, 1]})["detail"]
    gapped = stored(api, new.assign(years=[1, None, 1]))
    assert "years" in predict(data=gapped)["detail"]
    assert predict(data=gapped | {"drop_missing": True})["rows"] == [0, 2]


def test_a_search_with_an_exposure_groups_and_names(api, claims):
    data = stored(api, claims) | {"target": "claims", "exposure": "years"}
    problem = {"type": "elastic_net", "loss": "tweedie", "l1": "auto", "data": data}
    problem |= {"cv": {"groups": "broker"}, "penalty_factors": {"Age": 0}}
    problem |= {"coef_upper": {"area": 0, "area=city": 0.5}, "coef_lower": {"area": 0}}
    result = api.solve(problem)
    coef = dict(zip(result["feature_names"], result["solution"]["coef"], strict=True))
    assert coef.pop("age") == pytest.approx(0.5, abs=0.1)
    assert coef == {"area=city": 0.5, "area=farm": 0, "area=town": 0}
    assert (result["path"]["metric"], result["path"]["nonzeros"][0]) == ("deviance", 1)
    assert result["quality"]["r2"] > 0.6
    for change, cause in (
        ({"penalty_factors": {"aeg": 0}}, "no feature 'aeg'"),
        ({"offset": [0] * 300}, "not both"),
        ({"type": "linear_svm"}, "take an offset"),
    ):
        body = {"type": "elastic_net", "data": data} | change
        assert cause in api.try_submit(body).json()["detail"]


def test_a_column_named_ordered_still_holds_the_folds(api, claims):
    table = claims[["age", "claims"]].assign(ordered=np.arange(300) % 2)
    problem = {"type": "elastic_net", "data": stored(api, table) | {"target": "claims"}}
    result = api.solve(problem | {"cv": {"folds": "ordered"}})
    assert (result["feature_names"], result["iterations"]) == (["age"], 4)


def test_a_study_of_offsets_and_thresholds(api, claims):
    data = stored(api, claims) | {"target": "claims", "features": ["age"], "exposure": "years"}
    for fields, metric in (({"loss": "poisson"}, "deviance"), ({"loss": "huber"}, "loss")):
        problem = {"type": "elastic_net", "data": data, "delta": "auto"} | fields
        body = {"problem": problem, "vary": {"problem.l1": [1e5, 1]}, "folds": 2, "metric": metric}
        study = api.post("/v1/studies", json=body, headers={"Prefer": "wait=60"}).json()
        assert study["best"]["values"] == {"problem.l1": 1}


@pytest.mark.parametrize(
    "name", ["weights_lost_between_folds", "unequal_folds", "balanced_accuracy_by_subject"]
)
def test_a_study_pools_its_folds_too(api, name):
    problem = dict(CASES[name]["problem"])
    body = {"vary": {"problem.l2": [0]}} | problem.pop("cv") | {"problem": problem}
    study = api.post("/v1/studies", json=body, headers={"Prefer": "wait=60"}).json()
    assert study["best"]["score"] == pytest.approx(CASES[name]["right"]["score"])
